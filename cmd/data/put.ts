import { type Command, Option } from "commander";
import { formatBytes, formatCount } from "../../src/base/bytes.js";
import { withClient } from "../cli/client.js";
import { defineClient } from "../cli/connect.js";
import { standardInput } from "../cli/input.js";
import { remark, remarkOnEach, report } from "../cli/output.js";
import { asCollection } from "../cli/retention.js";
import { watchTransfer } from "../cli/transfer.js";
import { addStoringFlags, type StoringFlags, storingOptions } from "./storing.js";

interface Flags extends StoringFlags {
  readonly update?: string;
  readonly stdinName: string;
}

export function register(program: Command): void {
  const update = new Option("--update <id>", "replace this collection's content, and keep the old as a version");
  const example = "keepsweep put photos/ --name holiday";
  const command = defineClient(program, "put", "Store files and folders as a collection.", example)
    .argument("<path...>", "files and folders; - is standard input")
    .option("--name <name>", "the collection's name (default: the first path's, made unique)")
    .option("--category <category>", "its category, for retention policies")
    .addOption(update.argParser(asCollection).conflicts("expiresIn"))
    .option("--stdin-name <name>", "the file name for standard input", "stdin");
  addStoringFlags(command).action(run);
}

async function run(paths: string[], flags: Flags): Promise<void> {
  const sources = paths.map((path) => (path === "-" ? { name: flags.stdinName, content: standardInput() } : path));
  const { collection, skipped, sentBytes, reusedBytes } = await withClient(flags, (client) =>
    watchTransfer((transfer) => client.put(sources, { ...storingOptions(flags), ...transfer })),
  );
  const { manifest_text: _signed, ...record } = collection;
  remarkOnEach("Not stored", skipped, ({ path, kind }) => `${path} is a ${kind}`);
  if (paths.includes("-") && !process.stdin.readableDidRead) {
    remark("Warning: standard input was empty. If a command was piped in, check that it succeeded.");
  }
  const amount = `${formatCount(collection.file_count, "file")}, ${formatBytes(collection.file_size_total)}`;
  const reused = reusedBytes > 0 ? ` (${formatBytes(reusedBytes)} needed no sending)` : "";
  remark(`Stored ${amount}${reused}, as ${JSON.stringify(collection.name)}.`);
  report(flags, { ...record, skipped, sent_bytes: sentBytes, reused_bytes: reusedBytes }, ({ uuid }) => [uuid]);
}
