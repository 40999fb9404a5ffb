import { Level } from "level";
import { hasCode, KeepsweepError, messageOf } from "../../base/error.js";
import { makeFolder } from "./disk.js";
import { openDurably } from "./level-folder.js";

export type Database = Level<string, Buffer>;

interface LevelOptions {
  readonly compression?: boolean;
  /** Rebuilds a database that is too corrupt to open from what is left. Only for contents that prove themselves, or decide nothing. */
  readonly repair?: boolean;
}

/** Throws `unavailable` if another process has the folder open, and `failed` for anything else. */
export async function openLevel(folder: string, { repair, ...options }: LevelOptions = {}): Promise<Database> {
  await makeFolder(folder, 0o700);
  try {
    return await openDurably(folder, async () => {
      const database = new Level<string, Buffer>(folder, { valueEncoding: "buffer", ...options });
      await database.open();
      return database;
    });
  } catch (error) {
    const cause = error instanceof Error ? (error.cause ?? error) : error;
    if (hasCode(cause, "LEVEL_LOCKED")) {
      throw new KeepsweepError(
        "unavailable",
        `${folder} is in use by another process: stop it, or use another DataDir`,
      );
    }
    if (repair && hasCode(cause, "LEVEL_CORRUPTION")) {
      await (Level as unknown as { repair(folder: string): Promise<void> }).repair(folder);
      return openLevel(folder, options);
    }
    throw new KeepsweepError("failed", `can't open ${folder}: ${messageOf(cause)}`, { cause });
  }
}
