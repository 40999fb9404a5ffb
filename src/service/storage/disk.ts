import { randomBytes } from "node:crypto";
import { appendFile, mkdir, open, rename, rm, stat, statfs, unlink, writeFile } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { hasCode, ignoring, messageOf } from "../../base/error.js";

export function isDiskFull(error: unknown): boolean {
  // Level reports the system's error as text only.
  if (hasCode(error, "ENOSPC", "EDQUOT") || /No space left|quota exceeded/i.test(messageOf(error))) return true;
  return error instanceof Error && error.cause !== undefined && isDiskFull(error.cause);
}

/** Makes a file's data, or a folder's entries, durable. */
export async function syncPath(path: string): Promise<void> {
  const file = await open(path, "r");
  try {
    await file.sync();
  } finally {
    await file.close();
  }
}

/** Makes a folder with its parents, durably. All are synced: whoever made one may have died, or not got that far yet. */
export async function makeFolder(path: string, mode?: number): Promise<void> {
  await mkdir(path, { recursive: true, mode });
  for (let folder = resolve(path); folder !== dirname(folder); folder = dirname(folder)) {
    // One that we may not read, or that can't be synced, is not one in which we made a folder.
    await syncPath(dirname(folder)).catch(ignoring("EACCES", "EPERM", "EINVAL", "EROFS", "ENOTSUP"));
  }
}

/** After a crash the file is the old one or the new one, whole. */
export async function replaceFile(
  path: string,
  content: string | Buffer | AsyncIterable<string | Buffer>,
  mode = 0o600,
) {
  const temporary = `${path}.${process.pid}.tmp`;
  try {
    await writeFile(temporary, content, { mode, flush: true });
    await rename(temporary, path);
  } catch (error) {
    await rm(temporary, { force: true });
    throw error;
  }
  await syncPath(dirname(path));
}

/** A file that holds room for the small writes that collection needs once the disk is full. */
export class Reserve {
  constructor(
    private readonly path: string,
    private readonly bytes: number,
  ) {}

  /** Takes the room, if the disk can spare it. With `leaving`, takes as much of it as leaves that much. */
  async fill({ leaving }: { leaving?: number } = {}): Promise<void> {
    const taken = (await stat(this.path).catch(ignoring("ENOENT")))?.size ?? 0;
    if (taken >= this.bytes) return;
    const { bavail, bsize } = await statfs(dirname(this.path));
    if (leaving === undefined && bavail * bsize < 4 * this.bytes) return;
    const bytes = Math.min(this.bytes - taken, bavail * bsize - (leaving ?? 0));
    // Random, so that a compressing file system can't shrink it.
    if (bytes > 0) await appendFile(this.path, randomBytes(bytes)).catch(ignoring("ENOSPC", "EDQUOT"));
  }

  async release(): Promise<void> {
    await unlink(this.path).catch(ignoring("ENOENT"));
  }

  /** Runs `write`, and if the disk is full gives up the room and runs it once more. */
  async backing<T>(write: () => Promise<T>): Promise<T> {
    try {
      return await write();
    } catch (error) {
      if (!isDiskFull(error)) throw error;
      await this.release();
      return write();
    }
  }
}
