import { viewOf } from "../../base/hex.js";
import type { BlockId, HashName } from "../../format/block/block-id.js";
import { RECORD_BYTES, type ReplicaBatch, unpackReplicas } from "../../format/wire/replica-records.js";
import { MTIME_HIGH, MTIME_LOW, OWNER, SIZE } from "../inventory/shards.js";

/** Short enough that a list alternates between a keepstore's disks. */
const BATCH_RECORDS = 512;

export interface PlannedReplica {
  readonly id: BlockId;
  readonly size: number;
  readonly device: number;
  readonly mtimeNs: bigint;
}

interface Batch {
  readonly device: number;
  readonly hash: HashName;
  readonly view: DataView;
  used: number;
}

/** A list of replicas that become objects only if it is iterated. */
export class PackedReplicas {
  length = 0;
  bytes = 0;
  readonly #batches: Batch[] = [];
  /** By device, the batch that it last added to. */
  readonly #filling: (Batch | undefined)[] = [];

  /** Takes a shard's record. */
  add(records: Int32Array, at: number, digestWords: number): void {
    const rest = at + digestWords;
    const batch = this.#batchWithRoom(records[rest + OWNER] as number, digestWords === 4 ? "md5" : "sha256");
    const { view } = batch;
    let out = batch.used;
    for (let word = at; word < rest; word++, out += 4) view.setInt32(out, records[word] as number, true);
    view.setInt32(out, records[rest + SIZE] as number, true);
    view.setInt32(out + 4, records[rest + MTIME_LOW] as number, true);
    view.setInt32(out + 8, records[rest + MTIME_HIGH] as number, true);
    batch.used = out + 12;
    this.length++;
    this.bytes += records[rest + SIZE] as number;
  }

  batches(): (ReplicaBatch & { readonly device: number })[] {
    return this.#batches.map(({ device, hash, view, used }) => ({
      device,
      hash,
      records: Buffer.from(view.buffer, 0, used),
    }));
  }

  *[Symbol.iterator](): Generator<PlannedReplica> {
    for (const batch of this.batches()) {
      for (const replica of unpackReplicas(batch)) yield { ...replica, device: batch.device };
    }
  }

  #batchWithRoom(device: number, hash: HashName): Batch {
    let batch = this.#filling[device];
    if (batch?.hash === hash && batch.used < batch.view.byteLength) return batch;
    batch = { device, hash, view: viewOf(new Uint8Array(BATCH_RECORDS * RECORD_BYTES[hash])), used: 0 };
    this.#filling[device] = batch;
    this.#batches.push(batch);
    return batch;
  }
}
