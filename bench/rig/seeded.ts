import { createCipheriv, createHash, type Hash } from "node:crypto";
import { closeSync, ftruncateSync, futimesSync, mkdirSync, openSync } from "node:fs";
import { BlockId, type HashName } from "../../src/format/block/block-id.js";
import { type Bench, cached } from "./bench.js";

const [SCRAMBLE, UNSCRAMBLE] = [0x9e3779b1, 0x0e8b2f51];
const LONG_AGO_SECONDS = 1_600_000_000;

function mix(value: number) {
  const once = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
  return twice ^ (twice >>> 16);
}

/** Blocks that have a name, a size and a time, and no bytes. A digest gives its number back, so answers can be checked. */
export class NumberedBlocks {
  readonly seed: number;
  #words = new Int32Array(4);
  #digest = Buffer.from(this.#words.buffer);

  constructor(seed: number) {
    this.seed = mix(seed);
  }

  /** The digest, until the next call. */
  words(number: number) {
    for (let word = 0; word < 3; word++) this.#words[word] = mix(this.seed + 3 * number + word);
    this.#words[3] = Math.imul(number, SCRAMBLE);
    return this.#words;
  }

  hex(number: number) {
    this.words(number);
    return this.#digest.toString("hex");
  }

  /** Throws unless it is the name of one of the first `count` blocks. */
  numberOf(hex: string, count: number) {
    const number = Math.imul(Buffer.from(hex, "hex").readInt32LE(12), UNSCRAMBLE) >>> 0;
    if (number < count && this.hex(number) === hex) return number;
    throw new Error(`${hex} is not one of the blocks`);
  }

  size = (number: number) => 1 + (mix(number) >>> 6);
  seconds = (number: number) => LONG_AGO_SECONDS + (number % 10_000_000);
}

/** A sparse file with the block's size and time. */
export function placeBlock(root: string, blocks: NumberedBlocks, number: number) {
  const hex = blocks.hex(number);
  const file = openSync(`${root}/${hex.slice(0, 3)}/${hex}`, "w");
  ftruncateSync(file, blocks.size(number));
  futimesSync(file, blocks.seconds(number), blocks.seconds(number));
  closeSync(file);
}

export function makeBlockFolders(root: string) {
  for (let folder = 0; folder < 4096; folder++)
    mkdirSync(`${root}/${folder.toString(16).padStart(3, "0")}`, { recursive: true });
}

/** A directory volume that holds the first `count` numbered blocks. */
export function seededVolume(bench: Bench, name: string, count: number) {
  return cached(bench, `${name}-${count}`, (root) => {
    const blocks = new NumberedBlocks(bench.seed);
    makeBlockFolders(root);
    for (let number = 0; number < count; number++) placeBlock(root, blocks, number);
  });
}

export interface Block {
  readonly name: string;
  readonly hex: string;
  readonly size: number;
  readonly pieces: readonly Buffer[];
  /** Signed, once it is stored. */
  locator?: string;
}

/** Makes any number of different blocks of one size. They share all but their last bytes, so that is quick. */
export class BlockMaker {
  readonly body: Buffer;
  readonly hashes: Record<HashName, Hash>;
  #made = 0;

  constructor(
    seed: number,
    readonly size: number,
  ) {
    const key = createHash("sha256").update(String(seed)).digest();
    this.body = createCipheriv("aes-256-ctr", key, Buffer.alloc(16)).update(Buffer.alloc(size - 8));
    this.hashes = { md5: createHash("md5").update(this.body), sha256: createHash("sha256").update(this.body) };
  }

  make(hash: HashName, count: number): Block[] {
    return Array.from({ length: count }, () => {
      const tail = Buffer.alloc(8);
      tail.writeUInt32LE(this.#made++);
      const id = BlockId.fromHex(this.hashes[hash].copy().update(tail).digest("hex"));
      return { name: id.name, hex: id.hex, size: this.size, pieces: [this.body, tail] };
    });
  }
}
