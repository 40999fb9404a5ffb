export const NONE = -1;

/** Groups a shard's records by block, in a hash table of typed arrays that is reused from shard to shard. */
export class BlockGroups {
  /** For each record, the next one of the same block. */
  nextRecord = new Int32Array(0);
  #nextBlock = new Int32Array(0);
  #buckets = new Int32Array(0);

  /** Calls `visit` with one record of each block. Chains are sorted, so the order doesn't depend on the input's. */
  forEach(records: Int32Array, digestWords: number, visit: (record: number) => void): void {
    const stride = digestWords + 4;
    const count = (records.length / stride) | 0;
    const mask = (1 << Math.max(0, Math.ceil(Math.log2(count)) - 1)) - 1;
    if (this.nextRecord.length < count) {
      const room = Math.ceil(count * 1.1);
      [this.nextRecord, this.#nextBlock, this.#buckets] = [
        new Int32Array(room),
        new Int32Array(room),
        new Int32Array(room),
      ];
    }
    const [nextRecord, nextBlock, buckets] = [this.nextRecord, this.#nextBlock, this.#buckets.fill(NONE, 0, mask + 1)];

    for (let record = 0; record < count; record++) {
      const bucket = (records[record * stride + 2] as number) & mask;
      let before = NONE;
      let block = buckets[bucket] as number;
      let order = 1;
      while (block !== NONE) {
        order = compare(records, record * stride, block * stride, digestWords);
        if (order <= 0) break;
        before = block;
        block = nextBlock[block] as number;
      }
      if (order === 0) {
        nextRecord[record] = nextRecord[block] as number;
        nextRecord[block] = record;
      } else {
        nextRecord[record] = NONE;
        nextBlock[record] = block;
        if (before === NONE) buckets[bucket] = record;
        else nextBlock[before] = record;
      }
    }
    for (let bucket = 0; bucket <= mask; bucket++) {
      for (let block = buckets[bucket] as number; block !== NONE; block = nextBlock[block] as number) visit(block);
    }
  }
}

function compare(records: Int32Array, a: number, b: number, words: number): number {
  for (let word = 0; word < words; word++) {
    const left = records[a + word] as number;
    const right = records[b + word] as number;
    if (left !== right) return left < right ? -1 : 1;
  }
  return 0;
}
