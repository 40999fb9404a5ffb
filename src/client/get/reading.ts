import { formatCount } from "../../base/bytes.js";
import { hasCode, ignoring, KeepsweepError } from "../../base/error.js";
import type { CollectionRecord } from "../../format/api/records.js";
import type { SizedLocator } from "../../format/block/locator.js";
import { readManifest } from "../../format/manifest/grammar.js";
import { type BytePath, bytePath, isWithin, TOP } from "../../format/manifest/path.js";
import { type Extent, type ManifestFile, type ManifestTree, readTree } from "../../format/manifest/tree.js";
import { findMetadata, mayNameMetadata } from "../../format/snapshot/metadata.js";
import type { Collections } from "../api/collections.js";
import type { BlockClient } from "../transfer/blocks.js";
import { quotePath } from "../transfer/local-file.js";
import type { BlockReader } from "./file-range.js";

const MAX_RENEWALS_PER_BLOCK = 5;

/** By block name. */
export function signedLocators({ manifest_text }: CollectionRecord): Map<string, SizedLocator> {
  const locators = new Map<string, SizedLocator>();
  for (const token of readManifest(manifest_text ?? "")) {
    if (token.kind === "block") locators.set(token.locator.id.name, token.locator);
  }
  return locators;
}

/** The part of a collection that a path names: one file, or a folder and all below it. */
export interface Selection extends ManifestTree {
  readonly root: BytePath;
  /** A snapshot's own file, which is among the others only if the path names it. */
  readonly metadata: ManifestFile | undefined;
}

/** Stray slashes and `.` parts in `path` mean nothing. The empty path is the whole collection. */
export function selectAny(record: CollectionRecord, path: string | Buffer = ""): Selection {
  const parts = bytePath(path).split("/");
  const root = parts.filter((part) => part !== "" && part !== ".").join("/") as BytePath;
  const tree = readTree(record.manifest_text ?? "", (found) => isWithin(root, found) || mayNameMetadata(found));
  const metadata = findMetadata(tree.files.values());
  const isSelected = (found: BytePath) => (found === metadata?.path ? found === root : isWithin(root, found));
  for (const found of tree.files.keys()) if (!isSelected(found)) tree.files.delete(found);
  for (const found of tree.folders) if (!isSelected(found)) tree.folders.delete(found);
  return { ...tree, root, metadata };
}

/** Fails if there is nothing at the path. */
export function select(record: CollectionRecord, path?: string | Buffer): Selection {
  const selection = selectAny(record, path);
  if (isEmpty(selection)) throw noSuchPath(record, selection.root);
  return selection;
}

export const isEmpty = ({ root, files, folders }: Selection): boolean =>
  root !== TOP && files.size + folders.size === 0;

export function noSuchPath({ uuid }: CollectionRecord, path: BytePath): KeepsweepError {
  return new KeepsweepError("not_found", `${uuid} holds no ${quotePath(path)}: \`keepsweep ls ID\` lists its files`);
}

/** A folder that holds a single file stands for that file. */
export function selectFile(record: CollectionRecord, path: string | Buffer): ManifestFile {
  const { root, files } = select(record, path);
  const [first, second] = files.values();
  if (first && !second) return first;
  const what = root === "" ? record.uuid : quotePath(root);
  throw new KeepsweepError("invalid", `${what} holds ${formatCount(files.size, "file")}: name one by its path`);
}

/** Reads one collection's blocks, and asks the catalog for new signatures when the old ones expire. */
export class CollectionReader implements BlockReader {
  #renewed: Promise<Map<string, SizedLocator>> | undefined;

  constructor(
    readonly record: CollectionRecord,
    private readonly collections: Collections,
    private readonly blocks: BlockClient,
  ) {}

  async read(extent: Extent, into: Buffer, signal?: AbortSignal, patient = true): Promise<Buffer> {
    for (let renewals = 0; ; renewals++) {
      const used = this.#renewed;
      const locator = (await used)?.get(extent.locator.id.name) ?? extent.locator;
      try {
        return await this.blocks.read({ ...extent, locator }, into, signal, patient);
      } catch (error) {
        if (!hasCode(error, "unauthenticated") || renewals === MAX_RENEWALS_PER_BLOCK) throw error;
        // Reads that fail together share one renewal.
        if (this.#renewed === used) this.#renewed = this.#renew();
      }
    }
  }

  async #renew(): Promise<Map<string, SizedLocator>> {
    // By hash, so that the download goes on with the same content if the collection has a newer version by now.
    const record = await this.collections.get(this.record.portable_data_hash).catch(ignoring("not_found"));
    if (record) return signedLocators(record);
    throw new KeepsweepError("not_found", `${this.record.uuid} was changed or trashed while it was being read`);
  }
}
