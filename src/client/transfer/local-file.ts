import type { FileHandle } from "node:fs/promises";
import { KeepsweepError, messageOf, quote } from "../../base/error.js";
import { type BytePath, pathText } from "../../format/manifest/path.js";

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

/** For `.catch`: words a failure of the file system. */
export function cannot(verb: "read" | "write", path: BytePath): (error: unknown) => never {
  return (error) => {
    if (error instanceof KeepsweepError) throw error;
    const reason = REASONS[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error);
    throw new KeepsweepError("failed", `can't ${verb} ${quotePath(path)}: ${reason}`, { cause: error });
  };
}

export async function withFile<T>(opening: Promise<FileHandle>, use: (file: FileHandle) => Promise<T>): Promise<T> {
  const file = await opening;
  try {
    return await use(file);
  } finally {
    await file.close();
  }
}

/** Whether the file had enough bytes to fill `into`. */
export async function readFully(file: FileHandle, into: Buffer, position: number): Promise<boolean> {
  for (let at = 0; at < into.length; ) {
    const { bytesRead } = await file.read(into, at, into.length - at, position + at);
    if (bytesRead === 0) return false;
    at += bytesRead;
  }
  return true;
}

export async function writeFully(file: FileHandle, bytes: Buffer, position: number): Promise<void> {
  for (let at = 0; at < bytes.length; ) {
    at += (await file.write(bytes, at, bytes.length - at, position + at)).bytesWritten;
  }
}
