import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import type { Command } from "commander";
import { hasCode, KeepsweepError, messageOf } from "../../src/base/error.js";
import type { RestoreResult } from "../../src/format/api/status.js";
import { decodeBackup } from "../../src/format/wire/backup.js";
import { type ClientFlags, defineClient, route, withCatalog } from "../cli/connect.js";
import { report } from "../cli/output.js";

export function register(program: Command): void {
  defineClient(program, "restore", "Put a backup in place of the running catalog.", "keepsweep restore catalog.backup")
    .argument("<file>", "written by `keepsweep backup`, from either store")
    .option("--replace", "even if the catalog is not empty; its machine keeps a backup of what was there")
    .action(async (file: string, flags: ClientFlags & { replace?: boolean }) => {
      await checkStart(file);
      const result = await withCatalog(flags, async (catalog) => {
        // Finds a catalog that is up, and tries the token, since the file can be sent only once.
        await catalog.json("GET", "/arvados/v1/users/current");
        const call = { query: { replace: flags.replace }, body: createReadStream(file), timeoutMs: 0 };
        return catalog.json<RestoreResult>("POST", route("restore"), call);
      });
      report(flags, result, function* ({ previous }) {
        yield `Restored the catalog from ${file}.`;
        if (previous) yield `What it held before is in ${previous}, on the catalog's machine.`;
        yield "Nothing is trashed until you check `keepsweep gc --dry-run` and run `keepsweep gc --accept`.";
      });
    });
}

/** Refuses the wrong file before any of it is sent. The catalog checks the rest. */
async function checkStart(file: string): Promise<void> {
  try {
    if (!(await stat(file)).isFile()) throw new Error("it is not an ordinary file");
    for await (const _ of decodeBackup(createReadStream(file))) return;
  } catch (error) {
    const reason = hasCode(error, "ENOENT") ? "there is no such file: check the path" : messageOf(error);
    throw new KeepsweepError("invalid", `can't restore ${file}: ${reason}`);
  }
}
