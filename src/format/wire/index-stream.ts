import { ByteReader } from "../../base/byte-reader.js";
import { KeepsweepError } from "../../base/error.js";
import { LOWER_CASE, readMd5Hex, viewOf } from "../../base/hex.js";
import { HASH_NAMES } from "../block/block-id.js";
import { writeDecimal, writeMtime, writeName } from "./record-text.js";
import { RECORD_BYTES, type ReplicaBatch } from "./replica-records.js";

/** A mount's listing on the wire: Arvados's text, and our packed form. Both end with a terminator. */

const PACKED_FORMAT = 1;
const END_OF_FRAMES = 0xff;
const MAX_FRAME_BYTES = 256 * 1024 * 1024;
const MAX_LINE_BYTES = 128;
const [NEWLINE, SPACE, PLUS, ZERO] = [0x0a, 0x20, 0x2b, 0x30];
const [MIN_LINE_BYTES, LONGEST_OWN_LINE_BYTES] = [37, 66];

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
    if ((await reader.read(1))[0] !== PACKED_FORMAT) {
      throw reader.damaged("its format is unknown: upgrade the balancer");
    }
    for (let frames = 0; ; frames++) {
      const header = await reader.read(5);
      const [hash, length] = [HASH_NAMES[header.readUInt8(0)], header.readUInt32LE(1)];
      if (header[0] === END_OF_FRAMES && length === frames) return await reader.expectEnd();
      if (!hash || length > MAX_FRAME_BYTES || length % RECORD_BYTES[hash] !== 0) {
        throw reader.damaged("a frame is malformed");
      }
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
  const text = Buffer.allocUnsafe((records.length / RECORD_BYTES.md5) * LONGEST_OWN_LINE_BYTES);
  const [from, to] = [viewOf(records), viewOf(text)];
  let end = 0;
  for (let at = 0; at < records.length; at += RECORD_BYTES.md5) {
    end = writeName(to, end, "md5", from, at);
    text[end++] = PLUS;
    end = writeDecimal(to, end, from.getUint32(at + 16, true));
    text[end++] = SPACE;
    end = writeMtime(to, end, from, at + 20);
    text[end++] = NEWLINE;
  }
  return text.subarray(0, end);
}

/** A batch is valid until the next is asked for. */
export async function* decodeTextIndex(source: AsyncIterable<Buffer>): AsyncGenerator<ReplicaBatch> {
  let rest: Buffer = Buffer.alloc(0);
  let records: Buffer = rest;
  let terminated = false;
  for await (const chunk of source) {
    // Only the line that straddles two chunks is copied.
    const cut = rest.length > 0 ? chunk.indexOf(NEWLINE) + 1 || chunk.length : 0;
    const texts = [Buffer.concat([rest, chunk.subarray(0, cut)]), chunk.subarray(cut)];
    const room = Math.ceil((rest.length + chunk.length) / MIN_LINE_BYTES) * RECORD_BYTES.md5;
    if (records.length < room) records = Buffer.allocUnsafe(room);
    let filled = 0;
    for (const text of texts.filter(({ length }) => length > 0)) {
      if (terminated) throw damagedIndex("it goes on past its blank line");
      let end = text.lastIndexOf(NEWLINE) + 1;
      rest = text.subarray(end);
      if (rest.length > MAX_LINE_BYTES) throw damagedIndex("a line is too long");
      if (end === 1 || text[end - 2] === NEWLINE) [terminated, end] = [true, end - 1];
      filled = parseLines(text, end, viewOf(records), filled);
    }
    if (filled > 0) yield { hash: "md5", records: records.subarray(0, filled) };
  }
  if (!terminated || rest.length > 0) throw damagedIndex("it does not end with a blank line");
}

/** Returns the place after the last record. */
function parseLines(text: Buffer, end: number, records: DataView, start: number): number {
  const view = viewOf(text);
  let out = start;
  for (let at = 0; at < end; out += RECORD_BYTES.md5) {
    if (end - at < MIN_LINE_BYTES || !readMd5Hex(view, at, LOWER_CASE, records, out) || text[at + 32] !== PLUS) {
      throw badLine();
    }
    at += 33;
    const sizeAt = at;
    let size = 0;
    for (let digit = (text[at] as number) - ZERO; digit >>> 0 <= 9; digit = (text[++at] as number) - ZERO) {
      size = size * 10 + digit;
    }
    if (at === sizeAt || text[at++] !== SPACE) throw badLine();
    // A bigint for each line would cost more than all the rest. A double is near enough for the mtime's high half.
    const mtimeAt = at;
    let rough = 0;
    let low = 0;
    for (let four = fourDigits(view, at, end); four >= 0; four = fourDigits(view, at, end)) {
      rough = rough * 10_000 + four;
      low = (Math.imul(low, 10_000) + four) | 0;
      at += 4;
    }
    for (let digit = (text[at] as number) - ZERO; digit >>> 0 <= 9; digit = (text[++at] as number) - ZERO) {
      rough = rough * 10 + digit;
      low = (Math.imul(low, 10) + digit) | 0;
    }
    if (at === mtimeAt || at - mtimeAt > 19 || text[at++] !== NEWLINE) throw badLine();
    records.setUint32(out + 16, Math.min(size, 0xffffffff), true);
    records.setInt32(out + 20, low, true);
    records.setUint32(out + 24, (rough - (low >>> 0)) / 2 ** 32 + 0.5, true);
  }
  return out;
}

/** The value of the next four characters, or -1 unless they are all decimal digits. */
function fourDigits(text: DataView, at: number, end: number): number {
  if (at + 4 > end) return -1;
  const digits = text.getInt32(at, true) ^ 0x30303030;
  if ((digits | (digits + 0x06060606)) & 0xf0f0f0f0) return -1;
  const pairs = (Math.imul(digits, 10) + (digits >>> 8)) & 0x00ff00ff;
  return (pairs & 0xff) * 100 + (pairs >>> 16);
}

const badLine = () => damagedIndex("a line is not HASH+SIZE MTIME");

function damagedIndex(problem: string): KeepsweepError {
  return new KeepsweepError("invalid", `the index is damaged: ${problem}`);
}
