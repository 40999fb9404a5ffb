import { KeepsweepError } from "../../base/error.js";
import type { Extent, ManifestFile } from "../../format/manifest/tree.js";
import type { BlockClient } from "../transfer/blocks.js";

const CHUNK_BYTES = 256 * 1024;

export type BlockReader = Pick<BlockClient, "read">;

/** From `start` up to, and not including, `end`. The defaults are the ends of the file. */
export interface ByteRange {
  readonly start?: number;
  readonly end?: number;
}

/**
 * Streams a range of a file. Nothing is yielded before its block has passed its hash check, so this holds up to one
 * block's share of the range in memory. The chunks are the caller's to keep.
 */
export async function* streamFile(
  blocks: BlockReader,
  file: ManifestFile,
  range: ByteRange = {},
  signal?: AbortSignal,
): AsyncGenerator<Buffer> {
  const extents = [...clip(file.extents, range)];
  const buffer = Buffer.allocUnsafeSlow(extents.reduce((most, { size }) => Math.max(most, size), 0));
  for (const extent of extents) {
    const bytes = await blocks.read(extent, buffer, signal);
    for (let at = 0; at < bytes.length; at += CHUNK_BYTES) yield Buffer.from(bytes.subarray(at, at + CHUNK_BYTES));
  }
}

function* clip(extents: readonly Extent[], { start = 0, end = Infinity }: ByteRange): Generator<Extent> {
  if (!Number.isInteger(start) || start < 0 || !(Number.isInteger(end) || end === Infinity) || end < start) {
    throw new KeepsweepError(
      "bad_range",
      `${start} to ${end} is not a range: use whole numbers, with 0 <= start <= end`,
    );
  }
  let position = 0;
  for (const { locator, offset, size } of extents) {
    const [from, to] = [Math.max(start, position), Math.min(end, position + size)];
    if (from < to) yield { locator, offset: offset + from - position, size: to - from };
    position += size;
  }
}
