import { MAX_BLOCK_BYTES } from "../../format/block/block-id.js";
import type { SizedLocator } from "../../format/block/locator.js";
import { type BytePath, parentPath, TOP } from "../../format/manifest/path.js";
import type { Extent } from "../../format/manifest/tree.js";
import { writeStream } from "../../format/manifest/writer.js";
import type { Listed } from "../../format/snapshot/listing.js";
import { layoutDigest, metadataName, writeMetadata } from "../../format/snapshot/metadata.js";
import {
  folderBytes,
  LOCATOR_BYTES,
  MAX_MANIFEST_BYTES,
  manifestTooLarge,
  segmentBytes,
} from "../put/manifest-size.js";
import { USUAL_CHUNK_BYTES } from "./chunking.js";
import { type FileTable, type Folder, layoutOf, STORED, totalOf, UNREAD } from "./file-table.js";

/** Turns a table into a snapshot's manifest and metadata, and sees to it beforehand that the manifest will fit. */

/**
 * The mean size of chunks and packs. It depends on the tree alone, so that it stays the same from night to night, and
 * leaves half of the room for the locators that edits add.
 */
export function chooseChunkBytes(namesBytes: number, contentBytes: number): number {
  const locatorsBytes = (meanBytes: number) => (LOCATOR_BYTES * contentBytes) / meanBytes;
  let meanBytes = USUAL_CHUNK_BYTES;
  while (meanBytes < MAX_BLOCK_BYTES / 2 && namesBytes + 2 * locatorsBytes(meanBytes) > MAX_MANIFEST_BYTES)
    meanBytes *= 2;
  if (namesBytes + locatorsBytes(meanBytes) > MAX_MANIFEST_BYTES) throw manifestTooLarge();
  return meanBytes;
}

/** Also tells whether the blocks that are kept from the previous snapshot are too many, so that all must be cut anew. */
export function planManifest(table: FileTable): { chunkBytes: number; isCrowded: boolean } {
  let [namesBytes, keptLocators] = [0, 0];
  for (const folder of table.folders) {
    namesBytes += folderBytes(folder.path);
    for (let row = folder.first; row < folder.end; row++) namesBytes += segmentBytes(table.name(row));
    const kept = new Set<string>();
    for (const row of table.rows(STORED, folder))
      for (const { locator } of table.extents(row)) kept.add(locator.id.name);
    keptLocators += Math.max(0, kept.size - 1);
  }
  const unreadBytes = totalOf(table, UNREAD).bytes;
  const chunkBytes = chooseChunkBytes(namesBytes, unreadBytes + totalOf(table, STORED).bytes);
  const locators = keptLocators + unreadBytes / chunkBytes;
  return { chunkBytes, isCrowded: namesBytes + LOCATOR_BYTES * locators > MAX_MANIFEST_BYTES };
}

export function metadataOf(table: FileTable): Iterable<Buffer> {
  function* entries(): Generator<Listed> {
    for (const folder of table.folders) {
      yield { kind: "folder", path: folder.path, attributes: folder.attributes };
      for (const row of table.rows(STORED, folder)) yield table.get(row);
      yield* folder.links;
    }
  }
  return writeMetadata(entries(), layoutDigest(layoutOf(table)));
}

/** The manifest, a line at a time. */
export function* manifestOf(table: FileTable, metadata: Extent[], signed: (locator: SizedLocator) => SizedLocator) {
  function* namesAtTheTop(top: Folder): Generator<BytePath> {
    for (const row of table.rows(STORED, top)) yield table.name(row);
    for (const { name } of top.links) yield name;
    for (const { path } of table.folders) yield path;
  }
  function* filesOf(folder: Folder) {
    for (const row of table.rows(STORED, folder)) yield { path: table.name(row), extents: table.extents(row) };
    if (folder.path === TOP) yield { path: metadataName(namesAtTheTop(folder)), extents: metadata };
  }
  const parents = new Set(table.folders.map(({ path }) => parentPath(path)));
  const folders = table.folders.filter((folder) => !parents.has(folder.path) || !filesOf(folder).next().done);
  for (const folder of folders.sort((a, b) => (a.path < b.path ? -1 : 1))) {
    yield writeStream(folder.path, filesOf(folder), signed);
  }
}
