import { Readable } from "node:stream";
import { gunzipSync } from "node:zlib";
import { KeepsweepError, quote } from "../../base/error.js";
import { groupBy } from "../../base/grouping.js";
import { BlockId } from "../../format/block/block-id.js";
import { type BytePath, isWithin, pathText } from "../../format/manifest/path.js";
import { type Extent, type ManifestTree, readTree } from "../../format/manifest/tree.js";
import { type Listed, writeLine } from "../../format/snapshot/listing.js";
import { findMetadata, readMetadata, writeMetadata } from "../../format/snapshot/metadata.js";
import type { Catalog } from "../catalog.js";
import { loadManifest, manifestText } from "../collections/manifests.js";
import { blocksOf } from "../explain/holders.js";
import type { RootRow } from "../roots.js";
import type { Reader } from "../stores/reader.js";
import { merged, readBlock, type Span } from "./repack.js";

/** Works out what an erase changes, and changes nothing. */

/** The manifests of all its versions are in memory together. */
const MAX_MANIFEST_BYTES = 256 * 1024 * 1024;

export interface Plan {
  /** The records that change or go. */
  readonly roots: RootRow[];
  /** The blocks that are to go, by hex digest. */
  readonly blocks: Set<string>;
  /** What is left of each manifest that changes. Undefined if the whole collection goes. */
  readonly trees?: Map<string, ManifestTree>;
  /** What is left of each block that other files share. */
  readonly remains: Map<string, { readonly extents: Extent[]; readonly spans: Span[] }>;
  /** The new pages of snapshots' metadata. */
  readonly pages: { readonly id: BlockId; readonly bytes: Buffer }[];
  readonly alsoAt: Set<string>;
  /** Of the blocks that stay, and no file of the collection uses. */
  readonly unusedBytes: number;
}

const manifestsOf = (roots: readonly RootRow[]) => new Set(roots.map(({ collection }) => collection.manifest_id));
const blockOf = ({ locator }: Extent) => locator.id.hex;
const lengthOf = (spans: readonly Span[]) => spans.reduce((sum, { start, end }) => sum + end - start, 0);

export async function planWhole(reader: Reader, roots: RootRow[]): Promise<Plan> {
  const blocks = new Set<string>();
  for (const id of manifestsOf(roots)) await blocksOf(reader, id, (hex) => blocks.add(hex));
  return { roots, blocks, remains: new Map(), pages: [], alsoAt: new Set(), unusedBytes: 0 };
}

async function treesOf(reader: Reader, family: readonly RootRow[]): Promise<Map<string, ManifestTree>> {
  const trees = new Map<string, ManifestTree>();
  let bytes = 0;
  for (const id of manifestsOf(family)) {
    const stored = await loadManifest(reader, id);
    bytes += stored.length;
    if (bytes > MAX_MANIFEST_BYTES) {
      throw new KeepsweepError(
        "too_large",
        "its versions' manifests are over 256 MiB together: reclaim some old versions first",
      );
    }
    trees.set(id, readTree(await manifestText(stored)));
  }
  return trees;
}

/** With a path, what is at or below it. With `unused`, also every byte of its blocks that no file has. */
export async function planPart(
  catalog: Catalog,
  reader: Reader,
  family: RootRow[],
  path: BytePath | undefined,
  unused: boolean,
): Promise<Plan> {
  const trees = await treesOf(reader, family);
  const isErased = (other: BytePath) => path !== undefined && isWithin(path, other);
  const stored = manifestsOf(family.filter(({ release }) => !release));
  const changed = new Set<string>();
  const erased: Extent[] = [];
  const pages: Plan["pages"] = [];
  for (const [id, tree] of path === undefined ? [] : trees) {
    // The blocks of a released manifest may be gone.
    const listing = await relist(catalog, tree, isErased).catch((error) =>
      stored.has(id) ? Promise.reject(error) : undefined,
    );
    const files = [...tree.files.values()].filter((file) => isErased(file.path));
    const folders = [...tree.folders].filter(isErased);
    for (const extent of [...files.flatMap(({ extents }) => extents), ...(listing?.stale ?? [])]) erased.push(extent);
    for (const file of files) tree.files.delete(file.path);
    for (const folder of folders) tree.folders.delete(folder);
    pages.push(...(listing?.pages ?? []));
    if (files.length + folders.length > 0 || listing) changed.add(id);
  }
  if (path !== undefined && changed.size === 0) {
    const remedy = "see `keepsweep ls`, or erase what its blocks hold of other collections' files with --unused";
    throw new KeepsweepError("not_found", `no version of it has ${quote(pathText(path))}: ${remedy}`);
  }

  const secret = new Map(Array.from(groupBy(erased, blockOf), ([hex, extents]) => [hex, merged(extents)]));
  const files = [...trees.values()].flatMap((tree) => [...tree.files.values()]);
  const overlaps = (extent: Extent) =>
    secret.get(blockOf(extent))?.some(({ start, end }) => start < extent.offset + extent.size && extent.offset < end);
  const alsoAt = new Set(files.filter(({ extents }) => extents.some(overlaps)).map((file) => pathText(file.path)));
  const used = groupBy(
    files.flatMap(({ extents }) => extents),
    blockOf,
  );
  const sizes = new Map<string, number>();
  for (const id of trees.keys()) await blocksOf(reader, id, (hex, size) => sizes.set(hex, size));
  const [blocks, remains]: [Set<string>, Plan["remains"]] = [new Set(), new Map()];
  let unusedBytes = 0;
  for (const [hex, size] of sizes) {
    const extents = used.get(hex) ?? [];
    const spans = merged(extents);
    if (lengthOf(spans) === size) continue;
    if (unused || secret.has(hex)) blocks.add(hex);
    else if (spans.length > 0) unusedBytes += size - lengthOf(spans);
    if (blocks.has(hex) && spans.length > 0) remains.set(hex, { extents, spans });
  }
  for (const id of trees.keys()) await blocksOf(reader, id, (hex) => blocks.has(hex) && changed.add(id));
  for (const id of trees.keys()) if (!changed.has(id)) trees.delete(id);
  const roots = family.filter(({ collection }) => changed.has(collection.manifest_id));
  return { roots, blocks, trees, remains, pages, alsoAt, unusedBytes };
}

/** Takes what is erased out of a snapshot's metadata, which has names, digests and the targets of links. */
async function relist(catalog: Catalog, tree: ManifestTree, isErased: (path: BytePath) => boolean) {
  const file = findMetadata(tree.files.values());
  if (!file || isErased(file.path)) return undefined;
  const parts: Buffer[] = [];
  for (const { locator, offset, size } of file.extents)
    parts.push((await readBlock(catalog, locator)).subarray(offset, offset + size));
  const [kept, lines]: [Listed[], Set<string>] = [[], new Set()];
  const layout = await readMetadata(Readable.from(parts), (entry, path) =>
    isErased(path) ? lines.add(writeLine(entry)) : kept.push(entry),
  );
  if (lines.size === 0) return undefined;
  const tells = (part: Buffer | undefined) =>
    part &&
    String(gunzipSync(part))
      .split("\n")
      .some((line) => lines.has(line));
  const hashName = file.extents[0]?.locator.id.hash ?? "sha256";
  const pages = [...writeMetadata(kept, layout)];
  const extents = pages.map((page) => ({
    locator: { id: BlockId.of(page, hashName), size: page.length, hints: [] },
    offset: 0,
    size: page.length,
  }));
  const [before, after] = [new Set(file.extents.map(blockOf)), new Set(extents.map(blockOf))];
  tree.files.set(file.path, { ...file, extents });
  return {
    stale: file.extents.filter((extent, at) => at > 0 && !after.has(blockOf(extent)) && tells(parts[at])),
    pages: extents.flatMap(({ locator: { id } }, at) =>
      before.has(id.hex) ? [] : { id, bytes: pages[at] ?? Buffer.alloc(0) },
    ),
  };
}
