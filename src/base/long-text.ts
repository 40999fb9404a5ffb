import { StringDecoder } from "node:string_decoder";

/** Signing the locators of one piece takes a few milliseconds. */
const PIECE_LENGTH = 32 * 1024;
/** Text up to this length is quick to handle whole. */
export const SHORT_TEXT_CHARS = 1024 * 1024;

/** Text that is kept in pieces, because even one copy of tens of megabytes makes every other request wait. */
export class LongText {
  readonly length: number;

  constructor(readonly pieces: readonly string[]) {
    this.length = pieces.reduce((sum, piece) => sum + piece.length, 0);
  }

  toString(): string {
    return this.pieces.join("");
  }

  toJSON(): string {
    return this.toString();
  }
}

export type Text = string | LongText;

/** A plain string, unless it is long. */
export function textOf(pieces: readonly string[]): Text {
  const text = new LongText(pieces);
  return text.length > SHORT_TEXT_CHARS ? text : text.toString();
}

/** Short pieces of a text, or of UTF-8 bytes. A cut may fall inside a surrogate pair. */
export function* piecesOf(text: Text | Buffer): Generator<string> {
  const utf8 = new StringDecoder();
  for (const part of text instanceof LongText ? text.pieces : [text]) {
    for (let at = 0; at < part.length; at += PIECE_LENGTH) {
      const end = at + PIECE_LENGTH;
      yield typeof part === "string" ? part.slice(at, end) : utf8.write(part.subarray(at, end));
    }
  }
  const broken = utf8.end();
  if (broken) yield broken;
}

/** The same text, with each cut moved back to where `lastCut` allows one. That must leave only a short rest. */
export function* recut(pieces: Iterable<string>, lastCut: (text: string) => number): Generator<string> {
  let rest = "";
  for (const piece of pieces) {
    const text = rest + piece;
    const cut = lastCut(text);
    rest = text.slice(cut);
    if (cut > 0) yield text.slice(0, cut);
  }
  if (rest) yield rest;
}
