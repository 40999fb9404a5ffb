import type { SizedLocator } from "./locator.js";
import { readManifest } from "./manifest.js";
import type { BytePath } from "./manifest-path.js";

/** A run of a file's bytes inside one block. */
export interface Extent {
  readonly locator: SizedLocator;
  readonly offset: number;
  readonly size: number;
}

export interface ManifestFile {
  readonly path: BytePath;
  size: number;
  /** In the file's order. An empty file has none. */
  readonly extents: Extent[];
}

export interface ManifestTree {
  readonly files: Map<BytePath, ManifestFile>;
  /** Folders that have a marker. The others are implied by their files. */
  readonly folders: Set<BytePath>;
}

interface PlacedBlock {
  readonly locator: SizedLocator;
  readonly position: number;
}

/** Resolves a manifest's files, or those that `wanted` accepts, to the blocks that hold them. */
export function readTree(text: string, wanted: (path: BytePath) => boolean = () => true): ManifestTree {
  const tree: ManifestTree = { files: new Map(), folders: new Set() };
  let blocks: PlacedBlock[] = [];
  for (const token of readManifest(text)) {
    if (token.kind === "stream") {
      blocks = [];
    } else if (token.kind === "block") {
      const last = blocks.at(-1);
      if (token.locator.size > 0) blocks.push({ locator: token.locator, position: last ? endOf(last) : 0 });
    } else if (token.kind === "folder") {
      if (token.path !== "" && wanted(token.path)) tree.folders.add(token.path);
    } else if (wanted(token.path)) {
      const file = tree.files.get(token.path) ?? { path: token.path, size: 0, extents: [] };
      tree.files.set(token.path, file);
      appendSegment(file, blocks, token.position, token.size);
    }
  }
  return tree;
}

const endOf = (block: PlacedBlock) => block.position + block.locator.size;

function appendSegment(file: ManifestFile, blocks: PlacedBlock[], position: number, size: number): void {
  const end = position + size;
  file.size += size;
  for (let index = firstBlockPast(blocks, position), at = position; at < end; index++) {
    const block = blocks[index] as PlacedBlock;
    const stop = Math.min(end, endOf(block));
    file.extents.push({ locator: block.locator, offset: at - block.position, size: stop - at });
    at = stop;
  }
}

function firstBlockPast(blocks: PlacedBlock[], position: number): number {
  let [low, high] = [0, blocks.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (endOf(blocks[middle] as PlacedBlock) <= position) low = middle + 1;
    else high = middle;
  }
  return low;
}
