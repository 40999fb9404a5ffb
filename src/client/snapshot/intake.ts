import { hash } from "node:crypto";
import { KeepsweepError } from "../../base/error.js";
import type { BytePath } from "../../format/manifest/path.js";
import type { Extent } from "../../format/manifest/tree.js";
import { readInto } from "../transfer/local-file.js";
import { breathe, type TransferOptions } from "../transfer/parallel.js";
import { readChunks } from "./chunking.js";
import { ContentIndex } from "./content-index.js";
import { type FileTable, STORED, totalOf, UNREAD } from "./file-table.js";
import { joinHardLinks, PACKED_BELOW_BYTES, Packer } from "./packs.js";
import type { Sender } from "./sender.js";
import { readSteadily } from "./steady-read.js";
import { listedFile, type Survey } from "./survey.js";

/** Pointing to another file's bytes may cost a locator in the manifest, which a smaller file isn't worth. */
const SHARED_FROM_BYTES = 1024;

/** A large file is sent as it is read. A small one's bytes are valid until the next read. */
type Content = { readonly size: number } & ({ readonly extents: Extent[] } | { readonly bytes: Buffer });

/** Reads the files of a survey that have no place in a block yet, and gives them one. */
export class Intake {
  readFiles = 0;
  readBytes = 0;
  readonly changedWhileRead = new Set<BytePath>();
  readonly #table: FileTable;
  readonly #window: Buffer;
  /** A file that has changed tends to change again. Apart from the others, it doesn't hollow out their packs. */
  readonly #packers: Record<"changed" | "new", Packer>;
  #own: ContentIndex | undefined;
  #totalBytes = 0;

  constructor(
    private readonly survey: Survey,
    private readonly sender: Sender,
    chunkBytes: number,
    private readonly onProgress: TransferOptions["onProgress"],
  ) {
    this.#table = survey.table;
    this.#window = Buffer.allocUnsafeSlow(2 * chunkBytes);
    const packer = () => new Packer(chunkBytes, sender, (row, extents) => this.#place(row, extents));
    this.#packers = { changed: packer(), new: packer() };
  }

  /** A small file that `earlier` has under any name keeps its place there. */
  async readUnread(earlier?: FileTable): Promise<void> {
    const table = this.#table;
    const { files, bytes } = totalOf(table, UNREAD);
    if (files === 0) return;
    this.#totalBytes = this.readBytes + bytes;
    this.#advance(0);
    this.#own = new ContentIndex(table);
    const indexes = [this.#own, ...(earlier ? [new ContentIndex(earlier)] : [])];
    for (const row of table.rows(UNREAD)) {
      this.sender.signal.throwIfAborted();
      await this.#read(row, indexes);
      await breathe();
    }
    for (const packer of Object.values(this.#packers)) await packer.flush();
    joinHardLinks(table);
    await this.sender.settle();
  }

  /** Stores anew each file that has bytes in a block that the sender has dropped. */
  async replaceDropped(): Promise<void> {
    const table = this.#table;
    for (const row of table.rows(STORED)) {
      if (!table.extents(row).some(({ locator }) => this.sender.isDropped(locator))) continue;
      table.setState(row, "new");
      table.setExtents(row, []);
    }
    await this.readUnread();
  }

  async #read(row: number, indexes: readonly ContentIndex[]): Promise<void> {
    const table = this.#table;
    const path = table.path(row);
    const reading = await readSteadily(this.survey.localPath(path), (file, size) => this.#readContent(file, size));
    this.changedWhileRead.delete(path);
    if (reading instanceof KeepsweepError) {
      this.survey.leftOut.set(path, reading.message);
      return table.setState(row, "left out");
    }
    const { content, stats, wasSteady, isCurrentWhileSame } = reading;
    this.readFiles++;
    if (!wasSteady) this.changedWhileRead.add(path);
    const digest =
      "bytes" in content ? hash("sha256", content.bytes, "buffer").toString("base64url", 0, 16) : undefined;
    const oldPlace = table.state(row) === "changed" && table.digest(row) === digest ? table.extents(row) : undefined;
    const ctimeNs = isCurrentWhileSame ? stats.ctimeNs : undefined;
    table.set(row, { ...listedFile(path, stats, digest), size: content.size, ctimeNs });
    if ("extents" in content) return this.#place(row, content.extents);

    let place = oldPlace;
    for (const index of content.size >= SHARED_FROM_BYTES ? indexes : []) place ??= index.find(digest as string);
    if (place) return this.#place(row, place);
    await this.#packers[table.state(row) === "changed" ? "changed" : "new"].add(row, content.bytes, digest as string);
  }

  async #readContent(file: number, wanted: number): Promise<Content> {
    if (wanted < PACKED_BELOW_BYTES) {
      // One byte more shows a file that holds more than its size says.
      const size = await readInto(file, this.#window.subarray(0, wanted + 1), 0);
      this.#advance(size);
      return size === 0 ? { size, extents: [] } : { size, bytes: this.#window.subarray(0, size) };
    }
    const extents: Extent[] = [];
    for await (const chunk of readChunks(file, wanted, this.#window)) {
      this.sender.signal.throwIfAborted();
      extents.push({ locator: await this.sender.send(chunk), offset: 0, size: chunk.length });
      this.#advance(chunk.length);
    }
    return { size: extents.reduce((sum, { size }) => sum + size, 0), extents };
  }

  #place(row: number, extents: Extent[]): void {
    this.#table.setExtents(row, extents);
    this.#table.setState(row, "stored");
    this.#own?.add(row);
  }

  #advance(bytes: number): void {
    this.readBytes += bytes;
    this.onProgress?.({ doneBytes: this.readBytes, totalBytes: Math.max(this.#totalBytes, this.readBytes) });
  }
}
