import { createReadStream, existsSync } from "node:fs";
import { stat } from "node:fs/promises";
import { dirname } from "node:path";
import { buffer } from "node:stream/consumers";
import type { Command } from "commander";
import { formatBytes } from "../../src/base/bytes.js";
import { ignoring, KeepsweepError, messageOf } from "../../src/base/error.js";
import { BACKUP_MAGIC, DOUBTED_HEADER, decodeBackup } from "../../src/format/wire/backup.js";
import { replaceFile } from "../../src/service/storage/disk.js";
import { type ClientFlags, defineClient, route, withCatalog } from "../cli/connect.js";
import { remark, report } from "../cli/output.js";

export function register(program: Command): void {
  defineClient(program, "backup", "Copy the catalog to a file, while it runs.", "keepsweep backup catalog.backup")
    .argument("<file>", "a new file, or an earlier backup, which is replaced once the new one is whole")
    .option("--salvage", "from a damaged catalog: keep every sound row, and leave out what `keepsweep check` names")
    .action(async (file: string, flags: ClientFlags & { salvage?: boolean }) => {
      await refuseOtherFile(file, flags.salvage);
      const result = { file, entries: 0, bytes: 0 };
      await withCatalog(flags, async (catalog) => {
        const { body, headers } = await catalog.send("GET", route("backup"), {
          query: { salvage: flags.salvage },
          timeoutMs: 0,
        });
        // The body may fail, or be dropped, while nothing is reading it.
        body.on("error", () => {});
        if (headers[DOUBTED_HEADER]) {
          const doubt = "this catalog was restored, emptied or replaced, and nobody has accepted it";
          if (existsSync(file))
            throw new KeepsweepError(
              "failed",
              `${doubt}, so ${file} is as it was: see \`keepsweep status\`, or choose a new name`,
            );
          remark(`Warning: ${doubt}. It may lack collections: see \`keepsweep status\`.`);
        }
        await replaceFile(file, checked(body, result)).catch((error) => {
          throw new KeepsweepError("failed", `the backup failed, and ${file} is as it was: ${messageOf(error)}`);
        });
      });
      report(flags, result, () => [
        `Wrote ${file} (${formatBytes(result.bytes)}). It holds the catalog, not the blocks.`,
      ]);
    });
}

async function refuseOtherFile(file: string, salvaging = false): Promise<void> {
  if (!(await stat(dirname(file)).catch(ignoring("ENOENT")))?.isDirectory()) {
    throw new KeepsweepError("invalid", `there is no folder ${dirname(file)}: create it first`);
  }
  const found = await stat(file).catch(ignoring("ENOENT"));
  if (!found) return;
  if (salvaging)
    throw new KeepsweepError("invalid", `${file} exists, and may hold what a salvage lacks: choose a new name`);
  const start = found.isFile() && String(await buffer(createReadStream(file, { end: BACKUP_MAGIC.length - 1 })));
  if (start === "" || start === BACKUP_MAGIC) return;
  throw new KeepsweepError("invalid", `${file} exists and is not a backup: choose another name`);
}

/** Passes a backup on, and throws unless it is whole. */
async function* checked(source: AsyncIterable<Buffer>, totals: { entries: number; bytes: number }) {
  const arrived: Buffer[] = [];
  async function* noting() {
    for await (const chunk of source) {
      totals.bytes += chunk.length;
      arrived.push(chunk);
      yield chunk;
    }
  }
  for await (const _ of decodeBackup(noting())) {
    totals.entries++;
    if (arrived.length > 0) yield* arrived.splice(0);
  }
  yield* arrived;
}
