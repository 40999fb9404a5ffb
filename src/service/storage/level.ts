import { Level } from "level";
import { hasCode, KeepsweepError, messageOf } from "../../base/error.js";
import { makeFolder } from "./disk.js";
import { openDurably } from "./level-folder.js";

export type Database = Level<string, Buffer>;

/** Throws `unavailable` if another process has the folder open, and `failed` for anything else. */
export async function openLevel(folder: string, options: { compression?: boolean } = {}): Promise<Database> {
  await makeFolder(folder, 0o700);
  try {
    return await openDurably(folder, async () => {
      const database = new Level<string, Buffer>(folder, { valueEncoding: "buffer", ...options });
      await database.open();
      return database;
    });
  } catch (error) {
    const cause = (error as Error).cause ?? error;
    if (hasCode(cause, "LEVEL_LOCKED")) {
      throw new KeepsweepError(
        "unavailable",
        `${folder} is in use by another process: stop it, or use another DataDir`,
      );
    }
    throw new KeepsweepError("failed", `can't open ${folder}: ${messageOf(cause)}`, { cause });
  }
}
