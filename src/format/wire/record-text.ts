import { writeHexOfWord } from "../../base/hex.js";
import type { HashName } from "../block/block-id.js";

/** Spells the parts of a packed replica record, with no string or bigint. Each returns the place after its text. */

export const NAME_CHARS = { md5: 32, sha256: 59 } as const;
const CID_START = Buffer.from("bafkrei");
const BASE32 = Buffer.from("abcdefghijklmnopqrstuvwxyz234567");
const ZERO = 0x30;
/** The digits of 0000 to 9999, little-endian. */
const FOUR_DIGITS = Int32Array.from({ length: 10_000 }, (_, value) => {
  const [a, b, c] = [(value / 1000) | 0, (value / 100) | 0, (value / 10) | 0];
  return 0x30303030 | a | ((b % 10) << 8) | ((c % 10) << 16) | ((value % 10) << 24);
});

export function writeName(text: DataView, to: number, hash: HashName, digest: DataView, at: number): number {
  if (hash === "sha256") return writeCid(text, to, digest, at);
  for (let byte = 0; byte < 16; byte += 4) writeHexOfWord(text, to + 2 * byte, digest.getInt32(at + byte, true));
  return to + NAME_CHARS.md5;
}

function writeCid(text: DataView, to: number, digest: DataView, at: number): number {
  let out = to;
  for (let index = 0; index < CID_START.length; index++) text.setUint8(out++, CID_START[index] as number);
  // Two zero bits of the CID's header come before the digest, and two of padding after it.
  let bits = 0;
  for (let index = 0, bitCount = 2; index < 32; index++) {
    bits = (bits << 8) | digest.getUint8(at + index);
    for (bitCount += 8; bitCount >= 5; bitCount -= 5) {
      text.setUint8(out++, BASE32[(bits >>> (bitCount - 5)) & 31] as number);
    }
  }
  text.setUint8(out, BASE32[(bits << 2) & 31] as number);
  return out + 1;
}

export function writeDecimal(text: DataView, to: number, value: number): number {
  if (value >= 1e9) {
    const billions = Math.floor(value / 1e9);
    return writeNineDigits(text, writeDecimal(text, to, billions), (value - billions * 1e9) | 0);
  }
  let digits = 1;
  for (let bound = 10; bound <= value; bound *= 10) digits++;
  for (let place = to + digits - 1, left = value | 0; place >= to; place--) {
    const tens = (left / 10) | 0;
    text.setUint8(place, ZERO + left - 10 * tens);
    left = tens;
  }
  return to + digits;
}

function writeNineDigits(text: DataView, to: number, value: number): number {
  const upper = (value / 10_000) | 0;
  const first = (upper / 10_000) | 0;
  text.setUint8(to, ZERO + first);
  text.setInt32(to + 1, FOUR_DIGITS[upper - first * 10_000] as number, true);
  text.setInt32(to + 5, FOUR_DIGITS[value - upper * 10_000] as number, true);
  return to + 9;
}

/** The 64-bit number at this place, in at most 20 digits. */
export function writeMtime(text: DataView, to: number, records: DataView, at: number): number {
  // A double gives the seconds to within one, and the exact low half settles the rest.
  const low = records.getUint32(at, true);
  const roughSeconds = Math.floor((records.getUint32(at + 4, true) * 2 ** 32 + low) / 1e9);
  const rest = (low - Math.imul(roughSeconds, 1e9)) | 0;
  const carry = rest < 0 ? -1 : rest >= 1e9 ? 1 : 0;
  const seconds = roughSeconds + carry;
  const nanoseconds = (rest - carry * 1e9) | 0;
  if (seconds === 0) return writeDecimal(text, to, nanoseconds);
  return writeNineDigits(text, writeDecimal(text, to, seconds), nanoseconds);
}
