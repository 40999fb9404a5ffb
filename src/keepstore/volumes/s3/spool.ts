import { randomUUID } from "node:crypto";
import { type FileHandle, mkdir, open, readdir, stat, unlink } from "node:fs/promises";
import { join } from "node:path";
import { ignoring, KeepsweepError } from "../../../base/error.js";
import { isDiskFull } from "../../../service/storage/disk.js";

const MEMORY_BYTES = 256 * 1024;
const READ_BYTES = 256 * 1024;
const SPOOL_FILE = /^spool-[0-9a-f-]{36}$/;

/** Holds a draft: an upload needs the block's name and size before its first byte, and may have to be repeated. */
export class Spool {
  size = 0;
  #chunks: Buffer[] = [];
  #file: FileHandle | undefined;

  /** Without a folder, everything stays in memory. */
  constructor(private readonly folder: string | undefined) {}

  async append(chunk: Buffer): Promise<void> {
    if (this.folder === undefined || this.size + chunk.length <= MEMORY_BYTES) {
      this.#chunks.push(Buffer.from(chunk));
    } else {
      await this.#spill(this.folder, chunk).catch((cause) => {
        if (!isDiskFull(cause)) throw cause;
        throw new KeepsweepError("full", `no room to spool a block in ${this.folder}: free some space`, { cause });
      });
    }
    this.size += chunk.length;
  }

  async *read(): AsyncGenerator<Buffer> {
    const file = this.#file;
    if (!file) return yield* this.#chunks;
    for (let at = 0; at < this.size; ) {
      const buffer = Buffer.allocUnsafe(Math.min(READ_BYTES, this.size - at));
      const { bytesRead } = await file.read(buffer, 0, buffer.length, at);
      if (bytesRead === 0) throw new KeepsweepError("failed", `a file in ${this.folder} was cut short: check the disk`);
      at += bytesRead;
      yield buffer.subarray(0, bytesRead);
    }
  }

  async release(): Promise<void> {
    this.#chunks = [];
    await this.#file?.close().catch(() => {});
  }

  async #spill(folder: string, chunk: Buffer): Promise<void> {
    if (!this.#file) {
      await mkdir(folder, { recursive: true, mode: 0o700 });
      const path = join(folder, `spool-${randomUUID()}`);
      this.#file = await open(path, "ax+", 0o600);
      // Without a name, the file goes when the process does.
      await unlink(path).catch(ignoring("ENOENT"));
      await this.#file.appendFile(Buffer.concat(this.#chunks.splice(0)));
    }
    await this.#file.appendFile(chunk);
  }
}

/** Removes the files of processes that died before they could unlink them. */
export async function removeSpoolFiles(folder: string, olderThanMs: number): Promise<number> {
  let removed = 0;
  for (const name of (await readdir(folder).catch(ignoring("ENOENT"))) ?? []) {
    const found = SPOOL_FILE.test(name) && (await stat(join(folder, name)).catch(ignoring("ENOENT")));
    if (!found || found.mtimeMs >= olderThanMs) continue;
    await unlink(join(folder, name)).catch(ignoring("ENOENT"));
    removed++;
  }
  return removed;
}
