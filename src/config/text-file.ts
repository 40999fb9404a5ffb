import { closeSync, openSync, readSync } from "node:fs";
import { formatBytes } from "../base/bytes.js";
import { hasCode, KeepsweepError, messageOf } from "../base/error.js";
import { decodeText } from "../base/text.js";

/** Reads a text file of bounded size, in any encoding that `decodeText` knows. Pipes work too. */
export function readTextFile(path: string, maxBytes: number): string {
  const bytes = Buffer.allocUnsafe(maxBytes + 1);
  let length = 0;
  try {
    const file = openSync(path, "r");
    try {
      for (let count = -1; count !== 0 && length <= maxBytes; length += count) {
        count = readSync(file, bytes, length, bytes.length - length, null);
      }
    } finally {
      closeSync(file);
    }
  } catch (error) {
    const reason = hasCode(error, "ENOENT") ? "there is no such file: check the path" : messageOf(error);
    throw new KeepsweepError("invalid", `can't read ${path}: ${reason}`);
  }
  if (length > maxBytes) throw new KeepsweepError("too_large", `${path} is over the limit of ${formatBytes(maxBytes)}`);
  return decodeText(bytes.subarray(0, length), path);
}
