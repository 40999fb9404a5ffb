import { crc32 } from "node:zlib";

/** How the catalog proves that it is whole (invariant 15): a checksum on each row, and a digest of each table and index. */

/** Holds the digests, and is written by every commit. */
export const DIGESTS_KEY = "digests";
/** A manifest's id is the SHA-256 of its text, so it needs no seal, and saving the same text again mends it. */
export const SELF_CHECKING = "manifests";
/** A newline, and eight hex digits. */
const SEAL_BYTES = 9;

/** A table's name, or a table's and an index's with a dot between. The store's own few entries have none. */
export const spaceOf = (key: string) => key.slice(0, Math.max(0, key.indexOf("\0")));
export const isIndex = (space: string) => space.includes(".");

/** Given an empty buffer, zlib may return 0 rather than the value so far. */
const checksumOf = (key: string, value: Buffer) => (value.length > 0 ? crc32(value, crc32(key)) : crc32(key));
const sealText = (checksum: number) => `\n${checksum.toString(16).padStart(8, "0")}`;

export function seal(key: string, value: Buffer): Buffer {
  return Buffer.concat([value, Buffer.from(sealText(checksumOf(key, value)), "latin1")]);
}

/** The checksum that a stored row claims. */
function sealOf(stored: Buffer): number {
  return Number.parseInt(stored.toString("latin1", stored.length - SEAL_BYTES + 1), 16) || 0;
}

/** Undefined unless it is what was sealed under this key. */
export function unseal(key: string, stored: Buffer): Buffer | undefined {
  const length = stored.length - SEAL_BYTES;
  if (length < 0) return undefined;
  const value = stored.subarray(0, length);
  return stored.toString("latin1", length) === sealText(checksumOf(key, value)) ? value : undefined;
}

/** For each space, how many entries it has and the sum of their checksums. Sums don't depend on the order of changes. */
export class Digests {
  constructor(private readonly spaces = new Map<string, readonly [count: number, sum: number]>()) {}

  static decode(stored: Buffer | undefined): Digests | undefined {
    const value = stored && unseal(DIGESTS_KEY, stored);
    return value && new Digests(new Map(JSON.parse(value.toString())));
  }

  encode(): Buffer {
    return seal(DIGESTS_KEY, Buffer.from(JSON.stringify([...this.spaces].filter(([, [count, sum]]) => count || sum))));
  }

  /** Counts an entry in, or out. */
  count(space: string, key: string, stored: Buffer, sign: 1 | -1 = 1): void {
    if (space === SELF_CHECKING) return;
    this.#change(space, sign, sign * (isIndex(space) ? checksumOf(key, stored) : sealOf(stored)));
  }

  add(other: Digests): this {
    for (const [space, [count, sum]] of other.spaces) this.#change(space, count, sum);
    return this;
  }

  get names(): Iterable<string> {
    return this.spaces.keys();
  }

  has(space: string): boolean {
    return this.spaces.has(space);
  }

  of(space: string): readonly [count: number, sum: number] {
    return this.spaces.get(space) ?? [0, 0];
  }

  #change(space: string, entries: number, checksums: number): void {
    const [count, sum] = this.of(space);
    this.spaces.set(space, [count + entries, (sum + checksums) >>> 0]);
  }
}
