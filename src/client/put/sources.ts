import { accessSync, type BigIntStats, constants, createReadStream, fstatSync } from "node:fs";
import { stat } from "node:fs/promises";
import { basename, resolve } from "node:path";
import { KeepsweepError, quote } from "../../base/error.js";
import { MAX_PATH_BYTES } from "../../format/manifest/grammar.js";
import {
  type BytePath,
  baseName,
  bytePath,
  joinPath,
  parentPath,
  pathBytes,
  pathText,
  TOP,
} from "../../format/manifest/path.js";
import {
  cannot,
  type FileState,
  fileError,
  isSameState,
  quotePath,
  readInto,
  withFile,
} from "../transfer/local-file.js";
import { folderBytes, LOCATOR_BYTES, MAX_MANIFEST_BYTES, manifestTooLarge, segmentBytes } from "./manifest-size.js";
import { blocksFor, type SourceFile } from "./packing.js";
import { kindOf, type Skipped, type WalkOptions, walk } from "./walk.js";

const MAX_ENTRIES = 1_000_000;
const MAX_DEFAULT_NAME_CHARS = 100;

/** A local file or folder, or one file's content under a path of the caller's choice. */
export type Source =
  string | { readonly name: string; readonly content: string | Uint8Array | AsyncIterable<Uint8Array> };

/** A file that can be read only once, and whose size is unknown until then. */
export interface SourceStream {
  readonly path: BytePath;
  open(): AsyncIterable<Uint8Array>;
}

export interface Survey {
  /** In packing order: each folder's files by name, then its folders. */
  readonly files: SourceFile[];
  readonly streams: SourceStream[];
  readonly emptyFolders: Set<BytePath>;
  readonly skipped: Skipped[];
}

function sourceName(source: Source): string {
  return typeof source === "string" ? basename(resolve(source)) : source.name;
}

export function defaultName([first, ...others]: readonly Source[]): string {
  const characters = [...(first === undefined ? "" : sourceName(first)).replace(/[/\p{Cc}]/gu, "_")];
  const name = characters.slice(0, MAX_DEFAULT_NAME_CHARS).join("");
  return others.length > 0 ? `${name} and ${others.length} more` : name;
}

/** Lists what is to be stored, and finds what can't be read before anything is sent. A lone folder gives its contents. */
export async function surveySources(sources: readonly Source[], options: WalkOptions = {}): Promise<Survey> {
  const survey: Survey = { files: [], streams: [], emptyFolders: new Set(), skipped: [] };
  if (sources.length > 1 || typeof sources[0] !== "string") checkNames(sources.map(sourceName));
  for (const source of sources) {
    const path = bytePath(sourceName(source));
    if (typeof source !== "string") {
      addContent(survey, path, source.content);
      continue;
    }
    const local = bytePath(source);
    const stats = await stat(source, { bigint: true }).catch(cannot("read", local));
    if (stats.isDirectory()) await addTree(survey, local, sources.length > 1 ? path : TOP, options);
    else if (stats.isFile()) survey.files.push(new LocalFile(local, path, path, stats));
    else if (stats.isFIFO()) survey.streams.push({ path, open: () => createReadStream(source) });
    else throw new KeepsweepError("invalid", `${quote(source)} is a ${kindOf(stats)}: pipe its bytes into \`put -\``);
  }
  if (estimateManifestBytes(survey) <= MAX_MANIFEST_BYTES) return survey;
  throw manifestTooLarge();
}

function estimateManifestBytes({ files, emptyFolders }: Survey): number {
  const folders = new Set(emptyFolders);
  let bytes = 0;
  for (const { path, size } of files) {
    folders.add(parentPath(path));
    bytes += segmentBytes(baseName(path)) + LOCATOR_BYTES * blocksFor(size);
  }
  for (const folder of folders) bytes += folderBytes(folder);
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

function addTree({ files, emptyFolders, skipped }: Survey, root: BytePath, prefix: BytePath, options: WalkOptions) {
  const base = root.replace(/(?<=.)\/+$/, "") as BytePath;
  function requireRoom(): void {
    if (files.length + emptyFolders.size + skipped.length < MAX_ENTRIES) return;
    throw new KeepsweepError("too_large", "there are over 1,000,000 files: store them as several collections");
  }
  return walk(base, options, {
    folder(below) {
      const path = joinPath(prefix, below);
      requireRoom();
      emptyFolders.delete(parentPath(path));
      if (path !== TOP) emptyFolders.add(path);
    },
    entry(below, stats) {
      const [local, path] = [joinPath(base, below), joinPath(prefix, below)];
      requireRoom();
      if (!stats.isFile()) return void skipped.push({ path: pathText(local), kind: kindOf(stats) });
      emptyFolders.delete(parentPath(path));
      files.push(new LocalFile(local, path, below, stats));
    },
    unreadable(_, error) {
      throw error;
    },
  });
}

class LocalFile implements SourceFile {
  readonly size: number;
  readonly #state: FileState;

  constructor(
    private readonly local: BytePath,
    readonly path: BytePath,
    readonly packingName: BytePath,
    { size, mtimeNs, ctimeNs, ino }: BigIntStats,
  ) {
    this.size = Number(size);
    this.#state = { size, mtimeNs, ctimeNs, ino };
    try {
      accessSync(pathBytes(local), constants.R_OK);
    } catch (error) {
      throw fileError("read", local, error);
    }
  }

  async read(into: Buffer, position: number): Promise<void> {
    // Without O_NONBLOCK, a named pipe that has taken the file's place would block for ever.
    const unchanged = await withFile(this.local, constants.O_RDONLY | constants.O_NONBLOCK, async (file) => {
      if ((await readInto(file, into, position)) < into.length) return false;
      // Files such as those in /proc hold more than their size says.
      if (position + into.length === this.size && (await readInto(file, Buffer.allocUnsafe(1), this.size))) {
        return false;
      }
      return isSameState(this.#state, fstatSync(file, { bigint: true }));
    }).catch(cannot("read", this.local));
    if (unchanged) return;
    throw new KeepsweepError(
      "failed",
      `${quotePath(this.local)} changed while it was being stored: run this again when nothing writes to it, or use \`keepsweep snapshot\``,
    );
  }
}
