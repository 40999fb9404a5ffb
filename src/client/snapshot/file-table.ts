import type { SizedLocator } from "../../format/block/locator.js";
import { type BytePath, joinPath } from "../../format/manifest/path.js";
import type { Extent } from "../../format/manifest/tree.js";
import type { Attributes, ListedFile, ListedLink } from "../../format/snapshot/listing.js";

/** `new` and `changed` files are yet to be read. A changed one may still have its old digest and place. */
const STATES = ["new", "changed", "stored", "left out"] as const;
export type State = (typeof STATES)[number];

export interface Folder {
  readonly path: BytePath;
  readonly attributes: Attributes | undefined;
  readonly links: ListedLink[];
  /** Its files are the rows from `first` up to, and not including, `end`. */
  readonly first: number;
  end: number;
}

const ROWS_PER_PAGE = 4096;
const ROW_BYTES = 88;
/** Where each field begins in a row. */
const AT = {
  size: 0,
  mtime: 8,
  ctime: 16,
  inode: 24,
  device: 32,
  digest: 40,
  uid: 56,
  gid: 60,
  folder: 64,
  block: 68,
  offset: 72,
  nameStart: 76,
  nameLength: 80,
  mode: 82,
  state: 84,
  has: 85,
};
const HAS = { ctime: 1, device: 2, digest: 4 };
const LONGEST_NS = 2n ** 63n - 1n;

const within64Bits = (ns: bigint) => (ns > LONGEST_NS ? LONGEST_NS : ns < -LONGEST_NS ? -LONGEST_NS : ns);

interface Page {
  readonly rows: Buffer;
  readonly view: DataView;
  names: Buffer;
  nameBytes: number;
}

/** A snapshot's files, as numbered rows of packed bytes. As objects, a million of them would take several times more. */
export class FileTable {
  readonly folders: Folder[] = [];
  length = 0;
  readonly #pages: Page[] = [];
  /** A row has a place for one extent, whose block is numbered from 1. */
  readonly #blocks: SizedLocator[] = [];
  readonly #blockNumbers = new Map<string, number>();
  readonly #longExtents = new Map<number, Extent[]>();

  addFolder(path: BytePath, attributes: Attributes | undefined): void {
    this.folders.push({ path, attributes, links: [], first: this.length, end: this.length });
  }

  /** Adds a `new` file to the last folder, and gives its row. */
  add(file: ListedFile): number {
    if (this.length % ROWS_PER_PAGE === 0) {
      const rows = Buffer.alloc(ROWS_PER_PAGE * ROW_BYTES);
      this.#pages.push({ rows, view: new DataView(rows.buffer), names: Buffer.alloc(0), nameBytes: 0 });
    }
    const row = this.length++;
    const [page, at] = this.#locate(row);
    const needed = page.nameBytes + file.name.length;
    if (needed > page.names.length) page.names = Buffer.concat([page.names], Math.ceil(1.25 * needed) + 4096);
    page.view.setUint32(at + AT.nameStart, page.nameBytes);
    page.view.setUint16(at + AT.nameLength, file.name.length);
    page.nameBytes += page.names.write(file.name, page.nameBytes, "latin1");
    page.view.setUint32(at + AT.folder, this.folders.length - 1);
    (this.folders.at(-1) as Folder).end = this.length;
    this.set(row, file);
    return row;
  }

  /** Its name stays. */
  set(row: number, { size, mode, uid, gid, mtimeNs, ctimeNs, inode, device, digest }: ListedFile): void {
    const [{ rows, view }, at] = this.#locate(row);
    view.setFloat64(at + AT.size, size);
    view.setUint16(at + AT.mode, mode);
    view.setUint32(at + AT.uid, uid);
    view.setUint32(at + AT.gid, gid);
    view.setBigInt64(at + AT.mtime, within64Bits(mtimeNs));
    view.setBigInt64(at + AT.ctime, ctimeNs ?? 0n);
    view.setBigUint64(at + AT.inode, inode);
    view.setBigUint64(at + AT.device, device ?? 0n);
    if (digest) rows.write(digest, at + AT.digest, 16, "base64url");
    const has = (value: unknown, bit: number) => (value === undefined ? 0 : bit);
    view.setUint8(at + AT.has, has(ctimeNs, HAS.ctime) | has(device, HAS.device) | has(digest, HAS.digest));
  }

  get(row: number): ListedFile {
    const [{ view }, at] = this.#locate(row);
    return {
      kind: "file",
      name: this.name(row),
      mode: view.getUint16(at + AT.mode),
      uid: view.getUint32(at + AT.uid),
      gid: view.getUint32(at + AT.gid),
      mtimeNs: view.getBigInt64(at + AT.mtime),
      size: this.size(row),
      ctimeNs: this.#has(row, HAS.ctime) ? view.getBigInt64(at + AT.ctime) : undefined,
      inode: view.getBigUint64(at + AT.inode),
      device: this.hasOtherNames(row) ? view.getBigUint64(at + AT.device) : undefined,
      digest: this.digest(row),
    };
  }

  name(row: number): BytePath {
    const [{ view, names }, at] = this.#locate(row);
    const start = view.getUint32(at + AT.nameStart);
    return names.toString("latin1", start, start + view.getUint16(at + AT.nameLength)) as BytePath;
  }

  path(row: number): BytePath {
    const [{ view }, at] = this.#locate(row);
    return joinPath((this.folders[view.getUint32(at + AT.folder)] as Folder).path, this.name(row));
  }

  size(row: number): number {
    const [{ view }, at] = this.#locate(row);
    return view.getFloat64(at + AT.size);
  }

  digest(row: number): string | undefined {
    const [{ rows }, at] = this.#locate(row);
    return this.#has(row, HAS.digest) ? rows.toString("base64url", at + AT.digest, at + AT.digest + 16) : undefined;
  }

  hasOtherNames(row: number): boolean {
    return this.#has(row, HAS.device);
  }

  state(row: number): State {
    const [{ view }, at] = this.#locate(row);
    return STATES[view.getUint8(at + AT.state)] as State;
  }

  setState(row: number, state: State): void {
    const [{ view }, at] = this.#locate(row);
    view.setUint8(at + AT.state, STATES.indexOf(state));
  }

  extents(row: number): Extent[] {
    const [{ view }, at] = this.#locate(row);
    const locator = this.#blocks[view.getUint32(at + AT.block) - 1];
    if (locator) return [{ locator, offset: view.getUint32(at + AT.offset), size: this.size(row) }];
    return this.#longExtents.get(row) ?? [];
  }

  /** Together they must have the file's size. */
  setExtents(row: number, extents: Extent[]): void {
    const [{ view }, at] = this.#locate(row);
    const only = extents.length === 1 ? extents[0] : undefined;
    if (extents.length > 1) this.#longExtents.set(row, extents);
    else this.#longExtents.delete(row);
    view.setUint32(at + AT.block, only ? this.#numberOf(only.locator) : 0);
    view.setUint32(at + AT.offset, only?.offset ?? 0);
  }

  /** The rows in one of these states, of the whole table or of one folder. */
  *rows(states: readonly State[], { first, end } = { first: 0, end: this.length }): Generator<number> {
    for (let row = first; row < end; row++) if (states.includes(this.state(row))) yield row;
  }

  #numberOf(locator: SizedLocator): number {
    const number = this.#blockNumbers.get(locator.id.name) ?? this.#blocks.push(locator);
    this.#blockNumbers.set(locator.id.name, number);
    return number;
  }

  #has(row: number, bit: number): boolean {
    const [{ view }, at] = this.#locate(row);
    return (view.getUint8(at + AT.has) & bit) !== 0;
  }

  #locate(row: number): [Page, number] {
    return [this.#pages[Math.floor(row / ROWS_PER_PAGE)] as Page, (row % ROWS_PER_PAGE) * ROW_BYTES];
  }
}

export const UNREAD: readonly State[] = ["new", "changed"];
export const STORED: readonly State[] = ["stored"];

export function totalOf(table: FileTable, states: readonly State[]): { files: number; bytes: number } {
  const total = { files: 0, bytes: 0 };
  for (const row of table.rows(states)) {
    total.files++;
    total.bytes += table.size(row);
  }
  return total;
}

export function* layoutOf(table: FileTable): Generator<{ extents: Extent[] }> {
  for (const row of table.rows(STORED)) yield { extents: table.extents(row) };
}
