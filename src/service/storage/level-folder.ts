import { link, readdir, readFile, rename, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { ignoring } from "../../base/error.js";
import { syncPath } from "./disk.js";

/** LevelDB syncs its files, but not always their names. It ignores a file with this ending. */
const SPARE = ".spare";
const REPLACED_ON_OPENING = /^(\d+\.log|MANIFEST-\d+)$/;

/**
 * As it opens, LevelDB renames `CURRENT` and then removes the old manifest and logs, with no sync between. A power cut
 * could keep the removals and lose the rename. So those files have a second name until the folder is synced.
 */
export async function openDurably<T>(folder: string, open: () => Promise<T>): Promise<T> {
  const found = await readdir(folder);
  const names = [...new Set(found.map((name) => name.replace(SPARE, "")))].filter((name) =>
    REPLACED_ON_OPENING.test(name),
  );
  for (const name of names) {
    const path = join(folder, name);
    // If it turns out not to be needed, LevelDB removes it again.
    if (!found.includes(name)) await rename(path + SPARE, path).catch(ignoring("ENOENT"));
    // A disk that is full, or has no hard links, must still open.
    await link(path, path + SPARE).catch(() => {});
  }
  await syncPath(folder);
  try {
    return await open().catch(async (error) => {
      if (!(await wasNeverOpen(folder, found))) throw error;
      await rm(join(folder, "CURRENT"));
      return open();
    });
  } finally {
    await syncPath(folder);
    for (const name of names) await rm(join(folder, name + SPARE), { force: true });
  }
}

/** The first manifest is never synced. It names no data, and the first opening replaces it. */
async function wasNeverOpen(folder: string, names: readonly string[]): Promise<boolean> {
  const current = await readFile(join(folder, "CURRENT"), "utf8").catch(ignoring("ENOENT"));
  return current === "MANIFEST-000001\n" && !names.some((name) => /\.(ldb|sst)$/.test(name));
}

/** A write may begin a new log, and even a synced one leaves that log's name unsynced. */
export class LogNames {
  #syncedAsOfNs: bigint | undefined;

  constructor(private readonly folder: string) {}

  /** Costs only a `stat` while the folder is unchanged. */
  async sync(): Promise<void> {
    const now = Date.now();
    const { ctimeNs, ctimeMs } = await stat(this.folder, { bigint: true });
    if (ctimeNs === this.#syncedAsOfNs) return;
    await syncPath(this.folder);
    // Within one tick of the file system's clock, the folder can change again without its time moving.
    const tickMs = ctimeNs % 1_000_000_000n === 0n ? 2000 : 50;
    if (now - Number(ctimeMs) > tickMs) this.#syncedAsOfNs = ctimeNs;
  }
}
