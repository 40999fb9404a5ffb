import { hash } from "node:crypto";
import { endianness } from "node:os";
import { viewOf, writeHexOfWord } from "../../base/hex.js";
import type { HashName } from "../../format/block/block-id.js";
import { rendezvousKey } from "../../format/block/rendezvous.js";
import { NAME_CHARS, writeName } from "../../format/wire/record-text.js";
import * as md5 from "./md5-lanes.js";

const { LANES, WAYS, WAY_WORDS } = md5;
const BLOCK_WORDS = 16 * LANES;

/** WebAssembly's memory is little-endian on every machine. */
const lanes = endianness() === "LE" ? md5.assembleMd5Lanes() : undefined;
/** The ranking whose messages the lanes' memory holds now. */
let loaded: Ranking | undefined;

/** Rendezvous weights straight from packed digests, for several servers and blocks at a time. */
export class Ranking {
  readonly #keys: Buffer[];
  /** The servers' padded messages, side by side in lanes, with zeros where the block's name goes. */
  readonly #messages: Int32Array | undefined;
  readonly #blocksEach: number;
  readonly #names = viewOf(lanes ? new Uint8Array(lanes.words.buffer, 4 * md5.SHARED_WORDS) : new Uint8Array(0));
  readonly #digest = new DataView(new ArrayBuffer(32));
  /** Of the blocks from `#first` on. */
  readonly #weights: Uint32Array[];
  #first = 0;
  #places: ArrayLike<number> | undefined;

  constructor(
    private readonly hash: HashName,
    serverUuids: readonly string[],
  ) {
    this.#weights = Array.from({ length: WAYS }, () => new Uint32Array(serverUuids.length));
    this.#keys = serverUuids.map((uuid) => Buffer.from(rendezvousKey(uuid)));
    const messages = this.#keys.map((key) => padded(Buffer.concat([Buffer.alloc(NAME_CHARS[hash]), key])));
    this.#blocksEach = (messages[0]?.length ?? 0) / 64;
    const groupWords = this.#blocksEach * BLOCK_WORDS;
    const words = new Int32Array(Math.ceil(messages.length / LANES) * groupWords);
    const fits = lanes && md5.MESSAGES + words.length <= lanes.words.length;
    if (!fits || messages.some(({ length }) => length !== 64 * this.#blocksEach)) return;
    for (const [server, message] of messages.entries()) {
      const start = Math.floor(server / LANES) * groupWords + (server % LANES);
      for (let word = 0; word < message.length / 4; word++) words[start + LANES * word] = message.readInt32LE(4 * word);
    }
    this.#messages = words;
  }

  /**
   * The first 32 bits of each server's weight for the digest at `places[index]`, valid until the next call. Where two
   * are equal, they say nothing of the order. The next few are weighed along with it, so other digests need other `places`.
   */
  weigh(records: Int32Array, places: ArrayLike<number>, index: number): Uint32Array {
    if (!lanes || !this.#messages) return this.#weighPlainly(records, places[index] as number);
    if (places !== this.#places || index < this.#first || index >= this.#first + WAYS) {
      if (loaded !== this) {
        lanes.words.fill(0, md5.SHARED_WORDS, md5.SHARED_WORDS + WAYS * WAY_WORDS).set(this.#messages, md5.MESSAGES);
      }
      loaded = this;
      this.#places = places;
      this.#first = index;
      for (let way = 0; way < WAYS && index + way < places.length; way++) {
        this.#spell(records, places[index + way] as number, this.#names, 4 * WAY_WORDS * way);
      }
      this.#weighInLanes(lanes);
    }
    return this.#weights[index - this.#first] as Uint32Array;
  }

  #spell(records: Int32Array, at: number, text: DataView, to: number): void {
    if (this.hash === "md5") {
      for (let word = 0; word < 4; word++) writeHexOfWord(text, to + 8 * word, records[at + word] as number);
      return;
    }
    const digest = this.#digest;
    for (let word = 0; word < 8; word++) digest.setInt32(4 * word, records[at + word] as number, true);
    writeName(text, to, this.hash, digest, 0);
  }

  #weighInLanes({ words, compress }: md5.Md5Lanes): void {
    const servers = this.#keys.length;
    for (let server = 0, message = md5.MESSAGES; server < servers; server += LANES) {
      for (let block = 0; block < this.#blocksEach; block++, message += BLOCK_WORDS) {
        if (block === 0) compress(md5.INITIAL_STATE, message, md5.SHARED_WORDS);
        else compress(md5.STATE, message, md5.ZEROS);
      }
      for (let way = 0; way < WAYS; way++) {
        const weights = this.#weights[way] as Uint32Array;
        for (let lane = 0; lane < LANES && server + lane < servers; lane++) {
          const first = words[md5.STATE + WAY_WORDS * way + lane] as number;
          weights[server + lane] = (first << 24) | ((first & 0xff00) << 8) | ((first >>> 8) & 0xff00) | (first >>> 24);
        }
      }
    }
  }

  #weighPlainly(records: Int32Array, at: number): Uint32Array {
    const name = Buffer.alloc(NAME_CHARS[this.hash]);
    this.#spell(records, at, viewOf(name), 0);
    return Uint32Array.from(this.#keys, (key) => hash("md5", Buffer.concat([name, key]), "buffer").readUInt32BE(0));
  }
}

function padded(text: Buffer): Buffer {
  const message = Buffer.concat([text, Buffer.of(0x80)], Math.ceil((text.length + 9) / 64) * 64);
  message.writeUInt32LE(text.length * 8, message.length - 8);
  return message;
}
