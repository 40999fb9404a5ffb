import type { Command } from "commander";
import { formatBytes, formatCount } from "../../src/base/bytes.js";
import type { SnapshotPreview, SnapshotResult } from "../../src/client/index.js";
import { withClient } from "../cli/client.js";
import { defineClient } from "../cli/connect.js";
import { remark, remarkOnEach, report, table } from "../cli/output.js";
import { watchTransfer } from "../cli/transfer.js";
import { addStoringFlags, type StoringFlags, storingOptions } from "./storing.js";

const INCOMPLETE_STATUS = 3;

interface Flags extends StoringFlags {
  readonly series?: string;
  readonly reread?: boolean;
  readonly dryRun?: boolean;
}

export function register(program: Command): void {
  const description = `Store a folder with its modes, times and links, at the cost of what changed. Exits with ${INCOMPLETE_STATUS} if something was left out.`;
  const command = defineClient(program, "snapshot", description, "keepsweep snapshot ~/work --exclude node_modules/")
    .argument("<path>", "a folder or a file")
    .option("--series <series>", "the series that it continues (default: HOST:PATH)")
    .option("--name <name>", "the collection's name (default: the path's last part, and the time)")
    .option("--category <category>", "its category, for retention policies (default: snapshot)")
    .option("--reread", "read every file, also those that look unchanged")
    .option("--dry-run", "list the files that would be read, and store nothing");
  addStoringFlags(command).action((path: string, flags: Flags) =>
    withClient(flags, async (client) => {
      const options = storingOptions(flags);
      if (flags.dryRun) showPreview(await client.previewSnapshot(path, options), flags);
      else showResult(await watchTransfer((transfer) => client.snapshot(path, { ...options, ...transfer })), flags);
    }),
  );
}

const amount = (files: number, bytes: number) => `${formatCount(files, "file")}, ${formatBytes(bytes)}`;

function remarkOnOmissions({ skipped, leftOut }: SnapshotPreview | SnapshotResult): void {
  remarkOnEach("Not stored", skipped, ({ path, kind }) => `${path} is a ${kind}`);
  for (const { reason } of leftOut) remark(`Left out: ${reason}`);
  if (leftOut.length > 0) process.exitCode = INCOMPLETE_STATUS;
}

function showPreview(preview: SnapshotPreview, flags: Flags): void {
  const { toRead, leftOut, ...rest } = preview;
  remarkOnOmissions(preview);
  report(flags, { ...rest, to_read: toRead, left_out: leftOut }, () =>
    table(toRead.map(({ change, size, path }) => [change, size, path])),
  );
  const bytes = toRead.reduce((sum, { size }) => sum + size, 0);
  remark(
    `Would store ${amount(rest.files, rest.bytes)}, and read ${amount(toRead.length, bytes)}. Nothing was stored.`,
  );
}

function showResult(result: SnapshotResult, flags: Flags): void {
  const { collection, leftOut, changedWhileRead, readFiles, readBytes, sentBytes, ...rest } = result;
  remarkOnOmissions(result);
  remarkOnEach("Warning", changedWhileRead, (path) => `${path} kept changing, and is stored as it was last read`);
  const kind = leftOut.length > 0 ? "An incomplete snapshot" : "A snapshot";
  remark(`${kind} of ${amount(rest.files, rest.bytes)}, is saved in the series ${JSON.stringify(rest.series)}.`);
  remark(`Read ${amount(readFiles, readBytes)}, and sent ${formatBytes(sentBytes)}.`);
  const counts = { read_files: readFiles, read_bytes: readBytes, sent_bytes: sentBytes };
  const troubles = { left_out: leftOut, changed_while_read: changedWhileRead };
  report(flags, { ...collection, ...rest, ...counts, ...troubles }, ({ uuid }) => [uuid]);
}
