import { hash } from "node:crypto";
import { appendFile, mkdir, readdir, readFile, rm, stat } from "node:fs/promises";
import { join } from "node:path";
import { ignoring } from "../../base/error.js";
import type { BlockId } from "../../format/block/block-id.js";
import { formatLocator, isSized, type SizedLocator, tryParseLocator } from "../../format/block/locator.js";
import { refuseNewerFormat } from "../../service/storage/state-file.js";

const FORMAT = 1;
const HEADER = /^keepsweep-put-journal (\d+)\n/;
const FILE_NAME = /^put-[0-9a-f]{32}\.journal$/;
const ABANDONED_AFTER_MS = 30 * 86_400_000;

export const isJournalName = (name: string): boolean => FILE_NAME.test(name);

/**
 * The blocks that one `put` has written: a header, then a signed locator on each line. It says nothing of files. A
 * second run reads and hashes them again, so it can't mistake a changed file for the one that was sent.
 */
export class ResumeFile {
  private constructor(
    private readonly path: string,
    private readonly earlier: ReadonlyMap<string, SizedLocator>,
  ) {}

  /** Runs with an equal `identity` share a journal. Only its hash reaches the disk. */
  static async open(folder: string, identity: unknown): Promise<ResumeFile> {
    await mkdir(folder, { recursive: true, mode: 0o700 });
    await removeAbandoned(folder);
    const path = join(folder, `put-${hash("sha256", JSON.stringify(identity)).slice(0, 32)}.journal`);
    const text = (await readFile(path, "latin1").catch(ignoring("ENOENT"))) ?? "";
    const format = HEADER.exec(text)?.[1];
    if (format === undefined) await rm(path, { force: true });
    else refuseNewerFormat(path, Number(format), FORMAT);
    // The bare newline ends a line that a crash cut short.
    await appendFile(path, format === undefined ? `keepsweep-put-journal ${FORMAT}\n` : "\n", { mode: 0o600 });
    const earlier = new Map<string, SizedLocator>();
    for (const line of format === undefined ? [] : text.split("\n")) {
      const locator = tryParseLocator(line);
      if (locator && isSized(locator)) earlier.set(locator.id.name, locator);
    }
    return new ResumeFile(path, earlier);
  }

  /** What an earlier run was given for this block. Its signature may have expired since. */
  find(id: BlockId): SizedLocator | undefined {
    return this.earlier.get(id.name);
  }

  async record(locator: SizedLocator): Promise<void> {
    // A lost line costs one block's upload after an interruption, which is no reason to stop this one.
    await appendFile(this.path, `${formatLocator(locator)}\n`, { mode: 0o600 }).catch(() => {});
  }

  async remove(): Promise<void> {
    await rm(this.path, { force: true }).catch(() => {});
  }
}

async function removeAbandoned(folder: string): Promise<void> {
  for (const name of (await readdir(folder)).filter(isJournalName)) {
    const stats = await stat(join(folder, name)).catch(ignoring("ENOENT"));
    if (stats && stats.mtimeMs < Date.now() - ABANDONED_AFTER_MS) await rm(join(folder, name), { force: true });
  }
}
