import type { HashName } from "../../format/block-id.js";
import { hexOfTwoBytes } from "../../format/hex.js";
import { rendezvousKey } from "../../format/rendezvous.js";

const NAME_CHARS = { md5: 32, sha256: 59 } as const;
const BASE32 = Buffer.from("abcdefghijklmnopqrstuvwxyz234567");
const SINES = Int32Array.from({ length: 64 }, (_, step) => Math.floor(Math.abs(Math.sin(step + 1)) * 2 ** 32));

/** Rendezvous weights straight from packed digests. The library's MD5 needs a string, and takes several times as long. */
export class Ranking {
  /** The first 32 bits of each server's weight. Where two are equal, they say nothing of the order. */
  readonly weights: Uint32Array;
  readonly #name = Buffer.alloc(64);
  readonly #nameView = new DataView(this.#name.buffer, this.#name.byteOffset, 64);
  readonly #nameWords = new Int32Array(16);
  /** Each server's padded message, with zeros where the block's name goes. */
  readonly #messages: Int32Array[];
  readonly #block = new Int32Array(16);
  readonly #state = new Int32Array(4);

  constructor(
    private readonly hash: HashName,
    serverUuids: readonly string[],
  ) {
    this.weights = new Uint32Array(serverUuids.length);
    if (hash === "sha256") this.#name.write("bafkrei");
    this.#messages = serverUuids.map((uuid) => {
      const text = Buffer.concat([Buffer.alloc(NAME_CHARS[hash]), Buffer.from(rendezvousKey(uuid)), Buffer.of(0x80)]);
      const padded = Buffer.alloc(Math.ceil((text.length + 8) / 64) * 64);
      text.copy(padded);
      padded.writeUInt32LE((text.length - 1) * 8, padded.length - 8);
      return Int32Array.from({ length: padded.length / 4 }, (_, word) => padded.readInt32LE(4 * word));
    });
  }

  /** Fills `weights` for the block whose digest is at this place. */
  weigh(records: Int32Array, at: number): Uint32Array {
    const name = this.#nameWords;
    const block = this.#block;
    const state = this.#state;
    if (this.hash === "md5") {
      spellHex(records, at, name);
    } else {
      spellCid(records, at, this.#name);
      for (let word = 0; word < 16; word++) name[word] = this.#nameView.getInt32(4 * word, true);
    }
    for (let server = 0; server < this.#messages.length; server++) {
      const message = this.#messages[server] as Int32Array;
      for (let word = 0; word < 16; word++) block[word] = (message[word] as number) | (name[word] as number);
      state[0] = 0x67452301;
      state[1] = 0xefcdab89;
      state[2] = 0x98badcfe;
      state[3] = 0x10325476;
      compress(state, block, 0);
      for (let offset = 16; offset < message.length; offset += 16) compress(state, message, offset);
      const first = state[0] as number;
      this.weights[server] = (first << 24) | ((first & 0xff00) << 8) | ((first >>> 8) & 0xff00) | (first >>> 24);
    }
    return this.weights;
  }
}

const byteAt = (records: Int32Array, at: number, index: number) =>
  ((records[at + (index >> 2)] as number) >>> (8 * (index & 3))) & 0xff;

function spellHex(records: Int32Array, at: number, name: Int32Array): void {
  for (let word = 0; word < 4; word++) {
    name[2 * word] = hexOfTwoBytes(records[at + word] as number);
    name[2 * word + 1] = hexOfTwoBytes((records[at + word] as number) >>> 16);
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

function step(a: number, b: number, mixed: number, word: number | undefined, index: number, shift: number): number {
  const sum = (a + mixed + (word as number) + (SINES[index] as number)) | 0;
  return (b + ((sum << shift) | (sum >>> (32 - shift)))) | 0;
}

/** One block of MD5, as in RFC 1321. */
function compress(state: Int32Array, words: Int32Array, at: number): void {
  let a = state[0] as number;
  let b = state[1] as number;
  let c = state[2] as number;
  let d = state[3] as number;
  for (let i = 0; i < 16; i += 4) {
    a = step(a, b, d ^ (b & (c ^ d)), words[at + i], i, 7);
    d = step(d, a, c ^ (a & (b ^ c)), words[at + i + 1], i + 1, 12);
    c = step(c, d, b ^ (d & (a ^ b)), words[at + i + 2], i + 2, 17);
    b = step(b, c, a ^ (c & (d ^ a)), words[at + i + 3], i + 3, 22);
  }
  for (let i = 16; i < 32; i += 4) {
    a = step(a, b, c ^ (d & (b ^ c)), words[at + ((5 * i + 1) & 15)], i, 5);
    d = step(d, a, b ^ (c & (a ^ b)), words[at + ((5 * i + 6) & 15)], i + 1, 9);
    c = step(c, d, a ^ (b & (d ^ a)), words[at + ((5 * i + 11) & 15)], i + 2, 14);
    b = step(b, c, d ^ (a & (c ^ d)), words[at + ((5 * i) & 15)], i + 3, 20);
  }
  for (let i = 32; i < 48; i += 4) {
    a = step(a, b, b ^ c ^ d, words[at + ((3 * i + 5) & 15)], i, 4);
    d = step(d, a, a ^ b ^ c, words[at + ((3 * i + 8) & 15)], i + 1, 11);
    c = step(c, d, d ^ a ^ b, words[at + ((3 * i + 11) & 15)], i + 2, 16);
    b = step(b, c, c ^ d ^ a, words[at + ((3 * i + 14) & 15)], i + 3, 23);
  }
  for (let i = 48; i < 64; i += 4) {
    a = step(a, b, c ^ (b | ~d), words[at + ((7 * i) & 15)], i, 6);
    d = step(d, a, b ^ (a | ~c), words[at + ((7 * i + 7) & 15)], i + 1, 10);
    c = step(c, d, a ^ (d | ~b), words[at + ((7 * i + 14) & 15)], i + 2, 15);
    b = step(b, c, d ^ (c | ~a), words[at + ((7 * i + 21) & 15)], i + 3, 21);
  }
  state[0] = (state[0] as number) + a;
  state[1] = (state[1] as number) + b;
  state[2] = (state[2] as number) + c;
  state[3] = (state[3] as number) + d;
}
