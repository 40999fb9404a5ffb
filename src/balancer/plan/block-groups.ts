export const NONE = -1;
/** The records of this many buckets fit in a processor's nearer caches. */
const NEAR_BUCKET_BITS = 12;
/** A smaller shard is cached well enough that sorting it would cost more than it saves. */
const LARGE_SHARD_RECORDS = 2 ** 17;

/** Groups a shard's records by block, in a hash table of typed arrays that is reused from shard to shard. */
export class BlockGroups {
  records: Int32Array = new Int32Array(0);
  /** For each block, where one of its records is. Chains are sorted, so the order doesn't depend on the input's. */
  places = new Int32Array(0);
  #sorted = new Int32Array(0);
  #links = new Int32Array(0);
  #buckets = new Int32Array(0);
  #found = new Int32Array(0);

  /** Where the same block's next record is, or `NONE`. */
  next(at: number): number {
    return this.#links[at >> 2] as number;
  }

  /** Afterwards read `records`, which may hold them in another order. */
  group(shard: Int32Array, digestWords: number): void {
    const stride = digestWords + 4;
    const count = (shard.length / stride) | 0;
    const mask = (1 << Math.max(0, Math.ceil(Math.log2(count)) - 1)) - 1;
    const records = count > LARGE_SHARD_RECORDS ? this.#sortRoughly(shard, stride, mask) : shard;
    if (this.#links.length < records.length / 4 || this.#found.length < count) {
      const room = Math.ceil(count * 1.1);
      this.#links = new Int32Array((room * stride) / 4);
      [this.#buckets, this.#found] = [new Int32Array(room), new Int32Array(room)];
    }
    // A record has two links, at a quarter of its place: to its block's next record, and to its bucket's next block.
    const [links, buckets, found] = [this.#links, this.#buckets.fill(NONE, 0, mask + 1), this.#found];
    for (let at = 0; at < records.length; at += stride) {
      const bucket = (records[at + 2] as number) & mask;
      let before = NONE;
      let block = buckets[bucket] as number;
      let order = 1;
      while (block !== NONE) {
        order = compare(records, at, block, digestWords);
        if (order <= 0) break;
        before = block;
        block = links[(block >> 2) + 1] as number;
      }
      if (order === 0) {
        links[at >> 2] = links[block >> 2] as number;
        links[block >> 2] = at;
      } else {
        links[at >> 2] = NONE;
        links[(at >> 2) + 1] = block;
        if (before === NONE) buckets[bucket] = at;
        else links[(before >> 2) + 1] = at;
      }
    }
    let blocks = 0;
    for (let bucket = 0; bucket <= mask; bucket++) {
      for (let block = buckets[bucket] as number; block !== NONE; block = links[(block >> 2) + 1] as number) {
        found[blocks++] = block;
      }
    }
    [this.records, this.places] = [records, found.subarray(0, blocks)];
  }

  /** Brings the records of neighbouring buckets together. In a large shard, each step would otherwise miss the cache. */
  #sortRoughly(records: Int32Array, stride: number, mask: number): Int32Array {
    if (this.#sorted.length < records.length) this.#sorted = new Int32Array(Math.ceil(records.length * 1.1));
    const sorted = this.#sorted;
    const partAt = (at: number) => ((records[at + 2] as number) & mask) >> NEAR_BUCKET_BITS;
    const starts = new Int32Array((mask >> NEAR_BUCKET_BITS) + 2);
    for (let at = 0; at < records.length; at += stride) (starts[partAt(at) + 1] as number) += stride;
    for (let part = 1; part < starts.length; part++) (starts[part] as number) += starts[part - 1] as number;
    for (let at = 0; at < records.length; at += stride) {
      const part = partAt(at);
      const to = starts[part] as number;
      starts[part] = to + stride;
      for (let word = 0; word < stride; word += 4) {
        sorted[to + word] = records[at + word] as number;
        sorted[to + word + 1] = records[at + word + 1] as number;
        sorted[to + word + 2] = records[at + word + 2] as number;
        sorted[to + word + 3] = records[at + word + 3] as number;
      }
    }
    return sorted.subarray(0, records.length);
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
