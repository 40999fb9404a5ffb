import { hash } from "node:crypto";
import { MAX_BLOCK_BYTES } from "../../format/block/block-id.js";
import { type BytePath, pathBytes } from "../../format/manifest/path.js";

// Changing any of these moves every boundary, and trees that are stored afterwards share no packs with earlier ones.
/** The mean weight of a pack, and the size from which a file has blocks of its own. */
const PACK_BYTES = 1024 * 1024;
/** What a file weighs besides its bytes, so that tiny files don't all land in one pack. */
const FILE_WEIGHT_BYTES = 4096;
const MAX_PACK_BYTES = 8 * PACK_BYTES;

export interface SourceFile {
  /** In the collection. */
  readonly path: BytePath;
  /** Below its source, so that it is the same whatever else is stored with it. */
  readonly packingName: BytePath;
  readonly size: number;
  /** Fills `into`, or fails: it never gives bytes of a file that has changed since the survey. */
  read(into: Buffer, position: number): Promise<void>;
}

/** `size` bytes from `position` in a file, at `offset` in a block. */
export interface Piece {
  readonly file: SourceFile;
  readonly position: number;
  readonly offset: number;
  readonly size: number;
}

export interface BlockPlan {
  readonly pieces: Piece[];
  size: number;
}

/**
 * Lays files out in blocks. Whether a pack ends after a file depends on that file's name and size alone, never on what
 * came before, so a change to one file moves no boundary but its own.
 */
export function* planBlocks(files: Iterable<SourceFile>): Generator<BlockPlan> {
  let pack: BlockPlan = { pieces: [], size: 0 };
  for (const file of files) {
    if (file.size >= PACK_BYTES) {
      for (let position = 0; position < file.size; position += MAX_BLOCK_BYTES) {
        const size = Math.min(MAX_BLOCK_BYTES, file.size - position);
        yield { pieces: [{ file, position, offset: 0, size }], size };
      }
      continue;
    }
    pack.pieces.push({ file, position: 0, offset: pack.size, size: file.size });
    pack.size += file.size;
    if (!endsPack(file) && pack.size < MAX_PACK_BYTES) continue;
    yield pack;
    pack = { pieces: [], size: 0 };
  }
  if (pack.pieces.length > 0) yield pack;
}

function endsPack({ packingName, size }: SourceFile): boolean {
  const draw = hash("sha256", pathBytes(packingName), "buffer").readUInt32BE() / 2 ** 32;
  return draw < (size + FILE_WEIGHT_BYTES) / PACK_BYTES;
}

/** How many blocks a file adds, on average. */
export function blocksFor(size: number): number {
  return size >= PACK_BYTES ? Math.ceil(size / MAX_BLOCK_BYTES) : (size + FILE_WEIGHT_BYTES) / PACK_BYTES;
}
