import { BlockId } from "../format/block-id.js";
import { groupBy } from "../format/grouping.js";
import { viewOf } from "../format/hex.js";
import type { TrashRequest } from "../format/keepstore-state.js";
import { clampMtime } from "../format/replica-records.js";
import { neighbourhoodOf } from "./journal.js";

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
  /** For each request, its neighbourhood, which is negative if it is surplus. */
  readonly #groups: number[] = [];
  #order: number[] | undefined;

  get length(): number {
    return this.#groups.length;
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
    this.#groups.push(reason === "surplus" ? -neighbourhoodOf(id) : neighbourhoodOf(id));
    this.#order = undefined;
  }

  slice(start: number, end: number): TrashRequest[] {
    this.#order ??= this.#workingOrder();
    return this.#order.slice(start, end).map((index) => this.#request(index));
  }

  #numberOf(mountUuid: string): number {
    if (mountUuid === this.#mounts.at(-1)) return this.#mounts.length - 1;
    if (!this.#mountNumbers.has(mountUuid)) this.#mountNumbers.set(mountUuid, this.#mounts.push(mountUuid) - 1);
    return this.#mountNumbers.get(mountUuid) as number;
  }

  #workingOrder(): number[] {
    const groups = [...groupBy(this.#groups.keys(), (index) => this.#groups[index] as number)];
    const order: number[] = [];
    for (const [, indexes] of groups.sort((a, b) => a[0] - b[0])) for (const index of indexes) order.push(index);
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
