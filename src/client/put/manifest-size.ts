import { KeepsweepError } from "../../base/error.js";
import { type BytePath, escapeName } from "../../format/manifest/path.js";

/** What a manifest's parts will weigh in a request, for refusing one that is too large before anything is sent. */

/** The catalog takes requests of 128 MiB. The rest is room for what an estimate misses. */
export const MAX_MANIFEST_BYTES = 120 * 1024 * 1024;
export const LOCATOR_BYTES = 120;

const spelled = (path: BytePath) => Buffer.byteLength(JSON.stringify(escapeName(path)));

export const segmentBytes = (name: BytePath): number => spelled(name) + 16;
export const folderBytes = (path: BytePath): number => spelled(path) + LOCATOR_BYTES;

export function manifestTooLarge(): KeepsweepError {
  return new KeepsweepError(
    "too_large",
    "the list of these files would be over 120 MiB: store them as several collections",
  );
}
