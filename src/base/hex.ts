/** Reads and writes the 32 hex digits of an MD5 digest in place, two digits to a lookup. */

const DIGITS = "0123456789abcdef";
const pairOf = (first: string, second: string) => first.charCodeAt(0) | (second.charCodeAt(0) << 8);

function valuesOfPairs(digits: string): Int16Array {
  const values = new Int16Array(2 ** 16).fill(-1);
  for (const first of digits) {
    for (const second of digits) values[pairOf(first, second)] = Number.parseInt(first + second, 16);
  }
  return values;
}

export const LOWER_CASE = valuesOfPairs(DIGITS);
export const EITHER_CASE = valuesOfPairs(`${DIGITS}ABCDEF`);
const PAIRS = Uint16Array.from({ length: 256 }, (_, byte) =>
  pairOf(DIGITS.charAt(byte >> 4), DIGITS.charAt(byte & 15)),
);

export const viewOf = (bytes: Uint8Array) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** False if any of the 32 characters is not a digit. */
export function readMd5Hex(text: DataView, at: number, values: Int16Array, digest: DataView, to: number): boolean {
  let bad = 0;
  for (let byte = 0; byte < 16; byte += 4) {
    const left = text.getInt32(at + 2 * byte, true);
    const right = text.getInt32(at + 2 * byte + 4, true);
    const a = values[left & 0xffff] as number;
    const b = values[left >>> 16] as number;
    const c = values[right & 0xffff] as number;
    const d = values[right >>> 16] as number;
    bad |= a | b | c | d;
    digest.setInt32(to + byte, a | (b << 8) | (c << 16) | (d << 24), true);
  }
  return bad >= 0;
}

/** The eight digits of a little-endian word's bytes. */
export function writeHexOfWord(text: DataView, to: number, word: number): void {
  text.setInt32(to, (PAIRS[word & 0xff] as number) | ((PAIRS[(word >>> 8) & 0xff] as number) << 16), true);
  text.setInt32(to + 4, (PAIRS[(word >>> 16) & 0xff] as number) | ((PAIRS[word >>> 24] as number) << 16), true);
}
