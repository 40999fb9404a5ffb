import { BlockId, DIGEST_BYTES, type HashName } from "../../format/block-id.js";
import { viewOf } from "../../format/hex.js";
import type { Spill } from "./spill.js";

export const SHARD_COUNT = 256;
const FIRST_PAGE_RECORDS = 8;
const PAGE_RECORDS = 2048;

/**
 * A record is 32-bit words: the digest (little-endian words), then these four. It is a replica on the device that
 * `OWNER` names or, if that is negative, a reference from the root `~OWNER`.
 */
export const [SIZE, OWNER, MTIME_LOW, MTIME_HIGH] = [0, 1, 2, 3];

interface Shard {
  page: Int32Array;
  used: number;
  /** Full pages, or their places in the spill file. */
  readonly earlier: (Int32Array | number)[];
}

/** The records of one hash function, split by digest, so that a pass needs only one shard in memory at a time. */
export class Shards {
  readonly digestWords: number;
  readonly recordWords: number;
  count = 0;
  readonly #shards: (Shard | undefined)[] = new Array(SHARD_COUNT).fill(undefined);
  #loaded = new Int32Array(0);

  constructor(
    readonly hash: HashName,
    private readonly spill: Spill,
  ) {
    this.digestWords = DIGEST_BYTES[hash] / 4;
    this.recordWords = this.digestWords + 4;
  }

  add(digest: DataView, at: number, size: number, owner: number, mtimeLow: number, mtimeHigh: number): void {
    // The fourth byte, because a pass may be limited to a prefix of the first ones.
    const index = digest.getUint8(at + 3);
    let shard = this.#shards[index];
    if (shard === undefined || shard.used === shard.page.length) shard = this.#makeRoom(index);
    const { page } = shard;
    let out = shard.used;
    for (let word = 0; word < this.digestWords; word++) page[out++] = digest.getInt32(at + 4 * word, true);
    page[out + SIZE] = size;
    page[out + OWNER] = owner;
    page[out + MTIME_LOW] = mtimeLow;
    page[out + MTIME_HIGH] = mtimeHigh;
    shard.used = out + 4;
    this.count++;
  }

  /** All of a shard's records. They are valid until the next call. */
  load(index: number): Int32Array | undefined {
    const shard = this.#shards[index];
    if (!shard || shard.earlier.length === 0) return shard?.page.subarray(0, shard.used);
    const pageWords = PAGE_RECORDS * this.recordWords;
    const words = shard.earlier.length * pageWords + shard.used;
    if (this.#loaded.length < words) this.#loaded = new Int32Array(Math.ceil(words * 1.1));
    shard.earlier.forEach((page, at) => {
      if (typeof page === "number") this.spill.read(page, this.#loaded.subarray(at * pageWords, (at + 1) * pageWords));
      else this.#loaded.set(page, at * pageWords);
    });
    this.#loaded.set(shard.page.subarray(0, shard.used), words - shard.used);
    return this.#loaded.subarray(0, words);
  }

  #makeRoom(index: number): Shard {
    const shard = this.#shards[index] ?? { page: new Int32Array(0), used: 0, earlier: [] };
    this.#shards[index] = shard;
    const { page } = shard;
    if (page.length < PAGE_RECORDS * this.recordWords) {
      shard.page = new Int32Array(page.length * 4 || FIRST_PAGE_RECORDS * this.recordWords);
      shard.page.set(page);
      return shard;
    }
    const position = this.spill.take(page);
    shard.earlier.push(position ?? page);
    if (position === undefined) shard.page = new Int32Array(page.length);
    shard.used = 0;
    return shard;
  }
}

const scratch = Buffer.alloc(32);
const scratchView = viewOf(scratch);

export function idOfRecord(records: Int32Array, at: number, digestWords: number): BlockId {
  for (let word = 0; word < digestWords; word++) scratchView.setInt32(4 * word, records[at + word] as number, true);
  return BlockId.fromHex(scratch.toString("hex", 0, 4 * digestWords));
}

/** `at` is the place just after the digest. */
export function mtimeOfRecord(records: Int32Array, at: number): bigint {
  scratchView.setInt32(0, records[at + MTIME_LOW] as number, true);
  scratchView.setInt32(4, records[at + MTIME_HIGH] as number, true);
  return scratchView.getBigUint64(0, true);
}
