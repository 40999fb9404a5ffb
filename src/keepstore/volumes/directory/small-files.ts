import { hash } from "node:crypto";
import {
  closeSync,
  fstatSync,
  futimesSync,
  mkdirSync,
  openSync,
  readSync,
  renameSync,
  statSync,
  writeSync,
} from "node:fs";
import { dirname } from "node:path";
import { hasCode, messageOf } from "../../../base/error.js";
import type { HashName } from "../../../format/block/block-id.js";
import type { ReplicaStat } from "../volume.js";

/** Whole operations on small files. The calls are synchronous, and run in a worker. */

export const SMALL_FILE_BYTES = 64 * 1024;
export const DRAFT_MODE = 0o640;

function withFile<T>(path: string, flags: string, work: (file: number) => T): T {
  const file = openSync(path, flags, DRAFT_MODE);
  try {
    return work(file);
  } finally {
    closeSync(file);
  }
}

type SmallFile = ReplicaStat & ({ bytes?: undefined } | { bytes: Uint8Array; hex: string });
let lastWasAbsent = false;

function read(path: string, hashName: HashName): SmallFile | undefined {
  // Writes look for replicas that aren't there, and an exception costs more than this look. Reads find theirs.
  if (lastWasAbsent && !statSync(path, { throwIfNoEntry: false })) return undefined;
  try {
    lastWasAbsent = false;
    return readPresent(path, hashName);
  } catch (error) {
    lastWasAbsent = hasCode(error, "ENOENT");
    if (lastWasAbsent) return undefined;
    throw error;
  }
}

/** Without `bytes` if the file is not small. They are fewer than its size if it was cut short meanwhile. */
function readPresent(path: string, hashName: HashName): SmallFile {
  return withFile(path, "r", (file) => {
    const found = fstatSync(file, { bigint: true });
    const stat = { size: Number(found.size), mtimeNs: found.mtimeNs };
    if (stat.size > SMALL_FILE_BYTES) return stat;
    const bytes = Buffer.allocUnsafeSlow(stat.size);
    let filled = 0;
    for (let got = 1; got > 0 && filled < stat.size; filled += got) {
      got = readSync(file, bytes, filled, stat.size - filled, filled);
    }
    const got = bytes.subarray(0, filled);
    return { size: stat.size, mtimeNs: stat.mtimeNs, bytes: got, hex: hash(hashName, got) };
  });
}

function create(path: string): void {
  withFile(path, "wx", () => {});
}

/** Fills an empty draft and gives it its name. Nothing is synced. */
function publish(draft: string, bytes: Uint8Array, nowMs: number, path: string): void {
  withFile(draft, "r+", (file) => {
    for (let done = 0; done < bytes.length; ) done += writeSync(file, bytes, done);
    futimesSync(file, nowMs / 1000, nowMs / 1000);
  });
  try {
    renameSync(draft, path);
  } catch (error) {
    if (!hasCode(error, "ENOENT")) throw error;
    makeFolder(dirname(path));
    renameSync(draft, path);
  }
}

/** Never its parent: that would be the root of a volume that has gone. */
function makeFolder(path: string): void {
  try {
    mkdirSync(path);
  } catch (error) {
    if (!hasCode(error, "EEXIST")) throw error;
  }
}

const OPERATIONS = { read, create, publish };
export type SmallOperations = typeof OPERATIONS;
export type SmallCall = [operation: keyof SmallOperations, ...args: unknown[]];
export type SmallResult = [result: unknown, failure?: { message: string; code: string | undefined }];

export function callOnSmallFiles(calls: SmallCall[]): SmallResult[] {
  return calls.map(([operation, ...args]) => {
    try {
      return [Reflect.apply(OPERATIONS[operation], undefined, args)];
    } catch (error) {
      return [undefined, { message: messageOf(error), code: (error as NodeJS.ErrnoException).code }];
    }
  });
}
