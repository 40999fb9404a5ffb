import { accessSync, constants, mkdirSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { type Command, InvalidArgumentError, Option } from "commander";
import { messageOf } from "../../src/base/error.js";
import type { PutOptions } from "../../src/client/index.js";
import { readTextFile } from "../../src/config/text-file.js";
import { HASH_NAMES } from "../../src/format/block/block-id.js";
import type { ClientFlags } from "../cli/connect.js";
import { remark } from "../cli/output.js";
import { asDuration } from "../cli/retention.js";

/** The flags that `put` and `snapshot` share. */

const MAX_EXCLUDE_FILE_BYTES = 1024 * 1024;

export interface StoringFlags
  extends ClientFlags,
    Pick<
      PutOptions,
      "name" | "workspace" | "category" | "expiresIn" | "hash" | "replication" | "exclude" | "oneFileSystem"
    > {
  readonly storageClass?: string[];
  readonly property?: Record<string, string>;
  readonly excludeFrom?: string[];
}

const addOne = (text: string, earlier: string[] = []) => [...earlier, text];

export function addStoringFlags(command: Command): Command {
  return command
    .option("--workspace <workspace>", "a workspace's name or UUID (default: your home)")
    .option("--expires-in <duration>", "trash it this long after it is made, such as 90d; 0 is never", asDuration)
    .option("--property <key=value>", "set a property; may be repeated", addProperty)
    .option("--exclude <pattern>", "leave out what matches, by gitignore's rules; may be repeated", addOne)
    .option("--exclude-from <file>", "take such patterns from a file; may be repeated", addOne)
    .option("--one-file-system", "don't enter other file systems")
    .option("--replication <count>", "replicas of each block (default: the cluster's)", parseReplication)
    .option("--storage-class <class>", "store it in this class; may be repeated", addClasses)
    .addOption(
      new Option("--hash <hash>", "Arvados clients read md5 only (default: the cluster's)").choices(HASH_NAMES),
    );
}

export function storingOptions<Flags extends StoringFlags>(flags: Flags) {
  const { storageClass, property, exclude = [], excludeFrom = [] } = flags;
  const lines = excludeFrom.flatMap((file) => readTextFile(file, MAX_EXCLUDE_FILE_BYTES).split("\n"));
  return {
    ...flags,
    storageClasses: storageClass,
    properties: property,
    exclude: [...lines, ...exclude],
    journalFolder: journalFolder(),
  };
}

function journalFolder(): string | undefined {
  try {
    const folder = join(process.env.XDG_CACHE_HOME || join(homedir(), ".cache"), "keepsweep");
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
