import { KeepsweepError, messageOf } from "../../base/error.js";
import { viewOf } from "../../base/hex.js";
import { DIGEST_BYTES, type HashName } from "../../format/block/block-id.js";
import { forEachBlock } from "../../format/manifest/blocks.js";
import { RECORD_BYTES, type ReplicaBatch } from "../../format/wire/replica-records.js";
import type { Root } from "../../format/wire/roots.js";
import { RootList } from "./root-list.js";
import { Shards } from "./shards.js";
import { Spill } from "./spill.js";

interface InventoryOptions {
  readonly memoryBytes: number;
  readonly spillFolder: string | undefined;
  /** Only digests that start with these hex digits are kept. */
  readonly prefix: string;
}

/** Every reference and every replica of one pass. Close it when done. */
export class Inventory {
  readonly shards: Record<HashName, Shards>;
  readonly roots = new RootList();
  readonly spill: Spill;
  readonly #prefix: number[];

  constructor({ memoryBytes, spillFolder, prefix }: InventoryOptions) {
    this.spill = new Spill(memoryBytes, spillFolder);
    this.shards = { md5: new Shards("md5", this.spill), sha256: new Shards("sha256", this.spill) };
    this.#prefix = [...prefix].map((digit) => Number.parseInt(digit, 16));
  }

  get records(): number {
    return this.shards.md5.count + this.shards.sha256.count;
  }

  /** Throws if the manifest can't be read: then nobody knows what it protects. */
  addRoot(root: Root): void {
    const { uuid, portableDataHash, manifest } = root;
    const number = this.roots.add(root);
    const { md5, sha256 } = this.shards;
    try {
      if (manifest.length === 0 && !portableDataHash.endsWith("+0")) {
        throw new Error("it is empty, and its hash says otherwise");
      }
      forEachBlock(manifest, (hash, digest, size) => {
        if (this.#inPrefix(digest, 0, hash)) (hash === "md5" ? md5 : sha256).addReference(digest, size, number);
      });
    } catch (error) {
      throw new KeepsweepError(
        "invalid",
        `the manifest of ${uuid} can't be read (${messageOf(error)}): repair or remove it`,
      );
    }
  }

  addReplicas(device: number, { hash, records }: ReplicaBatch): void {
    const [shards, view, step] = [this.shards[hash], viewOf(records), RECORD_BYTES[hash]];
    if (this.#prefix.length === 0) shards.addReplicas(view, device);
    for (let at = 0; this.#prefix.length > 0 && at < records.length; at += step) {
      if (this.#inPrefix(view, at, hash)) shards.addReplicas(viewOf(records.subarray(at, at + step)), device);
    }
  }

  close(): void {
    this.spill.close();
  }

  #inPrefix(digest: DataView, at: number, hash: HashName): boolean {
    const prefix = this.#prefix;
    if (prefix.length === 0) return true;
    if (prefix.length > 2 * DIGEST_BYTES[hash]) return false;
    return prefix.every((digit, index) => ((digest.getUint8(at + (index >> 1)) >> (index & 1 ? 0 : 4)) & 15) === digit);
  }
}
