import { DIGEST_BYTES, HASH_NAMES } from "./block-id.js";
import { ByteReader } from "./byte-reader.js";
import { KeepsweepError } from "./error.js";
import { RECORD_BYTES, type ReplicaBatch } from "./replica-records.js";

/** A mount's listing on the wire: Arvados's text, and our packed form. Both end with a terminator. */

const PACKED_FORMAT = 1;
const END_OF_FRAMES = 0xff;
const MAX_FRAME_BYTES = 256 * 1024 * 1024;
const MAX_LINE_BYTES = 128;
const [NEWLINE, SPACE, PLUS, ZERO] = [0x0a, 0x20, 0x2b, 0x30];
const HEX_DIGITS = Buffer.from("0123456789abcdef");

/** The value of a lower-case hex digit, or -1. */
export const HEX_VALUE = Int8Array.from({ length: 256 }, (_, byte) => HEX_DIGITS.indexOf(byte));

/** A format byte; frames of a hash byte, a 32-bit length and records; and a last frame whose length is the frame count. */
export async function* encodePackedIndex(batches: AsyncIterable<ReplicaBatch>): AsyncGenerator<Buffer> {
  const header = (kind: number, length: number) => {
    const bytes = Buffer.alloc(5, kind);
    bytes.writeUInt32LE(length, 1);
    return bytes;
  };
  let frames = 0;
  yield Buffer.of(PACKED_FORMAT);
  for await (const { hash, records } of batches) {
    frames++;
    yield Buffer.concat([header(HASH_NAMES.indexOf(hash), records.length), records]);
  }
  yield header(END_OF_FRAMES, frames);
}

export async function* decodePackedIndex(source: AsyncIterable<Buffer>): AsyncGenerator<ReplicaBatch> {
  const reader = new ByteReader(source, "the index");
  try {
    if ((await reader.read(1))[0] !== PACKED_FORMAT)
      throw reader.damaged("its format is unknown: upgrade the balancer");
    for (let frames = 0; ; frames++) {
      const header = await reader.read(5);
      const [hash, length] = [HASH_NAMES[header.readUInt8(0)], header.readUInt32LE(1)];
      if (header[0] === END_OF_FRAMES && length === frames) return await reader.expectEnd();
      if (!hash || length > MAX_FRAME_BYTES || length % RECORD_BYTES[hash] !== 0)
        throw reader.damaged("a frame is malformed");
      yield { hash, records: await reader.read(length) };
    }
  } finally {
    await reader.close();
  }
}

/** Lines of `HASH+SIZE MTIME`, then a blank one. Only MD5 blocks: an Arvados balancer can read no other name. */
export async function* encodeTextIndex(batches: AsyncIterable<ReplicaBatch>): AsyncGenerator<Buffer> {
  for await (const { hash, records } of batches) if (hash === "md5" && records.length > 0) yield formatLines(records);
  yield Buffer.of(NEWLINE);
}

function formatLines(records: Buffer): Buffer {
  const text = Buffer.allocUnsafe((records.length / RECORD_BYTES.md5) * 66);
  let end = 0;
  for (let at = 0; at < records.length; at += RECORD_BYTES.md5) {
    for (let index = at; index < at + DIGEST_BYTES.md5; index++) {
      const byte = records[index] as number;
      text[end++] = HEX_DIGITS[byte >> 4] as number;
      text[end++] = HEX_DIGITS[byte & 15] as number;
    }
    end += text.write(`+${records.readUInt32LE(at + 16)} ${records.readBigUInt64LE(at + 20)}\n`, end, "latin1");
  }
  return text.subarray(0, end);
}

export async function* decodeTextIndex(source: AsyncIterable<Buffer>): AsyncGenerator<ReplicaBatch> {
  let rest: Buffer = Buffer.alloc(0);
  let terminated = false;
  for await (const chunk of source) {
    const text = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
    if (terminated && text.length > 0) throw damagedIndex("it goes on past its blank line");
    let end = text.lastIndexOf(NEWLINE) + 1;
    rest = text.subarray(end);
    if (rest.length > MAX_LINE_BYTES) throw damagedIndex("a line is too long");
    if (end === 1 || text[end - 2] === NEWLINE) [terminated, end] = [true, end - 1];
    if (end > 0) yield { hash: "md5", records: parseLines(text, end) };
  }
  if (!terminated || rest.length > 0) throw damagedIndex("it does not end with a blank line");
}

function parseLines(text: Buffer, end: number): Buffer {
  const records = Buffer.allocUnsafe(Math.ceil(end / 37) * RECORD_BYTES.md5);
  const view = new DataView(records.buffer, records.byteOffset, records.length);
  let out = 0;
  for (let at = 0; at < end; out += RECORD_BYTES.md5) {
    if (end - at < 37) throw damagedIndex("a line is not HASH+SIZE MTIME");
    let bad = 0;
    for (let index = 0; index < DIGEST_BYTES.md5; index++, at += 2) {
      const byte = ((HEX_VALUE[text[at] as number] as number) << 4) | (HEX_VALUE[text[at + 1] as number] as number);
      bad |= byte;
      records[out + index] = byte;
    }
    if (text[at++] !== PLUS) bad = -1;
    const sizeAt = at;
    let size = 0;
    for (let digit = (text[at] as number) - ZERO; digit >= 0 && digit <= 9; digit = (text[++at] as number) - ZERO) {
      size = size * 10 + digit;
    }
    if (at === sizeAt || text[at++] !== SPACE) bad = -1;
    // The mtime is built in two 32-bit halves, because a bigint for each line would cost more than all the rest.
    const mtimeAt = at;
    let [high, low] = [0, 0];
    for (let digit = (text[at] as number) - ZERO; digit >= 0 && digit <= 9; digit = (text[++at] as number) - ZERO) {
      low = low * 10 + digit;
      const carry = Math.floor(low / 2 ** 32);
      low -= carry * 2 ** 32;
      high = high * 10 + carry;
    }
    if (bad < 0 || at === mtimeAt || at - mtimeAt > 19 || text[at++] !== NEWLINE) {
      throw damagedIndex("a line is not HASH+SIZE MTIME");
    }
    view.setUint32(out + 16, Math.min(size, 0xffffffff), true);
    view.setUint32(out + 20, low, true);
    view.setUint32(out + 24, high, true);
  }
  return records.subarray(0, out);
}

function damagedIndex(problem: string): KeepsweepError {
  return new KeepsweepError("invalid", `the index is damaged: ${problem}`);
}
