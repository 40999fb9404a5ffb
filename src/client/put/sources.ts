import { constants, createReadStream, fstatSync, type Stats } from "node:fs";
import { access, lstat, readdir, stat } from "node:fs/promises";
import { basename, resolve } from "node:path";
import { KeepsweepError, quote } from "../../base/error.js";
import { MAX_PATH_BYTES } from "../../format/manifest/grammar.js";
import {
  type BytePath,
  baseName,
  bytePath,
  escapeName,
  joinPath,
  parentPath,
  pathBytes,
  pathText,
} from "../../format/manifest/path.js";
import { cannot, quotePath, readInto, withFile } from "../transfer/local-file.js";
import { FILES_AT_ONCE, inParallel } from "../transfer/parallel.js";
import { blocksFor, type SourceFile } from "./packing.js";

const MAX_ENTRIES = 1_000_000;
/** The catalog takes requests of 128 MiB. The rest is room for what the estimate misses. */
const MAX_MANIFEST_BYTES = 120 * 1024 * 1024;
const LOCATOR_BYTES = 120;
const SEGMENT_BYTES = 16;

/** A local file or folder, or one file's content under a path of the caller's choice. */
export type Source =
  string | { readonly name: string; readonly content: string | Uint8Array | AsyncIterable<Uint8Array> };

/** Something in a folder that a manifest can't hold. */
export interface Skipped {
  readonly path: string;
  readonly kind: "symbolic link" | "named pipe" | "socket" | "device";
}

/** A file that can be read only once, and whose size is unknown until then. */
export interface SourceStream {
  readonly path: BytePath;
  open(): AsyncIterable<Uint8Array>;
}

export interface Survey {
  /** In packing order: each folder's files by name, then its folders. */
  readonly files: SourceFile[];
  readonly streams: SourceStream[];
  readonly emptyFolders: BytePath[];
  readonly skipped: Skipped[];
}

export function sourceName(source: Source): string {
  return typeof source === "string" ? basename(resolve(source)) : source.name;
}

/** Lists what is to be stored, and finds what can't be read before anything is sent. A lone folder gives its contents. */
export async function surveySources(sources: readonly Source[], signal?: AbortSignal): Promise<Survey> {
  const survey: Survey = { files: [], streams: [], emptyFolders: [], skipped: [] };
  if (sources.length > 1 || typeof sources[0] !== "string") checkNames(sources.map(sourceName));
  for (const source of sources) {
    const path = bytePath(sourceName(source));
    if (typeof source !== "string") {
      addContent(survey, path, source.content);
      continue;
    }
    const local = bytePath(source);
    const stats = await stat(source).catch(cannot("read", local));
    if (stats.isDirectory()) await addTree(survey, local, sources.length > 1 ? path : bytePath(""), signal);
    else if (stats.isFile()) survey.files.push(await localFile(local, stats, path, path));
    else if (stats.isFIFO()) survey.streams.push({ path, open: () => createReadStream(source) });
    else throw new KeepsweepError("invalid", `${quote(source)} is a ${kindOf(stats)}: pipe its bytes into \`put -\``);
  }
  if (estimateManifestBytes(survey) <= MAX_MANIFEST_BYTES) return survey;
  throw new KeepsweepError(
    "too_large",
    "the list of these files would be over 120 MiB: store them as several collections",
  );
}

function estimateManifestBytes({ files, emptyFolders }: Survey): number {
  const spelled = (path: BytePath) => Buffer.byteLength(JSON.stringify(escapeName(path)));
  const folders = new Set(emptyFolders);
  let bytes = 0;
  for (const { path, size } of files) {
    folders.add(parentPath(path));
    bytes += spelled(baseName(path)) + SEGMENT_BYTES + LOCATOR_BYTES * blocksFor(size);
  }
  for (const folder of folders) bytes += spelled(folder) + LOCATOR_BYTES;
  return bytes;
}

function checkNames(names: readonly string[]): void {
  const seen = new Set<string>();
  const clash = (name: string) =>
    new KeepsweepError("invalid", `two sources would be stored as ${quote(name)}: store a folder that holds both`);
  for (const name of names) {
    if (/(?:^|\/)\.{0,2}(?:\/|$)|\0/.test(name) || Buffer.byteLength(name) > MAX_PATH_BYTES) {
      throw new KeepsweepError("invalid", `${quote(name)} can't name a file: use a relative path without "." or ".."`);
    }
    if (seen.has(name)) throw clash(name);
    seen.add(name);
  }
  for (const name of names) {
    for (let folder = parentPath(bytePath(name)); folder !== ""; folder = parentPath(folder)) {
      if (seen.has(pathText(folder))) throw clash(pathText(folder));
    }
  }
}

function addContent(survey: Survey, path: BytePath, content: Exclude<Source, string>["content"]): void {
  if (typeof content !== "string" && !(content instanceof Uint8Array)) {
    survey.streams.push({ path, open: () => content });
    return;
  }
  const bytes = typeof content === "string" ? Buffer.from(content) : content;
  const read = async (into: Buffer, position: number) => into.set(bytes.subarray(position, position + into.length));
  survey.files.push({ path, packingName: path, size: bytes.length, read });
}

async function addTree(survey: Survey, root: BytePath, prefix: BytePath, signal?: AbortSignal): Promise<void> {
  const base = root.replace(/(?<=.)\/+$/, "") as BytePath;
  const pending = [bytePath("")];
  for (let folder = pending.pop(); folder !== undefined; folder = pending.pop()) {
    const localFolder = joinPath(base, folder);
    const names = await readdir(pathBytes(localFolder), "latin1").catch(cannot("read", localFolder));
    if (survey.files.length + survey.emptyFolders.length + survey.skipped.length + names.length > MAX_ENTRIES) {
      throw new KeepsweepError("too_large", "there are over 1,000,000 files: store them as several collections");
    }
    const paths = names.sort().map((name) => joinPath(folder, name as BytePath));
    const found: (SourceFile | Skipped | BytePath)[] = new Array(paths.length);
    await inParallel(paths.entries(), FILES_AT_ONCE, async ([at, below]) => {
      signal?.throwIfAborted();
      const local = joinPath(base, below);
      const stats = await lstat(pathBytes(local)).catch(cannot("read", local));
      if (stats.isFile()) found[at] = await localFile(local, stats, joinPath(prefix, below), below);
      else found[at] = stats.isDirectory() ? below : { path: pathText(local), kind: kindOf(stats) };
    });
    const folders: BytePath[] = [];
    const filesBefore = survey.files.length;
    for (const entry of found) {
      if (typeof entry === "string") folders.push(entry);
      else if ("kind" in entry) survey.skipped.push(entry);
      else survey.files.push(entry);
    }
    const path = joinPath(prefix, folder);
    if (path !== "" && folders.length === 0 && survey.files.length === filesBefore) survey.emptyFolders.push(path);
    for (const below of folders.reverse()) pending.push(below);
  }
}

function kindOf(stats: Stats): Skipped["kind"] {
  if (stats.isSymbolicLink()) return "symbolic link";
  if (stats.isFIFO()) return "named pipe";
  return stats.isSocket() ? "socket" : "device";
}

async function localFile(local: BytePath, stats: Stats, path: BytePath, packingName: BytePath): Promise<SourceFile> {
  await access(pathBytes(local), constants.R_OK).catch(cannot("read", local));
  return new LocalFile(local, path, packingName, stats.size, stats.mtimeMs, stats.ino);
}

class LocalFile implements SourceFile {
  constructor(
    private readonly local: BytePath,
    readonly path: BytePath,
    readonly packingName: BytePath,
    readonly size: number,
    private readonly mtimeMs: number,
    private readonly inode: number,
  ) {}

  async read(into: Buffer, position: number): Promise<void> {
    // Without O_NONBLOCK, a named pipe that has taken the file's place would block for ever.
    const unchanged = await withFile(this.local, constants.O_RDONLY | constants.O_NONBLOCK, async (file) => {
      if ((await readInto(file, into, position)) < into.length) return false;
      // Files such as those in /proc hold more than their size says.
      if (position + into.length === this.size && (await readInto(file, Buffer.allocUnsafe(1), this.size))) {
        return false;
      }
      const { size, mtimeMs, ino } = fstatSync(file);
      return size === this.size && mtimeMs === this.mtimeMs && ino === this.inode;
    }).catch(cannot("read", this.local));
    if (unchanged) return;
    throw new KeepsweepError(
      "failed",
      `${quotePath(this.local)} changed while it was being stored: run this again when nothing writes to it`,
    );
  }
}
