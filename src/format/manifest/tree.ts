import { KeepsweepError } from "../../base/error.js";
import type { Text } from "../../base/long-text.js";
import type { SizedLocator } from "../block/locator.js";
import { type ManifestToken, readManifest } from "./grammar.js";
import type { BytePath } from "./path.js";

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

/** Any number of segments may span the same blocks, so a short text can describe billions of extents. */
const MAX_EXTENTS = 8_000_000;

const endOf = (block: PlacedBlock) => block.position + block.locator.size;

/** The blocks of one stream, end to end. */
export class StreamBlocks {
  readonly #blocks: PlacedBlock[] = [];

  add(locator: SizedLocator): void {
    const last = this.#blocks.at(-1);
    if (locator.size > 0) this.#blocks.push({ locator, position: last ? endOf(last) : 0 });
  }

  /** Appends a segment's extents to `extents`, and gives their count. */
  resolve({ position, size }: { position: number; size: number }, extents: Extent[]): number {
    const [end, before] = [position + size, extents.length];
    for (let index = firstBlockPast(this.#blocks, position), at = position; at < end; index++) {
      const block = this.#blocks[index] as PlacedBlock;
      const stop = Math.min(end, endOf(block));
      extents.push({ locator: block.locator, offset: at - block.position, size: stop - at });
      at = stop;
    }
    return extents.length - before;
  }
}

/** Takes a manifest's tokens one at a time, so that a caller can pause inside a long one. */
export class TreeBuilder {
  readonly tree: ManifestTree = { files: new Map(), folders: new Set() };
  #stream = new StreamBlocks();
  #extents = 0;

  constructor(
    private readonly wanted: (path: BytePath) => boolean = () => true,
    private readonly maxExtents = MAX_EXTENTS,
  ) {}

  add(token: ManifestToken): void {
    const { files, folders } = this.tree;
    if (token.kind === "stream") {
      this.#stream = new StreamBlocks();
    } else if (token.kind === "block") {
      this.#stream.add(token.locator);
    } else if (token.kind === "folder") {
      if (token.path !== "" && this.wanted(token.path)) folders.add(token.path);
    } else if (this.wanted(token.path)) {
      const file = files.get(token.path) ?? { path: token.path, size: 0, extents: [] };
      files.set(token.path, file);
      file.size += token.size;
      this.#extents += this.#stream.resolve(token, file.extents);
      requireFewExtents(this.#extents, this.maxExtents);
    }
  }
}

export function requireFewExtents(count: number, most = MAX_EXTENTS): void {
  if (count <= most) return;
  throw new KeepsweepError(
    "too_large",
    `that is in over ${most} pieces: use \`keepsweep get\`, on few files at a time`,
  );
}

/** Resolves a manifest's files, or those that `wanted` accepts, to the blocks that hold them. */
export function readTree(text: Text, wanted?: (path: BytePath) => boolean): ManifestTree {
  const builder = new TreeBuilder(wanted);
  for (const token of readManifest(text)) builder.add(token);
  return builder.tree;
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
