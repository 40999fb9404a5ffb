import { hash } from "node:crypto";
import { endianness } from "node:os";
import type { HashName } from "../../format/block-id.js";
import { hexOfTwoBytes, viewOf } from "../../format/hex.js";
import { rendezvousKey } from "../../format/rendezvous.js";
import * as md5 from "./md5-lanes.js";

const NAME_CHARS = { md5: 32, sha256: 59 } as const;
const BASE32 = Buffer.from("abcdefghijklmnopqrstuvwxyz234567");
const BLOCK_WORDS = 16 * md5.LANES;

/** WebAssembly's memory is little-endian on every machine. */
const lanes = endianness() === "LE" ? md5.assembleMd5Lanes() : undefined;
/** The messages that the lanes' memory holds now. */
let loaded: Int32Array | undefined;

/** Rendezvous weights straight from packed digests, for four servers at a time. */
export class Ranking {
  /** The first 32 bits of each server's weight. Where two are equal, they say nothing of the order. */
  readonly weights: Uint32Array;
  readonly #nameWords = new Int32Array(16);
  readonly #name = Buffer.from(this.#nameWords.buffer);
  readonly #nameView = viewOf(this.#name);
  readonly #keys: Buffer[];
  /** The servers' padded messages, side by side in lanes, with zeros where the block's name goes. */
  readonly #messages: Int32Array | undefined;
  readonly #blocksEach: number;

  constructor(
    private readonly hash: HashName,
    serverUuids: readonly string[],
  ) {
    this.weights = new Uint32Array(serverUuids.length);
    if (hash === "sha256") this.#name.write("bafkrei");
    this.#keys = serverUuids.map((uuid) => Buffer.from(rendezvousKey(uuid)));
    const messages = this.#keys.map((key) => padded(Buffer.concat([Buffer.alloc(NAME_CHARS[hash]), key])));
    this.#blocksEach = (messages[0]?.length ?? 0) / 64;
    const groupWords = this.#blocksEach * BLOCK_WORDS;
    const words = new Int32Array(Math.ceil(messages.length / md5.LANES) * groupWords);
    const fits = lanes && md5.MESSAGES + words.length <= lanes.words.length;
    if (!fits || messages.some(({ length }) => length !== 64 * this.#blocksEach)) return;
    for (const [server, message] of messages.entries()) {
      const start = Math.floor(server / md5.LANES) * groupWords + (server % md5.LANES);
      for (let word = 0; word < message.length / 4; word++) {
        words[start + md5.LANES * word] = message.readInt32LE(4 * word);
      }
    }
    this.#messages = words;
  }

  /** Fills `weights` for the block whose digest is at this place. */
  weigh(records: Int32Array, at: number): Uint32Array {
    const { weights } = this;
    const name = this.#nameWords;
    if (this.hash === "md5") spellHex(records, at, this.#nameView);
    else spellCid(records, at, this.#name);
    if (!lanes || !this.#messages) return this.#weighPlainly();
    const { words, compress } = lanes;
    if (loaded !== this.#messages) words.set(this.#messages, md5.MESSAGES);
    loaded = this.#messages;
    for (let word = 0; word < 16; word++) words[md5.SHARED_WORDS + word] = name[word] as number;
    for (let server = 0, message = md5.MESSAGES; server < weights.length; ) {
      for (let block = 0; block < this.#blocksEach; block++, message += BLOCK_WORDS) {
        if (block === 0) compress(md5.INITIAL_STATE, message, md5.SHARED_WORDS);
        else compress(md5.STATE, message, md5.ZEROS);
      }
      for (let lane = 0; lane < md5.LANES && server < weights.length; lane++) {
        const first = words[md5.STATE + lane] as number;
        weights[server++] = (first << 24) | ((first & 0xff00) << 8) | ((first >>> 8) & 0xff00) | (first >>> 24);
      }
    }
    return weights;
  }

  #weighPlainly(): Uint32Array {
    const name = this.#name.subarray(0, NAME_CHARS[this.hash]);
    this.weights.set(this.#keys.map((key) => hash("md5", Buffer.concat([name, key]), "buffer").readUInt32BE(0)));
    return this.weights;
  }
}

function padded(text: Buffer): Buffer {
  const message = Buffer.concat([text, Buffer.of(0x80)], Math.ceil((text.length + 9) / 64) * 64);
  message.writeUInt32LE(text.length * 8, message.length - 8);
  return message;
}

const byteAt = (records: Int32Array, at: number, index: number) =>
  ((records[at + (index >> 2)] as number) >>> (8 * (index & 3))) & 0xff;

function spellHex(records: Int32Array, at: number, name: DataView): void {
  for (let word = 0; word < 4; word++) {
    name.setInt32(8 * word, hexOfTwoBytes(records[at + word] as number), true);
    name.setInt32(8 * word + 4, hexOfTwoBytes((records[at + word] as number) >>> 16), true);
  }
}

function spellCid(records: Int32Array, at: number, name: Buffer): void {
  // Two zero bits of the CID's header come before the digest, and two of padding after it.
  let [bits, bitCount, out] = [0, 2, "bafkrei".length];
  for (let index = 0; index < 32; index++) {
    bits = (bits << 8) | byteAt(records, at, index);
    for (bitCount += 8; bitCount >= 5; bitCount -= 5) name[out++] = BASE32[(bits >>> (bitCount - 5)) & 31] as number;
  }
  name[out] = BASE32[(bits << 2) & 31] as number;
}
