import { MAX_BLOCK_BYTES } from "./block-id.js";
import { KeepsweepError, quote } from "./error.js";
import { isSized, type SizedLocator, tryParseLocator, withoutSignature } from "./locator.js";
import { type BytePath, joinPath, unescapeName } from "./manifest-path.js";

export const MAX_PATH_BYTES = 4096;

/** The pieces of a manifest, in the order of its text. */
export type ManifestToken =
  | { readonly kind: "stream"; readonly path: BytePath }
  /** `start` and `end` are the locator's place in the text. */
  | { readonly kind: "block"; readonly locator: SizedLocator; readonly start: number; readonly end: number }
  /** A piece of the file at `path`, at `position` in the concatenation of its stream's blocks. */
  | { readonly kind: "segment"; readonly path: BytePath; readonly position: number; readonly size: number }
  /** The marker that keeps an empty folder. */
  | { readonly kind: "folder"; readonly path: BytePath };

const FILE_TOKEN = /^(\d{1,15}):(\d{1,15}):(.+)$/s;
const BAD_COMPONENT = /(?:^|\/)\.{0,2}(?:\/|$)/;
const LONE_SURROGATE = /\p{Surrogate}/u;

/** Reads a manifest lazily, and throws at the first thing that breaks the grammar or points outside its blocks. */
export function* readManifest(text: string): Generator<ManifestToken> {
  if (text.startsWith("\ufeff")) throw invalid(1, "it starts with a byte-order mark: save it as plain UTF-8");
  for (let start = 0, line = 1; start < text.length; line++) {
    const end = text.indexOf("\n", start);
    if (end < 0) throw invalid(line, "the last line must end with a newline");
    if (text[end - 1] === "\r") throw invalid(line, "it ends with a carriage return: use Unix line endings");
    yield* readStream(text.slice(start, end), start, line);
    start = end + 1;
  }
}

function* readStream(text: string, offset: number, line: number): Generator<ManifestToken> {
  let folder: BytePath | undefined;
  let streamBytes: number | undefined;
  let inFiles = false;
  for (let start = 0, end = 0; start <= text.length; start = end + 1) {
    end = text.indexOf(" ", start);
    if (end < 0) end = text.length;
    const word = text.slice(start, end);
    if (word === "") throw invalid(line, "it is blank or has a stray space: separate tokens by single spaces");
    if (folder === undefined) {
      folder = readStreamName(word, line);
      yield { kind: "stream", path: folder };
    } else if (!inFiles && !word.includes(":")) {
      const locator = readLocator(word, line);
      streamBytes = (streamBytes ?? 0) + locator.size;
      yield { kind: "block", locator, start: offset + start, end: offset + end };
    } else {
      if (streamBytes === undefined) throw invalid(line, "a stream needs a locator before its files");
      inFiles = true;
      yield readFile(word, folder, streamBytes, line);
    }
  }
  if (!inFiles) throw invalid(line, "a stream needs at least one locator and one POSITION:SIZE:NAME token");
}

function readStreamName(word: string, line: number): BytePath {
  const name = readName(word, line);
  if (name === ".") return "" as BytePath;
  if (name.length > MAX_PATH_BYTES + 2) throw invalid(line, `${quote(word)} is over ${MAX_PATH_BYTES} bytes`);
  if (name.startsWith("./") && !BAD_COMPONENT.test(name.slice(2))) return name.slice(2) as BytePath;
  throw invalid(line, `stream name ${quote(word)} must be "." or "./PATH", with no empty, "." or ".." part`);
}

function readLocator(word: string, line: number): SizedLocator {
  const locator = tryParseLocator(word);
  if (locator && isSized(locator) && locator.size <= MAX_BLOCK_BYTES) {
    if (locator.id.isEmpty === (locator.size === 0)) return locator;
    throw invalid(line, `block ${locator.id} can't have the size ${locator.size}`);
  }
  throw invalid(line, `${quote(withoutSignature(word))} is not a locator: use lower-case HASH+SIZE, of at most 64 MiB`);
}

function readFile(word: string, folder: BytePath, streamBytes: number, line: number): ManifestToken {
  const match = FILE_TOKEN.exec(word);
  if (!match) throw invalid(line, `${quote(withoutSignature(word))} is not a POSITION:SIZE:NAME token`);
  const [position, size, name] = [Number(match[1]), Number(match[2]), readName(match[3] ?? "", line)];
  if (name === "." && position === 0 && size === 0) return { kind: "folder", path: folder };
  if (BAD_COMPONENT.test(name)) throw invalid(line, `the file name in ${quote(word)} has an empty, "." or ".." part`);
  if (position + size > streamBytes) {
    throw invalid(line, `${quote(word)} reaches past its ${streamBytes} bytes of blocks`);
  }
  const path = joinPath(folder, name);
  if (path.length > MAX_PATH_BYTES) throw invalid(line, `the path of ${quote(word)} is over ${MAX_PATH_BYTES} bytes`);
  return { kind: "segment", path, position, size };
}

function readName(spelled: string, line: number): BytePath {
  if (spelled.length > 4 * MAX_PATH_BYTES) throw invalid(line, `${quote(spelled)} is over ${MAX_PATH_BYTES} bytes`);
  const name = LONE_SURROGATE.test(spelled) ? undefined : unescapeName(spelled);
  if (name !== undefined) return name;
  throw invalid(
    line,
    `${quote(spelled)} must be UTF-8, with control characters and backslashes written \\000 to \\377`,
  );
}

function invalid(line: number, problem: string): KeepsweepError {
  return new KeepsweepError("invalid", `manifest line ${line}: ${problem}`);
}
