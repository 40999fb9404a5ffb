import { viewOf } from "../../base/hex.js";
import { BlockId } from "../../format/block/block-id.js";
import type { TrashRequest } from "../../format/wire/keepstore.js";
import { clampMtime } from "../../format/wire/replica-records.js";
import { neighbourhoodOf } from "../data-dir/journal.js";

const PAGE_RECORDS = 1024;
/** Places in a record, which starts with the digest. */
const [MTIME, SIZE, MOUNT, DIGEST_LENGTH, REASON, RECORD_BYTES] = [32, 40, 48, 52, 53, 56];
const REASONS = [undefined, "garbage", "surplus"] as const;

interface Page {
  readonly bytes: Buffer;
  readonly view: DataView;
}

/**
 * The requests of a trash list, packed: as objects they would cost the garbage collector a tenth of the work. They come
 * out with surplus replicas first, since those expire, and otherwise with neighbours together, which share a folder.
 */
export class TrashList {
  readonly #pages: Page[] = [];
  readonly #mounts: string[] = [];
  readonly #mountNumbers = new Map<string, number>();
  /** The requests' numbers by their neighbourhood, which is negative if they are surplus. */
  readonly #groups = new Map<number, number[]>();
  #order: Uint32Array | undefined;
  #length = 0;

  get length(): number {
    return this.#length;
  }

  add({ id, size, mtimeNs, mountUuid, reason }: TrashRequest): void {
    const at = (this.length % PAGE_RECORDS) * RECORD_BYTES;
    if (at === 0) {
      const bytes = Buffer.allocUnsafe(PAGE_RECORDS * RECORD_BYTES);
      this.#pages.push({ bytes, view: viewOf(bytes) });
    }
    const { bytes, view } = this.#pages.at(-1) as Page;
    bytes[at + DIGEST_LENGTH] = bytes.write(id.hex, at, MTIME, "hex");
    bytes[at + REASON] = REASONS.indexOf(reason);
    view.setBigUint64(at + MTIME, clampMtime(mtimeNs), true);
    view.setFloat64(at + SIZE, size ?? -1, true);
    view.setUint32(at + MOUNT, this.#numberOf(mountUuid), true);
    const group = reason === "surplus" ? -neighbourhoodOf(id) : neighbourhoodOf(id);
    if (!this.#groups.has(group)) this.#groups.set(group, []);
    this.#groups.get(group)?.push(this.#length++);
    this.#order = undefined;
  }

  slice(start: number, end: number): TrashRequest[] {
    this.#order ??= this.#workingOrder();
    return Array.from(this.#order.subarray(start, end), (index) => this.#request(index));
  }

  #numberOf(mountUuid: string): number {
    if (mountUuid === this.#mounts.at(-1)) return this.#mounts.length - 1;
    if (!this.#mountNumbers.has(mountUuid)) this.#mountNumbers.set(mountUuid, this.#mounts.push(mountUuid) - 1);
    return this.#mountNumbers.get(mountUuid) as number;
  }

  #workingOrder(): Uint32Array {
    const order = new Uint32Array(this.#length);
    let filled = 0;
    for (const group of Int32Array.from(this.#groups.keys()).sort()) {
      const numbers = this.#groups.get(group) as number[];
      order.set(numbers, filled);
      filled += numbers.length;
    }
    return order;
  }

  #request(index: number): TrashRequest {
    const { bytes, view } = this.#pages[Math.floor(index / PAGE_RECORDS)] as Page;
    const at = (index % PAGE_RECORDS) * RECORD_BYTES;
    const size = view.getFloat64(at + SIZE, true);
    return {
      id: BlockId.fromHex(bytes.toString("hex", at, at + (bytes[at + DIGEST_LENGTH] as number))),
      size: size < 0 ? undefined : size,
      mtimeNs: view.getBigUint64(at + MTIME, true),
      mountUuid: this.#mounts[view.getUint32(at + MOUNT, true)] as string,
      reason: REASONS[bytes[at + REASON] as number],
    };
  }
}
