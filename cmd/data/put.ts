import { accessSync, constants, mkdirSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import { formatBytes, formatCount } from "../../src/base/bytes.js";
import { messageOf } from "../../src/base/error.js";
import { collectionId } from "../../src/client/api/collections.js";
import type { PutOptions } from "../../src/client/index.js";
import { HASH_NAMES } from "../../src/format/block/block-id.js";
import { withClient } from "../cli/client.js";
import { type ClientFlags, defineClient } from "../cli/connect.js";
import { parsedBy } from "../cli/define.js";
import { standardInput } from "../cli/input.js";
import { remark, remarkOnEach, report } from "../cli/output.js";
import { asDuration } from "../cli/retention.js";
import { watchTransfer } from "../cli/transfer.js";

interface Flags
  extends ClientFlags,
    Pick<PutOptions, "name" | "workspace" | "category" | "expiresIn" | "hash" | "update" | "replication"> {
  readonly storageClass?: string[];
  readonly property?: Record<string, string>;
  readonly stdinName: string;
}

export function register(program: Command): void {
  const expiresIn = new Option(
    "--expires-in <duration>",
    "trash it this long after it is made, such as 90d; 0 is never",
  )
    .argParser(asDuration)
    .conflicts("update");
  defineClient(program, "put", "Store files and folders as a collection.", "keepsweep put photos/ --name holiday")
    .argument("<path...>", "files and folders; - is standard input")
    .option("--name <name>", "the collection's name (default: the first path's, made unique)")
    .option("--workspace <workspace>", "a workspace's name or UUID (default: your home)")
    .option("--category <category>", "its category, for retention policies")
    .addOption(expiresIn)
    .option("--property <key=value>", "set a property; may be repeated", addProperty)
    .option("--update <id>", "replace this collection's content, and keep the old as a version", parsedBy(collectionId))
    .option("--replication <count>", "replicas of each block (default: the cluster's)", parseReplication)
    .option("--storage-class <class>", "store it in this class; may be repeated", addClasses)
    .addOption(
      new Option("--hash <hash>", "Arvados clients read md5 only (default: the cluster's)").choices(HASH_NAMES),
    )
    .option("--stdin-name <name>", "the file name for standard input", "stdin")
    .action(run);
}

async function run(paths: string[], flags: Flags): Promise<void> {
  const sources = paths.map((path) => (path === "-" ? { name: flags.stdinName, content: standardInput() } : path));
  const options = { ...flags, storageClasses: flags.storageClass, properties: flags.property };
  const result = await withClient(flags, (client) =>
    watchTransfer((transfer) => client.put(sources, { ...options, ...transfer, journalFolder: journalFolder() })),
  );
  const { collection, skipped, sentBytes, reusedBytes } = result;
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

function journalFolder(): string | undefined {
  const folder = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "keepsweep");
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    accessSync(folder, constants.W_OK);
    return folder;
  } catch (error) {
    remark(`If this is interrupted it will start over (${messageOf(error)}): set XDG_CACHE_HOME to a writable folder.`);
    return undefined;
  }
}

function addProperty(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const at = text.indexOf("=");
  if (at < 1) throw new InvalidArgumentError("write it as KEY=VALUE");
  return { ...earlier, [text.slice(0, at)]: text.slice(at + 1) };
}

function addClasses(text: string, earlier: string[] = []): string[] {
  return [...new Set([...earlier, ...text.split(",").map((name) => name.trim())])];
}

function parseReplication(text: string): number {
  if (/^(?:[1-9]\d?|100)$/.test(text.trim())) return Number(text);
  throw new InvalidArgumentError("it must be a whole number from 1 to 100");
}
