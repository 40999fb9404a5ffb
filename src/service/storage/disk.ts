import { randomBytes } from "node:crypto";
import { open, rename, rm, stat, statfs, unlink, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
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

  /** Takes the room, if the disk can spare it. */
  async fill(): Promise<void> {
    if ((await stat(this.path).catch(ignoring("ENOENT")))?.size === this.bytes) return;
    const disk = await statfs(dirname(this.path));
    if (disk.bavail * disk.bsize < 4 * this.bytes) return;
    // Random, so that a compressing file system can't shrink it.
    await writeFile(this.path, randomBytes(this.bytes)).catch(ignoring("ENOSPC", "EDQUOT"));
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
