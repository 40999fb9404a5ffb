import { crc32 } from "node:zlib";
import type { Extent } from "../../format/manifest/tree.js";
import { type FileTable, STORED } from "./file-table.js";

const MAX_PROBES = 16;

/** Finds a table's packed files by their digests, at eight bytes a row. It may forget one, but is never wrong. */
export class ContentIndex {
  /** Rows, counted from 1. */
  readonly #slots: Uint32Array;

  constructor(private readonly table: FileTable) {
    this.#slots = new Uint32Array(2 * table.length + MAX_PROBES);
    for (const row of table.rows(STORED)) this.add(row);
  }

  add(row: number): void {
    const digest = this.table.digest(row);
    if (digest) this.#slots[this.#slotOf(digest)] = row + 1;
  }

  find(digest: string): Extent[] | undefined {
    const row = (this.#slots[this.#slotOf(digest)] as number) - 1;
    const isThere = row >= 0 && this.table.state(row) === "stored" && this.table.digest(row) === digest;
    return isThere ? this.table.extents(row) : undefined;
  }

  #slotOf(digest: string): number {
    const first = crc32(digest) % (this.#slots.length - MAX_PROBES + 1);
    for (let slot = first; slot < first + MAX_PROBES; slot++) {
      const row = (this.#slots[slot] as number) - 1;
      if (row < 0 || this.table.digest(row) === digest) return slot;
    }
    return first;
  }
}
