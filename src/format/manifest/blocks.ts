import { EITHER_CASE, readMd5Hex, viewOf } from "../../base/hex.js";
import type { HashName } from "../block/block-id.js";

/** The digest is valid only during the call. */
export type BlockVisitor = (hash: HashName, digest: DataView, size: number) => void;

const [NEWLINE, SPACE, PLUS, ZERO, COLON] = [0x0a, 0x20, 0x2b, 0x30, 0x3a];
const CID_CHARS = 59;
const CID_START = Buffer.from("bafkrei");

const BASE32 = Int8Array.from({ length: 256 }, (_, byte) =>
  "abcdefghijklmnopqrstuvwxyz234567".indexOf(String.fromCharCode(byte).toLowerCase()),
);

const bytes = new Uint8Array(32);
const digest = new DataView(bytes.buffer);

/**
 * Finds a manifest's blocks in its bytes, with no string or object for each. It accepts whatever Arvados stores, such
 * as locators without a size, and throws at anything in which a block could be overlooked.
 */
export function forEachBlock(text: Buffer, visit: BlockVisitor): void {
  if (text.length > 0 && text[text.length - 1] !== NEWLINE) throw new Error("it does not end with a newline");
  const view = viewOf(text);
  // From here on the last newline stops every scan.
  for (let at = 0, line = 1; at < text.length; at++, line++) {
    const nameAt = at;
    at = endOfToken(text, at);
    let [blocks, files] = [0, 0];
    if (text[nameAt] !== 0x2e && text[nameAt] !== 0x5c) throw new Error(`line ${line} has no stream name`);
    while (text[at] === SPACE) {
      const start = at + 1;
      const locatorEnd = files === 0 ? readLocator(text, view, start, visit) : -1;
      if (locatorEnd >= 0) blocks++;
      else if (isFileToken(text, start)) files++;
      else throw new Error(`line ${line} has a token that is neither a locator nor a file`);
      at = locatorEnd >= 0 ? locatorEnd : endOfToken(text, start);
    }
    if (blocks === 0 || files === 0) throw new Error(`line ${line} lacks its locators or its files`);
  }
}

function endOfToken(text: Buffer, from: number): number {
  let at = from;
  for (let byte = text[at]; byte !== SPACE && byte !== NEWLINE; byte = text[at]) at++;
  return at;
}

function isFileToken(text: Buffer, start: number): boolean {
  let at = start;
  while (isDigit(text[at] as number)) at++;
  return at > start && text[at] === COLON;
}

const isDigit = (byte: number) => byte >= ZERO && byte <= ZERO + 9;

/** Returns the locator's end, or -1 if this is none. */
function readLocator(text: Buffer, view: DataView, start: number, visit: BlockVisitor): number {
  // In either case: Arvados stores upper-case locators, and they must still protect their blocks.
  const isMd5 = start + 32 < text.length && readMd5Hex(view, start, EITHER_CASE, digest, 0);
  const hash = isMd5 ? "md5" : readCid(text, start) ? "sha256" : undefined;
  if (!hash) return -1;
  let at = start + (hash === "md5" ? 32 : CID_CHARS);
  let size = 0;
  if (text[at] === PLUS) {
    for (at++; isDigit(text[at] as number); at++) size = size * 10 + (text[at] as number) - ZERO;
    at = endOfToken(text, at);
  } else if (text[at] !== SPACE) {
    return -1;
  }
  visit(hash, digest, Math.min(size, 0x7fffffff));
  return at;
}

function readCid(text: Buffer, start: number): boolean {
  if (start + CID_CHARS >= text.length) return false;
  for (let index = 0; index < CID_START.length; index++) if (text[start + index] !== CID_START[index]) return false;
  // The first character's two upper bits still belong to the CID's header.
  let [bits, bitCount, out] = [0, -2, 0];
  for (let at = start + CID_START.length; at < start + CID_CHARS; at++) {
    const value = BASE32[text[at] as number] as number;
    if (value < 0) return false;
    bits = (bits << 5) | value;
    bitCount += 5;
    if (bitCount < 8) continue;
    bitCount -= 8;
    bytes[out++] = bits >>> bitCount;
  }
  return true;
}
