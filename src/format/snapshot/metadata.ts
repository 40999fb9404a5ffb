import { createHash } from "node:crypto";
import { pipeline } from "node:stream/promises";
import { crc32, createGunzip, gzipSync } from "node:zlib";
import { hasCode, KeepsweepError, messageOf } from "../../base/error.js";
import { type BytePath, bytePath, joinPath, TOP } from "../manifest/path.js";
import type { ManifestFile } from "../manifest/tree.js";
import { damagedMetadata, type Listed, readLine, writeLine } from "./listing.js";

/** The file in which a snapshot keeps its listing: a header line, then pages of lines, each a gzip member. */

const FORMAT = 1;
const NAME = ".keepsweep-snapshot";
const NAME_PATTERN = /^\.keepsweep-snapshot~*$/;
const HEADER = /^keepsweep-snapshot (\d{1,9})(?: (\S+))?.*\n/;
const MAX_HEADER_BYTES = 256;
const MEAN_PAGE_LINES = 1024;
const MAX_PAGE_CHARS = 1024 * 1024;
const MAX_LINE_CHARS = 64 * 1024;
const MAX_LISTING_CHARS = 1024 ** 3;
export const MAX_ENTRIES = 3_000_000;

export const mayNameMetadata = (path: BytePath): boolean => NAME_PATTERN.test(path);

/** A name that is longer than any like it among the `taken` ones at the top. */
export function metadataName(taken: Iterable<BytePath>): BytePath {
  let length = NAME.length;
  for (const name of taken) if (mayNameMetadata(name)) length = Math.max(length, name.length + 1);
  return bytePath(NAME.padEnd(length, "~"));
}

/**
 * The manifest alone tells, so a copy or a recovery of it is a snapshot too. A file that `put` stored under that name
 * is never taken for it, because `put` doesn't give a file's first line a block of its own.
 */
export function findMetadata(files: Iterable<ManifestFile>): ManifestFile | undefined {
  const [file] = [...files].filter(({ path }) => mayNameMetadata(path)).sort((a, b) => b.path.length - a.path.length);
  const [header, page] = file?.extents ?? [];
  return header && page && header.locator.size <= MAX_HEADER_BYTES ? file : undefined;
}

/** The same for two lists of files exactly when each file has the same place in the same blocks. */
export function layoutDigest(files: Iterable<Pick<ManifestFile, "extents">>): string {
  const sum = createHash("sha256");
  for (const { extents } of files) {
    sum.update(`${extents.map(({ locator, offset, size }) => `${locator.id}:${offset}:${size}`)}\n`);
  }
  return sum.digest("hex");
}

/** The file's parts, each to be stored as a block. A page ends by its last entry's name, so unchanged pages recur. */
export function* writeMetadata(entries: Iterable<Listed>, layout: string): Generator<Buffer> {
  yield Buffer.from(`keepsweep-snapshot ${FORMAT} ${layout}\n`);
  let [page, folder, count] = ["", TOP, 0];
  for (const entry of entries) {
    page += `${writeLine(entry)}\n`;
    count++;
    if (entry.kind === "folder") folder = entry.path;
    const path = entry.kind === "folder" ? folder : joinPath(folder, entry.name);
    if (crc32(path) % MEAN_PAGE_LINES !== 0 && page.length < MAX_PAGE_CHARS) continue;
    yield gzipSync(page);
    page = "";
  }
  yield gzipSync(`${page}end ${count}\n`);
}

/**
 * Shows `visit` each entry and its path, and resolves to the layout's digest. The first chunk must hold the header.
 * Damage may be found after some entries were shown.
 */
export async function readMetadata(
  chunks: AsyncIterable<Buffer>,
  visit: (entry: Listed, path: BytePath) => void,
): Promise<string> {
  let layout: string | undefined;
  async function* pages(): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) {
      if (layout === undefined) {
        layout = readHeader(chunk);
        yield chunk.subarray(chunk.indexOf("\n") + 1);
      } else yield chunk;
    }
  }
  const unpacked = createGunzip().setEncoding("utf8");
  // The reader meets the pipeline's failures too, and has the better error when it is the one that gives up.
  const feeding = pipeline(pages(), unpacked).catch(() => {});
  try {
    await readListing(unpacked, visit);
  } catch (error) {
    throw hasCode(error, "Z_DATA_ERROR", "Z_BUF_ERROR") ? damagedMetadata(messageOf(error)) : error;
  } finally {
    await feeding;
  }
  return layout ?? "";
}

function readHeader(chunk: Buffer): string {
  const [, format, layout] = HEADER.exec(chunk.toString("latin1", 0, MAX_HEADER_BYTES)) ?? [];
  if (Number(format) > FORMAT) {
    throw new KeepsweepError(
      "invalid",
      `the snapshot's metadata has format ${format}, and this release reads up to ${FORMAT}: upgrade Keepsweep`,
    );
  }
  if (layout === undefined) throw damagedMetadata("it lacks its first line");
  return layout;
}

async function readListing(text: AsyncIterable<string>, visit: (entry: Listed, path: BytePath) => void) {
  let [rest, folder, count, chars, hasEnded] = ["", TOP, 0, 0, false];
  for await (const piece of text) {
    const lines = (rest + piece).split("\n");
    rest = lines.pop() ?? "";
    chars += piece.length;
    if (rest.length > MAX_LINE_CHARS || chars > MAX_LISTING_CHARS || count > MAX_ENTRIES) {
      throw damagedMetadata("it is longer than a snapshot's can be");
    }
    for (const line of lines) {
      hasEnded = line.startsWith("end ") && line === `end ${count}`;
      if (hasEnded) continue;
      const entry = readLine(line);
      if (entry.kind === "folder") folder = entry.path;
      visit(entry, entry.kind === "folder" ? folder : joinPath(folder, entry.name));
      count++;
    }
  }
  if (!hasEnded || rest !== "") throw damagedMetadata("it is cut short");
}
