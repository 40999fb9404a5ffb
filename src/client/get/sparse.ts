import { readInto, writeFully } from "../transfer/local-file.js";

const PAGE_BYTES = 4096;
/** Shorter runs of zeros are written out, since each hole costs a call and an extent on the disk. */
export const MIN_HOLE_BYTES = 32 * 1024;
const ZEROS = Buffer.alloc(PAGE_BYTES);
const STEP_BYTES = 1024 * 1024;

/**
 * Writes bytes, but skips long runs of zeros, so the file may end up short. Unless the range is `blank`, a run is
 * skipped only where the file has zeros already.
 */
export async function writeSparse(file: number, bytes: Buffer, position: number, blank: boolean): Promise<void> {
  let written = 0;
  for (const [start, end] of zeroRuns(bytes, position)) {
    if (!blank && !(await holds(file, bytes.subarray(start, end), position + start))) continue;
    await writeFully(file, bytes.subarray(written, start), position + written);
    written = end;
  }
  await writeFully(file, bytes.subarray(written), position + written);
}

export async function copySparse(from: number, to: number): Promise<void> {
  const buffer = Buffer.allocUnsafe(STEP_BYTES);
  for (let at = 0, count = STEP_BYTES; count === STEP_BYTES; at += count) {
    count = await readInto(from, buffer, at);
    await writeSparse(to, buffer.subarray(0, count), at, true);
  }
}

/** Whether a file has these bytes there. Past its end it has zeros. */
export async function holds(file: number, bytes: Buffer, position: number): Promise<boolean> {
  const found = Buffer.allocUnsafe(Math.min(bytes.length, STEP_BYTES));
  for (let at = 0; at < bytes.length; at += STEP_BYTES) {
    const wanted = bytes.subarray(at, at + STEP_BYTES);
    const part = found.subarray(0, wanted.length);
    if (!part.fill(0, await readInto(file, part, position + at)).equals(wanted)) return false;
  }
  return true;
}

/** They begin and end at the file's page boundaries, or at the ends of `bytes`. */
function* zeroRuns(bytes: Buffer, position: number): Generator<[start: number, end: number]> {
  let start = 0;
  for (let at = 0, end = 0; at < bytes.length; at = end) {
    end = Math.min(bytes.length, at + PAGE_BYTES - ((position + at) % PAGE_BYTES));
    if (bytes[at] === 0 && ZEROS.compare(bytes, at, end, 0, end - at) === 0) continue;
    if (at - start >= MIN_HOLE_BYTES) yield [start, at];
    start = end;
  }
  if (bytes.length - start >= MIN_HOLE_BYTES) yield [start, bytes.length];
}
