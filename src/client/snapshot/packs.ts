import type { SizedLocator } from "../../format/block/locator.js";
import type { Extent } from "../../format/manifest/tree.js";
import { type FileTable, STORED } from "./file-table.js";
import type { Sender } from "./sender.js";

/** A file of this size or more has blocks of its own. */
export const PACKED_BELOW_BYTES = 1024 * 1024;
const MAX_FILES_IN_PACK = 16_384;
const LEAST_USE = 0.7;

/** Joins small files into blocks. */
export class Packer {
  readonly #buffer: Buffer;
  readonly #offsets = new Map<string, number>();
  #waiting: { row: number; offset: number; size: number }[] = [];
  #size = 0;

  constructor(
    private readonly packBytes: number,
    private readonly sender: Sender,
    /** Called for each file once its pack has a name. */
    private readonly place: (row: number, extents: Extent[]) => void,
  ) {
    this.#buffer = Buffer.allocUnsafeSlow(packBytes + PACKED_BELOW_BYTES);
  }

  async add(row: number, bytes: Buffer, digest: string): Promise<void> {
    const offset = this.#offsets.get(digest) ?? this.#size;
    if (offset === this.#size) this.#size += bytes.copy(this.#buffer, offset);
    this.#offsets.set(digest, offset);
    this.#waiting.push({ row, offset, size: bytes.length });
    if (this.#size >= this.packBytes || this.#waiting.length >= MAX_FILES_IN_PACK) await this.flush();
  }

  async flush(): Promise<void> {
    if (this.#size === 0) return;
    const locator = await this.sender.send(this.#buffer.subarray(0, this.#size));
    for (const { row, offset, size } of this.#waiting) this.place(row, [{ locator, offset, size }]);
    this.#offsets.clear();
    this.#waiting = [];
    this.#size = 0;
  }
}

/** The blocks that a table's files are in, by whether enough of each is still in use. */
export function sortByUse(table: FileTable): { wellUsed: SizedLocator[]; sparse: SizedLocator[] } {
  const uses = new Map<string, { locator: SizedLocator; bytes: number; offsets: Set<number> }>();
  const isWellUsed = ({ locator, bytes }: { locator: SizedLocator; bytes: number }) =>
    bytes >= LEAST_USE * locator.size;
  for (const row of table.rows(STORED)) {
    for (const { locator, offset, size } of table.extents(row)) {
      const use = uses.get(locator.id.name) ?? { locator, bytes: 0, offsets: new Set() };
      uses.set(locator.id.name, use);
      // Equal files share their bytes.
      if (isWellUsed(use) || use.offsets.has(offset)) continue;
      use.bytes += size;
      if (isWellUsed(use)) use.offsets.clear();
      else use.offsets.add(offset);
    }
  }
  const [wellUsed, sparse]: [SizedLocator[], SizedLocator[]] = [[], []];
  for (const use of uses.values()) (isWellUsed(use) ? wellUsed : sparse).push(use.locator);
  return { wellUsed, sparse };
}

/** Gives the names of one packed file one place, which is how `get` knows that it may link them. */
export function joinHardLinks(table: FileTable): void {
  const firstRows = new Map<string, number>();
  for (const row of table.rows(STORED)) {
    const digest = table.hasOtherNames(row) && table.digest(row);
    if (!digest) continue;
    const first = firstRows.get(digest);
    if (first === undefined) firstRows.set(digest, row);
    else table.setExtents(row, table.extents(first));
  }
}
