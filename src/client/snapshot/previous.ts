import { KeepsweepError } from "../../base/error.js";
import type { HashName } from "../../format/block/block-id.js";
import { formatLocator, parseSizedLocator, type SizedLocator } from "../../format/block/locator.js";
import { readManifest } from "../../format/manifest/grammar.js";
import { type BytePath, baseName, bytePath, parentPath, pathBytes } from "../../format/manifest/path.js";
import { type Extent, readTree, requireFewExtents, StreamBlocks } from "../../format/manifest/tree.js";
import { damagedMetadata } from "../../format/snapshot/listing.js";
import { findMetadata, layoutDigest, mayNameMetadata, readMetadata } from "../../format/snapshot/metadata.js";
import { streamFile } from "../get/file-range.js";
import { isPlacedAsAsked } from "../put/checks.js";
import type { BlockOptions, Cluster, Session } from "../session.js";
import { breathe, inParallel } from "../transfer/parallel.js";
import { FileTable, type Folder, layoutOf } from "./file-table.js";
import { newestOf } from "./series.js";

const CHECKS_AT_ONCE = 4;

export interface Search extends BlockOptions {
  readonly cluster: Cluster;
  readonly series: string;
  readonly workspace: string;
  readonly hash: HashName;
  readonly signal?: AbortSignal;
}

/** The snapshot that a new one builds on. Its blocks are signed, and may have been lost since. */
export class Previous {
  table = new FileTable();
  readonly locators = new Map<string, SizedLocator>();
  /** The names of the blocks that were found sound just now. */
  readonly sound = new Set<string>();
  readonly #folders = new Map<BytePath, Folder>();

  private constructor(readonly uuid: string) {}

  /** Undefined if the series has none, or its last one can't be built on. That costs a full read, and nothing else. */
  static async find({ catalog, collections }: Session, search: Search): Promise<Previous | undefined> {
    const { cluster, series, workspace, signal } = search;
    const newest = await newestOf(catalog, series, [["owner_uuid", "=", workspace]]);
    if (!newest || !isPlacedAsAsked(cluster, newest, search)) return undefined;
    const previous = new Previous(newest.uuid);
    try {
      const { manifest_text = "" } = await collections.get(newest.uuid, { select: ["manifest_text"] });
      return (await previous.#load(manifest_text, search)) ? previous : undefined;
    } catch (error) {
      if (signal?.aborted || !(error instanceof KeepsweepError)) throw error;
      return undefined;
    }
  }

  /** Has the keepstores check blocks for as long as `work` takes. Most will be reused, and must be checked anyway. */
  async checkDuring<T>(work: Promise<T>, { blocks }: Cluster, signal: AbortSignal | undefined): Promise<T> {
    let isOver = false;
    const checking = inParallel(this.locators, CHECKS_AT_ONCE, async ([name, locator]) => {
      if (!isOver && !this.sound.has(name) && (await blocks.has(locator, signal))) this.sound.add(name);
    }).catch(() => {});
    try {
      return await work;
    } finally {
      isOver = true;
      await checking;
    }
  }

  /** Frees their memory for the new manifest. */
  forgetFiles(): void {
    this.table = new FileTable();
    this.#folders.clear();
  }

  rowOf(path: BytePath): number | undefined {
    const name = baseName(path);
    let { first, end } = this.#folders.get(parentPath(path)) ?? { first: 0, end: 0 };
    while (first < end) {
      const middle = (first + end) >>> 1;
      const found = this.table.name(middle);
      if (found === name) return middle;
      if (found < name) first = middle + 1;
      else end = middle;
    }
    return undefined;
  }

  async #load(manifest: string, { cluster, hash, signal }: Search): Promise<boolean> {
    const { table } = this;
    const metadata = findMetadata(
      readTree(manifest.slice(0, manifest.indexOf("\n") + 1), mayNameMetadata).files.values(),
    );
    if (!metadata || metadata.extents[0]?.locator.id.hash !== hash) return false;
    const layout = await readMetadata(streamFile(cluster.blocks, metadata, {}, signal), (entry) => {
      // A copy of the path, since a part of a string keeps all of it in memory.
      if (entry.kind === "folder") table.addFolder(bytePath(pathBytes(entry.path)), undefined);
      else if (table.folders.length === 0) throw damagedMetadata("it doesn't begin with a folder");
      else if (entry.kind === "file") table.setState(table.add(entry), "stored");
    });
    for (const { locator } of metadata.extents) this.sound.add(locator.id.name);
    for (const folder of table.folders) this.#folders.set(folder.path, folder);
    await this.#place(manifest);
    // A file may have been replaced in the collection since, and its line would then vouch for other bytes.
    return layoutDigest(layoutOf(table)) === layout;
  }

  /** Gives each row its extents, one file at a time: the whole tree would take too much memory. */
  async #place(manifest: string): Promise<void> {
    let stream = new StreamBlocks();
    let file: { path?: BytePath; row?: number; extents: Extent[] } = { extents: [] };
    let extentCount = 0;
    for (const token of readManifest(manifest)) {
      if (token.kind === "stream") stream = new StreamBlocks();
      else if (token.kind === "block") stream.add(this.#known(token.locator));
      else if (token.kind === "segment") {
        if (token.path !== file.path) file = { path: token.path, row: this.rowOf(token.path), extents: [] };
        extentCount += stream.resolve(token, file.extents);
        requireFewExtents(extentCount);
        if (file.row !== undefined) this.table.setExtents(file.row, file.extents);
      }
      await breathe();
    }
  }

  #known(locator: SizedLocator): SizedLocator {
    // A copy, or the whole manifest would stay in memory.
    const known = this.locators.get(locator.id.name) ?? parseSizedLocator(formatLocator(locator));
    this.locators.set(known.id.name, known);
    return known;
  }
}
