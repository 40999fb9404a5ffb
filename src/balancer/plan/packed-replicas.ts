import { idOfRecord, mtimeOfRecord, OWNER, SIZE } from "../inventory/shards.js";
import type { PlannedReplica } from "./plan.js";

/** A list of replica records that becomes objects only as it is read. Each is its digest's length, then the record. */
export class PackedReplicas {
  length = 0;
  bytes = 0;
  #words = new Int32Array(0);
  #used = 0;

  add(records: Int32Array, at: number, digestWords: number): void {
    if (this.#used + digestWords + 5 > this.#words.length) {
      const grown = new Int32Array(2 * this.#words.length + 64);
      grown.set(this.#words);
      this.#words = grown;
    }
    this.#words[this.#used++] = digestWords;
    for (let word = 0; word < digestWords + 4; word++) this.#words[this.#used++] = records[at + word] as number;
    this.length++;
    this.bytes += records[at + digestWords + SIZE] as number;
  }

  *[Symbol.iterator](): Generator<PlannedReplica> {
    for (let at = 0; at < this.#used; at += (this.#words[at] as number) + 5) {
      yield replicaOfRecord(this.#words, at + 1, this.#words[at] as number);
    }
  }
}

export function replicaOfRecord(records: Int32Array, at: number, digestWords: number): PlannedReplica {
  const rest = at + digestWords;
  return {
    id: idOfRecord(records, at, digestWords),
    size: records[rest + SIZE] as number,
    device: records[rest + OWNER] as number,
    mtimeNs: mtimeOfRecord(records, rest),
  };
}
