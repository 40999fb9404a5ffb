import { accessSync, type BigIntStats, constants, readlinkSync, realpathSync, statSync } from "node:fs";
import { basename, resolve } from "node:path";
import { KeepsweepError, quote } from "../../base/error.js";
import { type BytePath, baseName, bytePath, joinPath, pathBytes, pathText, TOP } from "../../format/manifest/path.js";
import type { Attributes, ListedFile } from "../../format/snapshot/listing.js";
import { MAX_ENTRIES } from "../../format/snapshot/metadata.js";
import { kindOf, type Skipped, type WalkOptions, walk } from "../put/walk.js";
import { fileError } from "../transfer/local-file.js";
import { FileTable } from "./file-table.js";
import type { Previous } from "./previous.js";

/** The catalog's limit for all of a manifest's paths, less room for the metadata's. */
const MAX_BYTES_OF_PATHS = 255 * 1024 * 1024;

/** What a folder holds now. The files that look as they did in the previous snapshot are `stored` already. */
export interface Survey {
  readonly table: FileTable;
  readonly skipped: Skipped[];
  /** What vanished or can't be read, with the reason, by its path in the snapshot. */
  readonly leftOut: Map<BytePath, string>;
  localPath(path: BytePath): BytePath;
}

export interface SurveyOptions extends WalkOptions {
  /** Read every file, also those whose size, mtime, ctime and inode are the same. The default is false. */
  readonly reread?: boolean;
}

function attributesOf({ mode, uid, gid, mtimeNs }: BigIntStats): Attributes {
  return { mode: Number(mode) & 0o7777, uid: Number(uid), gid: Number(gid), mtimeNs };
}

export function listedFile(name: BytePath, stats: BigIntStats, digest: string | undefined): ListedFile {
  const { mode, uid, gid, mtimeNs } = attributesOf(stats);
  const [size, device] = [Number(stats.size), stats.nlink > 1n ? stats.dev : undefined];
  return {
    kind: "file",
    name,
    mode,
    uid,
    gid,
    mtimeNs,
    size,
    ctimeNs: stats.ctimeNs,
    inode: stats.ino,
    device,
    digest,
  };
}

export async function surveyPath(source: string, previous: Previous | undefined, options: SurveyOptions) {
  const { root, stats } = openSource(source);
  const localPath = (path: BytePath) => (stats.isFile() ? root : joinPath(root, path));
  const survey: Survey = { table: new FileTable(), skipped: [], leftOut: new Map(), localPath };
  const { table, skipped, leftOut } = survey;
  let [entries, pathsBytes] = [0, 0];

  function count(path: BytePath): void {
    pathsBytes += path.length;
    if (++entries < MAX_ENTRIES && pathsBytes < MAX_BYTES_OF_PATHS) return;
    throw new KeepsweepError(
      "too_large",
      "there are over 3,000,000 files, or 255 MiB of paths: make a series of each of several folders",
    );
  }

  function addFile(path: BytePath, found: BigIntStats): void {
    const oldRow = previous?.rowOf(path);
    if (!previous || oldRow === undefined) return void table.add(listedFile(baseName(path), found, undefined));
    const old = previous.table.get(oldRow);
    const hasOldSize = old.size === Number(found.size);
    const row = table.add(listedFile(old.name, found, hasOldSize ? old.digest : undefined));
    if (hasOldSize) table.setExtents(row, previous.table.extents(oldRow));
    const isSame =
      hasOldSize && old.mtimeNs === found.mtimeNs && old.ctimeNs === found.ctimeNs && old.inode === found.ino;
    table.setState(row, isSame && !options.reread ? "stored" : "changed");
  }

  function addLink(path: BytePath, found: BigIntStats): void {
    try {
      const target = readlinkSync(pathBytes(localPath(path)), "latin1") as BytePath;
      table.folders.at(-1)?.links.push({ kind: "link", name: baseName(path), ...attributesOf(found), target });
    } catch (error) {
      leftOut.set(path, fileError("read", localPath(path), error).message);
    }
  }

  if (stats.isFile()) {
    table.addFolder(TOP, undefined);
    addFile(bytePath(basename(resolve(source))), stats);
    return survey;
  }
  await walk(root, options, {
    folder(path, found) {
      count(path);
      table.addFolder(path, attributesOf(found));
    },
    entry(path, found) {
      count(path);
      if (found.isFile()) addFile(path, found);
      else if (found.isSymbolicLink()) addLink(path, found);
      else skipped.push({ path: pathText(localPath(path)), kind: kindOf(found) });
    },
    unreadable: (path, { message }) => void leftOut.set(path, message),
  });
  return survey;
}

/** Follows a link that it is given. */
function openSource(source: string): { root: BytePath; stats: BigIntStats } {
  try {
    const stats = statSync(source, { bigint: true });
    accessSync(source, constants.R_OK);
    if (stats.isDirectory() || stats.isFile()) return { root: bytePath(realpathSync.native(source, "buffer")), stats };
    throw new KeepsweepError("invalid", `${quote(source)} is a ${kindOf(stats)}: pipe its bytes into \`put -\``);
  } catch (error) {
    throw fileError("read", bytePath(source), error);
  }
}
