import { createHash } from "node:crypto";
import { CID } from "multiformats/cid";
import * as raw from "multiformats/codecs/raw";
import * as Digest from "multiformats/hashes/digest";
import { KeepsweepError, quote } from "../../base/error.js";

export const MAX_BLOCK_BYTES = 64 * 1024 * 1024;

export const HASH_NAMES = ["md5", "sha256"] as const;
export type HashName = (typeof HASH_NAMES)[number];

export const DIGEST_BYTES = { md5: 16, sha256: 32 } as const;
const MULTIHASH_CODE = { md5: 0xd5, sha256: 0x12 } as const;

/** Matches both spellings. A CID's header and padding bits are fixed, so each digest has exactly one. */
export const BLOCK_NAME_PATTERN = "[0-9a-f]{32}|bafkrei[a-h][a-z2-7]{50}[aeimquy4]";
const BLOCK_NAME = new RegExp(`^(?:${BLOCK_NAME_PATTERN})$`);
const HEX_DIGEST = /^(?:[0-9a-f]{32}){1,2}$/;

/** A block's identity: an MD5 or SHA-256 multihash. Each spelling is derived only when asked for. */
export class BlockId {
  #name: string | undefined;
  #hex: string | undefined;

  private constructor(
    readonly hash: HashName,
    name: string | undefined,
    hex: string | undefined,
  ) {
    this.#name = name;
    this.#hex = hex;
  }

  static tryParse(name: string): BlockId | undefined {
    if (!BLOCK_NAME.test(name)) return undefined;
    return name.length === 32 ? new BlockId("md5", name, name) : new BlockId("sha256", name, undefined);
  }

  static parse(name: string): BlockId {
    const id = BlockId.tryParse(name);
    if (id) return id;
    throw new KeepsweepError(
      "malformed",
      `${quote(name)} is not a block name: use 32 lower-case hex digits (MD5) or a CID that starts with bafkrei (SHA-256)`,
    );
  }

  static fromHex(hex: string): BlockId {
    if (!HEX_DIGEST.test(hex)) throw new KeepsweepError("malformed", `${quote(hex)} is not an MD5 or SHA-256 digest`);
    return hex.length === 32 ? new BlockId("md5", hex, hex) : new BlockId("sha256", undefined, hex);
  }

  static of(data: Uint8Array | string, hash: HashName): BlockId {
    return BlockId.fromHex(createHash(hash).update(data).digest("hex"));
  }

  /** The spelling in locators, signatures and rendezvous order. */
  get name(): string {
    this.#name ??= CID.createV1(raw.code, Digest.create(MULTIHASH_CODE[this.hash], this.digest)).toString();
    return this.#name;
  }

  /** The spelling on a volume. */
  get hex(): string {
    this.#hex ??= Buffer.from(CID.parse(this.name).multihash.digest).toString("hex");
    return this.#hex;
  }

  get digest(): Buffer {
    return Buffer.from(this.hex, "hex");
  }

  /** The empty block is always there, though no volume holds it. */
  get isEmpty(): boolean {
    return this.name === EMPTY_BLOCK[this.hash].name;
  }

  toString(): string {
    return this.name;
  }
}

export const EMPTY_BLOCK = { md5: BlockId.of("", "md5"), sha256: BlockId.of("", "sha256") } as const;
