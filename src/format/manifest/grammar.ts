import { KeepsweepError, quote } from "../../base/error.js";
import { piecesOf, recut, type Text } from "../../base/long-text.js";
import { BLOCK_NAME_PATTERN, MAX_BLOCK_BYTES } from "../block/block-id.js";
import { isSized, type SizedLocator, tryParseLocator, withoutSignature } from "../block/locator.js";
import { type BytePath, joinPath, unescapeName } from "./path.js";

export const MAX_PATH_BYTES = 4096;
/** No valid token is longer, even with each byte of its name escaped. */
const MAX_WORD_CHARS = 5 * MAX_PATH_BYTES;

/** The pieces of a manifest, in the order of its text. */
export type ManifestToken =
  | { readonly kind: "stream"; readonly path: BytePath }
  | { readonly kind: "block"; readonly locator: SizedLocator }
  /** A piece of the file at `path`, at `position` in the concatenation of its stream's blocks. */
  | { readonly kind: "segment"; readonly path: BytePath; readonly position: number; readonly size: number }
  /** The marker that keeps an empty folder. */
  | { readonly kind: "folder"; readonly path: BytePath };

const FILE_TOKEN = /^(\d{1,15}):(\d{1,15}):(.+)$/s;
const BAD_COMPONENT = /(?:^|\/)\.{0,2}(?:\/|$)/;
const LONE_SURROGATE = /\p{Surrogate}/u;

/** In a valid manifest only a locator begins like this: a stream name has a dot or an escape, and a file a colon. */
const LOCATOR_WORD = new RegExp(`(^| )(${BLOCK_NAME_PATTERN})\\+(\\d+)([^ ]*)`, "g");

/** Short pieces of a manifest that are cut between its tokens, unless one is too long to be valid. */
export function manifestPieces(text: Text | Buffer): Generator<string> {
  return recut(piecesOf(text), (piece) => {
    const cut = Math.max(piece.lastIndexOf(" "), piece.lastIndexOf("\n")) + 1;
    return piece.length - cut > MAX_WORD_CHARS ? piece.length : cut;
  });
}

/** Changes the hints of each locator in one of the pieces of a valid manifest. They come with their plus signs. */
export function replaceHints(piece: string, replace: (hints: string, blockName: string) => string): string {
  return piece.replace(LOCATOR_WORD, (_, space, name, size, hints) => `${space}${name}+${size}${replace(hints, name)}`);
}

/** Reads a manifest lazily, and throws at the first thing that breaks the grammar or points outside its blocks. */
export function* readManifest(text: Text | Buffer): Generator<ManifestToken> {
  const reader = new WordReader();
  for (const piece of typeof text === "string" ? [text] : manifestPieces(text)) {
    const next = (mark: string, from: number) => {
      const at = piece.indexOf(mark, from);
      return at < 0 ? piece.length : at;
    };
    for (let start = 0, space = -1, newline = -1; start < piece.length; ) {
      if (space < start) space = next(" ", start);
      if (newline < start) newline = next("\n", start);
      const end = Math.min(space, newline);
      if (end === piece.length) reader.end(piece.slice(start));
      yield reader.read(piece.slice(start, end), end === newline);
      start = end + 1;
    }
  }
  reader.end("");
}

/** Knows where in its line a word stands. */
class WordReader {
  #line = 1;
  #folder: BytePath | undefined;
  #streamBytes: number | undefined;
  #inFiles = false;

  read(word: string, endsLine: boolean): ManifestToken {
    const line = this.#line;
    if (endsLine && word.endsWith("\r")) throw invalid(line, "it ends with a carriage return: use Unix line endings");
    if (word === "") throw invalid(line, "it is blank or has a stray space: separate tokens by single spaces");
    const token = this.#token(word, line);
    if (!endsLine) return token;
    if (!this.#inFiles) throw invalid(line, "a stream needs at least one locator and one POSITION:SIZE:NAME token");
    this.#line++;
    this.#folder = undefined;
    this.#streamBytes = undefined;
    this.#inFiles = false;
    return token;
  }

  /** `rest` is what follows the last space or newline. */
  end(rest: string): void {
    // A word that was cut for its length is refused for what it should have been.
    if (rest.length > MAX_WORD_CHARS) this.#token(rest, this.#line);
    if (rest !== "" || this.#folder !== undefined) throw invalid(this.#line, "the last line must end with a newline");
  }

  #token(word: string, line: number): ManifestToken {
    if (this.#folder === undefined) {
      this.#folder = readStreamName(word, line);
      return { kind: "stream", path: this.#folder };
    }
    if (!this.#inFiles && !word.includes(":")) {
      const locator = readLocator(word, line);
      this.#streamBytes = (this.#streamBytes ?? 0) + locator.size;
      return { kind: "block", locator };
    }
    if (this.#streamBytes === undefined) throw invalid(line, "a stream needs a locator before its files");
    this.#inFiles = true;
    return readFile(word, this.#folder, this.#streamBytes, line);
  }
}

function readStreamName(word: string, line: number): BytePath {
  if (word.startsWith("\ufeff")) throw invalid(line, "it starts with a byte-order mark: save it as plain UTF-8");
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
