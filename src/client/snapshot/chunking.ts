import { hash } from "node:crypto";
import { readInto } from "../transfer/local-file.js";

// Changing any of this moves every cut, and large files that change afterwards share no blocks with earlier snapshots.
export const USUAL_CHUNK_BYTES = 4 * 1024 * 1024;
const GEAR = Int32Array.from({ length: 256 }, (_, byte) => hash("sha256", Buffer.of(byte), "buffer").readInt32BE());
/** After this many steps a byte has left the 32 bits of the hash. */
const WINDOW_BYTES = 32;

/**
 * The length of the first chunk of `data`, which is twice the mean long or else ends the file. From half the mean on,
 * the chunk ends at the first rare value of a rolling hash. If there is none it ends at the lowest value, since a cut
 * at a fixed length would move with every insertion before it.
 */
export function chunkLength(data: Uint8Array, meanBytes: number): number {
  const [least, rare] = [meanBytes / 2, (-(2 ** 31) + 2 ** 33 / meanBytes) | 0];
  if (data.length <= least) return data.length;
  let [rolling, lowest, cut] = [0, 0x7fffffff, data.length];
  for (let at = least - WINDOW_BYTES; at < data.length; at++) {
    rolling = ((rolling << 1) + (GEAR[data[at] as number] as number)) | 0;
    if (rolling > lowest || at < least) continue;
    if (rolling < rare) return at + 1;
    lowest = rolling;
    cut = at + 1;
  }
  return data.length < 2 * meanBytes ? data.length : cut;
}

/** Cuts up to `size` bytes of a file. `window` is twice the mean chunk, and each chunk is valid until the next. */
export async function* readChunks(file: number, size: number, window: Buffer): AsyncGenerator<Buffer> {
  for (let [position, held] = [0, 0]; ; ) {
    const count = await readInto(file, window.subarray(held, held + size - position), position);
    position += count;
    held += count;
    if (held === 0) return;
    const length = chunkLength(window.subarray(0, held), window.length / 2);
    yield window.subarray(0, length);
    window.copyWithin(0, length, held);
    held -= length;
  }
}
