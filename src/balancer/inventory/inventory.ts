import { DIGEST_BYTES, type HashName } from "../../format/block-id.js";
import { KeepsweepError, messageOf } from "../../format/error.js";
import { viewOf } from "../../format/hex.js";
import { forEachBlock } from "../../format/manifest-blocks.js";
import { RECORD_BYTES, type ReplicaBatch } from "../../format/replica-records.js";
import type { Root } from "../../format/roots.js";
import { Wants } from "../plan/wants.js";
import { Shards } from "./shards.js";
import { Spill } from "./spill.js";

export type RootHeader = Omit<Root, "manifest">;

export interface InventoryOptions {
  readonly memoryBytes: number;
  readonly spillFolder: string | undefined;
  /** Only digests that start with these hex digits are kept. */
  readonly prefix: string;
}

/** Every reference and every replica of one pass. Close it when done. */
export class Inventory {
  readonly shards: Record<HashName, Shards>;
  readonly wants = new Wants();
  /** What each root wants. */
  readonly rootWants: number[] = [];
  readonly spill: Spill;
  /** As text, which takes a third of the memory of objects. */
  readonly #headers: string[] = [];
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
    const { uuid, portableDataHash, released, replication, classes, confirmedReplication, confirmedClasses, manifest } =
      root;
    const owner = ~this.#headers.length;
    this.#headers.push(
      JSON.stringify([uuid, portableDataHash, released, replication, classes, confirmedReplication, confirmedClasses]),
    );
    this.rootWants.push(this.wants.of(classes, replication));
    try {
      if (manifest.length === 0 && !portableDataHash.endsWith("+0")) {
        throw new Error("it is empty, and its hash says otherwise");
      }
      forEachBlock(manifest, (hash, digest, size) => {
        if (this.#inPrefix(digest, 0, hash)) this.shards[hash].add(digest, 0, size, owner, 0, 0);
      });
    } catch (error) {
      throw new KeepsweepError(
        "invalid",
        `the manifest of ${uuid} can't be read (${messageOf(error)}): repair or remove it`,
      );
    }
  }

  root(index: number): RootHeader {
    const [uuid, portableDataHash, released, replication, classes, confirmedReplication, confirmedClasses] = JSON.parse(
      this.#headers[index] as string,
    );
    return { uuid, portableDataHash, released, replication, classes, confirmedReplication, confirmedClasses };
  }

  addReplicas(device: number, { hash, records }: ReplicaBatch): void {
    const view = viewOf(records);
    const [shards, step, sizeAt] = [this.shards[hash], RECORD_BYTES[hash], DIGEST_BYTES[hash]];
    for (let at = 0; at < records.length; at += step) {
      if (!this.#inPrefix(view, at, hash)) continue;
      const size = Math.min(view.getUint32(at + sizeAt, true), 0x7fffffff);
      shards.add(view, at, size, device, view.getInt32(at + sizeAt + 4, true), view.getInt32(at + sizeAt + 8, true));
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
