export const NONE = -1;

/** Groups a shard's records by block, in a hash table of typed arrays that is reused from shard to shard. */
export class BlockGroups {
  records: Int32Array = new Int32Array(0);
  /** For each block, where one of its records is. Chains are sorted, so the order doesn't depend on the input's. */
  places = new Int32Array(0);
  #links = new Int32Array(0);
  #buckets = new Int32Array(0);
  #found = new Int32Array(0);

  /** Where the same block's next record is, or `NONE`. */
  next(at: number): number {
    return this.#links[at >> 2] as number;
  }

  group(records: Int32Array, digestWords: number): void {
    const stride = digestWords + 4;
    const count = (records.length / stride) | 0;
    const mask = (1 << Math.max(0, Math.ceil(Math.log2(count)) - 1)) - 1;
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
}

function compare(records: Int32Array, a: number, b: number, words: number): number {
  for (let word = 0; word < words; word++) {
    const left = records[a + word] as number;
    const right = records[b + word] as number;
    if (left !== right) return left < right ? -1 : 1;
  }
  return 0;
}
