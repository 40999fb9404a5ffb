import { type BigIntStats, closeSync, openSync, read, readSync, write, writeSync } from "node:fs";
import { promisify } from "node:util";
import { KeepsweepError, messageOf, quote } from "../../base/error.js";
import { type BytePath, pathBytes, pathText } from "../../format/manifest/path.js";

/**
 * Local files are opened, inspected and closed by blocking calls, between which callers `breathe`. For a tree of small
 * files that costs a quarter of what the thread pool does. Only reads and writes from this size on go to the pool.
 */
const POOLED_BYTES = 256 * 1024;

const REASONS: Record<string, string> = {
  ENOENT: "there is no such file or folder: check the path",
  EACCES: "permission denied: change its mode, or run as a user who may",
  ENOSPC: "the disk is full: free some space and run this again",
  ENAMETOOLONG: "the name is too long for this file system",
  EEXIST: "something else has that name: move it away, or choose another destination",
  ENOTDIR: "a part of the path is not a folder",
};

export const quotePath = (path: BytePath): string => {
  const text = pathText(path);
  // The end of a long path says more than its start.
  return quote(text.length > 120 ? `…${text.slice(-119)}` : text);
};

/** Words a failure of the file system. */
export function fileError(verb: "read" | "write", path: BytePath, error: unknown): KeepsweepError {
  if (error instanceof KeepsweepError) return error;
  const reason = REASONS[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error);
  return new KeepsweepError("failed", `can't ${verb} ${quotePath(path)}: ${reason}`, { cause: error });
}

/** For `.catch`. */
export function cannot(verb: "read" | "write", path: BytePath): (error: unknown) => never {
  return (error) => {
    throw fileError(verb, path, error);
  };
}

export type FileState = Pick<BigIntStats, "size" | "mtimeNs" | "ctimeNs" | "ino">;

/** A program can put an mtime back, but not a ctime. */
export function isSameState(a: FileState, b: FileState): boolean {
  return a.size === b.size && a.mtimeNs === b.mtimeNs && a.ctimeNs === b.ctimeNs && a.ino === b.ino;
}

export async function withFile<T>(
  path: BytePath,
  flags: number,
  use: (file: number) => T | Promise<T>,
  mode?: number,
): Promise<T> {
  const file = openSync(pathBytes(path), flags, mode);
  try {
    return await use(file);
  } finally {
    closeSync(file);
  }
}

const [readPooled, writePooled] = [promisify(read), promisify(write)];

/** Fills `into` as far as the file reaches, and gives the count. */
export async function readInto(file: number, into: Buffer, position: number): Promise<number> {
  let at = 0;
  for (let count = -1; count !== 0 && at < into.length; at += count) {
    const rest = into.length - at;
    count =
      rest < POOLED_BYTES
        ? readSync(file, into, at, rest, position + at)
        : (await readPooled(file, into, at, rest, position + at)).bytesRead;
  }
  return at;
}

export async function writeFully(file: number, bytes: Buffer, position: number): Promise<void> {
  for (let at = 0; at < bytes.length; ) {
    const rest = bytes.length - at;
    at +=
      rest < POOLED_BYTES
        ? writeSync(file, bytes, at, rest, position + at)
        : (await writePooled(file, bytes, at, rest, position + at)).bytesWritten;
  }
}
