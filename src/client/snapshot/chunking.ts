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
  // As 32-bit integers, which keeps floating point out of the loop.
  const least = meanBytes >> 1;
  const rare = (-(2 ** 31) + 2 ** 33 / meanBytes) | 0;
  const [gear, end] = [GEAR, data.length | 0];
  if (end <= least) return end;
  let rolling = 0;
  let lowest = 0x7fffffff;
  let cut = end;
  for (let at = least - WINDOW_BYTES; at < least; at++)
    rolling = ((rolling << 1) + (gear[data[at] as number] as number)) | 0;
  for (let at = least; at < end; at++) {
    rolling = ((rolling << 1) + (gear[data[at] as number] as number)) | 0;
    if (rolling > lowest) continue;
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
