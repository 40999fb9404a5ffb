import { viewOf } from "../../base/hex.js";
import { itemAt } from "../../base/lists.js";
import { BlockId, DIGEST_BYTES, type HashName } from "../../format/block/block-id.js";
import { RECORD_BYTES } from "../../format/wire/replica-records.js";
import type { Spill } from "./spill.js";

export const SHARD_COUNT = 256;
const [FIRST_PAGE_RECORDS, PAGE_GROWTH, PAGE_RECORDS] = [8, 16, 2048];
const MAX_SIZE = 0x7fffffff;
const NO_PAGE = new Int32Array(0);

/**
 * A record is 32-bit words: the digest (little-endian words), then these four. It is a replica on the device that
 * `OWNER` names or, if that is negative, a reference from the root `~OWNER`, whose time means nothing.
 */
export const [SIZE, OWNER, MTIME_LOW, MTIME_HIGH] = [0, 1, 2, 3];

interface Shard {
  page: Int32Array;
  used: number;
  room: number;
  /** Full pages, or their places in the spill file. */
  readonly earlier: (Int32Array | number)[];
}

/** The records of one hash function, split by digest, so that a pass needs only one shard in memory at a time. */
export class Shards {
  readonly digestWords: number;
  readonly recordWords: number;
  count = 0;
  readonly #shards: Shard[] = Array.from({ length: SHARD_COUNT }, () => ({
    page: NO_PAGE,
    used: 0,
    room: 0,
    earlier: [],
  }));
  #loaded = new Int32Array(0);

  constructor(
    readonly hash: HashName,
    private readonly spill: Spill,
  ) {
    this.digestWords = DIGEST_BYTES[hash] / 4;
    this.recordWords = this.digestWords + 4;
  }

  addReference(digest: DataView, size: number, root: number): void {
    const shard = this.#begin(digest, 0);
    const { page, used } = shard;
    page[used + SIZE] = size;
    page[used + OWNER] = ~root;
    shard.used = used + 4;
  }

  /** Takes packed replica records. */
  addReplicas(records: DataView, device: number): void {
    const sizeAt = 4 * this.digestWords;
    for (let at = 0, end = records.byteLength, step = RECORD_BYTES[this.hash]; at < end; at += step) {
      const shard = this.#begin(records, at);
      const { page, used } = shard;
      const size = records.getInt32(at + sizeAt, true);
      page[used + SIZE] = size < 0 ? MAX_SIZE : size;
      page[used + OWNER] = device;
      page[used + MTIME_LOW] = records.getInt32(at + sizeAt + 4, true);
      page[used + MTIME_HIGH] = records.getInt32(at + sizeAt + 8, true);
      shard.used = used + 4;
    }
  }

  /** All of a shard's records. They are valid until the next call. */
  load(index: number): Int32Array | undefined {
    const shard = itemAt(this.#shards, index);
    if (shard.earlier.length === 0) return shard.used > 0 ? shard.page.subarray(0, shard.used) : undefined;
    const pageWords = PAGE_RECORDS * this.recordWords;
    const words = shard.earlier.length * pageWords + shard.used;
    if (this.#loaded.length < words) this.#loaded = new Int32Array(Math.ceil(words * 1.1));
    shard.earlier.forEach((page, at) => {
      if (typeof page === "number") this.spill.read(page, this.#loaded.subarray(at * pageWords, (at + 1) * pageWords));
      else this.#loaded.set(page, at * pageWords);
    });
    this.#loaded.set(shard.page.subarray(0, shard.used), words - shard.used);
    return this.#loaded.subarray(0, words);
  }

  /** Writes a record's digest, and leaves the rest to the caller. */
  #begin(digest: DataView, at: number): Shard {
    // The fourth byte, because a pass may be limited to a prefix of the first ones.
    const shard = this.#shards[digest.getUint8(at + 3)] as Shard;
    if (shard.used === shard.room) this.#makeRoom(shard);
    const { page, used } = shard;
    for (let word = 0; word < this.digestWords; word += 4) {
      const from = at + 4 * word;
      page[used + word] = digest.getInt32(from, true);
      page[used + word + 1] = digest.getInt32(from + 4, true);
      page[used + word + 2] = digest.getInt32(from + 8, true);
      page[used + word + 3] = digest.getInt32(from + 12, true);
    }
    shard.used = used + this.digestWords;
    this.count++;
    return shard;
  }

  #makeRoom(shard: Shard): void {
    const { page } = shard;
    if (page.length < PAGE_RECORDS * this.recordWords) {
      shard.room = page.length * PAGE_GROWTH || FIRST_PAGE_RECORDS * this.recordWords;
      shard.page = new Int32Array(shard.room);
      shard.page.set(page);
      return;
    }
    const position = this.spill.take(page);
    shard.earlier.push(position ?? page);
    if (position === undefined) shard.page = new Int32Array(page.length);
    shard.used = 0;
  }
}

const scratch = Buffer.alloc(32);
const scratchView = viewOf(scratch);

export function idOfRecord(records: Int32Array, at: number, digestWords: number): BlockId {
  for (let word = 0; word < digestWords; word++) scratchView.setInt32(4 * word, itemAt(records, at + word), true);
  return BlockId.fromHex(scratch.toString("hex", 0, 4 * digestWords));
}

/** `at` is the place just after the digest. */
export function mtimeOfRecord(records: Int32Array, at: number): bigint {
  scratchView.setInt32(0, itemAt(records, at + MTIME_LOW), true);
  scratchView.setInt32(4, itemAt(records, at + MTIME_HIGH), true);
  return scratchView.getBigUint64(0, true);
}
