import { type BigIntStats, lstatSync, readdirSync, readFileSync, statSync } from "node:fs";
import { KeepsweepError } from "../../base/error.js";
import { decodeText } from "../../base/text.js";
import { type BytePath, bytePath, joinPath, pathBytes, TOP } from "../../format/manifest/path.js";
import { fileError, quotePath } from "../transfer/local-file.js";
import { breathe } from "../transfer/parallel.js";
import { Excludes } from "./excludes.js";
import { isJournalName } from "./resume-file.js";

const IGNORE_FILE = bytePath(".keepsweepignore");
const MAX_IGNORE_BYTES = 1024 * 1024;

export interface WalkOptions {
  /** Lines of a gitignore file, for the top of each folder that is given. They overrule `.keepsweepignore` files. The default is none. */
  readonly exclude?: readonly string[];
  /** Store the mount points of other file systems as empty folders. The default is false. */
  readonly oneFileSystem?: boolean;
  /** A folder in which to note the blocks that were written, so that a run that fails can be taken up again. The default is to keep no notes. */
  readonly journalFolder?: string;
  readonly signal?: AbortSignal;
}

/** Something in a folder that a collection can't hold. */
export interface Skipped {
  readonly path: string;
  readonly kind: "symbolic link" | "named pipe" | "socket" | "device";
}

/** Paths are below the top of the walk. */
export interface Visitor {
  /** Its other entries follow by name, and then its folders. */
  folder(path: BytePath, stats: BigIntStats): void;
  entry(path: BytePath, stats: BigIntStats): void;
  /** The walk goes on without it, unless this throws. */
  unreadable(path: BytePath, error: KeepsweepError): void;
}

export function kindOf(stats: BigIntStats): Skipped["kind"] {
  if (stats.isSymbolicLink()) return "symbolic link";
  if (stats.isFIFO()) return "named pipe";
  return stats.isSocket() ? "socket" : "device";
}

/** Visits what is in a folder and is not excluded. It follows no link but `root`, and fails if it can't read that. */
export async function walk(root: BytePath, options: WalkOptions, visitor: Visitor): Promise<void> {
  function attempt<T>(path: BytePath, read: (local: Buffer) => T, matters = () => true): T | undefined {
    const local = joinPath(root, path);
    try {
      return read(pathBytes(local));
    } catch (error) {
      if (path === TOP) throw fileError("read", local, error);
      if (matters()) visitor.unreadable(path, fileError("read", local, error));
      return undefined;
    }
  }
  const journals = options.journalFolder && statSync(options.journalFolder, { bigint: true, throwIfNoEntry: false });
  const pending = [{ folder: TOP, excludes: Excludes.of(options.exclude) }];
  let device: bigint | undefined;
  for (let next = pending.pop(); next; next = pending.pop()) {
    const { folder } = next;
    await breathe();
    const opened = attempt(folder, (local) => {
      const stats = (folder === TOP ? statSync : lstatSync)(local, { bigint: true });
      if (!stats.isDirectory()) throw new Error("it is no longer a folder: run this again");
      device ??= stats.dev;
      const isForeign = options.oneFileSystem && stats.dev !== device;
      return { stats, names: isForeign ? [] : (readdirSync(local, "latin1").sort() as BytePath[]) };
    });
    if (!opened) continue;
    const { stats, names } = opened;
    visitor.folder(folder, stats);
    const lines = names.includes(IGNORE_FILE) && attempt(joinPath(folder, IGNORE_FILE), readIgnoreFile);
    const excludes = lines ? next.excludes.withFile(folder, lines) : next.excludes;
    // A journal changes while its own upload runs.
    const holdsJournals = journals && journals.dev === stats.dev && journals.ino === stats.ino;
    const folders: BytePath[] = [];
    for (const name of names) {
      await breathe();
      options.signal?.throwIfAborted();
      if (holdsJournals && isJournalName(name)) continue;
      const path = joinPath(folder, name);
      const found = attempt(path, inspect, () => !excludes.has(path, false));
      if (!found || excludes.has(path, found.isDirectory())) continue;
      if (found.isDirectory()) folders.push(path);
      else visitor.entry(path, found);
    }
    for (const below of folders.reverse()) pending.push({ folder: below, excludes });
  }
}

const inspect = (local: Buffer) => lstatSync(local, { bigint: true });

function readIgnoreFile(local: Buffer): string | undefined {
  const [stats, shown] = [lstatSync(local), quotePath(bytePath(local))];
  if (!stats.isFile()) return undefined;
  if (stats.size <= MAX_IGNORE_BYTES) return decodeText(readFileSync(local), shown);
  throw new KeepsweepError("too_large", `${shown} is over 1 MiB: use fewer, wider patterns`);
}
