import { formatBytes } from "../../base/bytes.js";
import { forEachBlock } from "../../format/manifest/blocks.js";

const MAX_BLOCKS_KEPT = 500_000;

interface Entry<T> {
  readonly size: number;
  /** It is kept while the threshold is below this. */
  readonly priority: number;
  value: T;
}

/**
 * A value for each distinct block of many manifests, in bounded memory. Up to half a million blocks it is exact.
 * Beyond that it keeps every block over a threshold, and each smaller one with a chance in proportion to its size,
 * drawn from its digest; one that is kept stands for the threshold's worth of bytes. Sums stay unbiased.
 */
export class BlockSample<T> {
  readonly #entries = new Map<number, Entry<T>>();
  #thresholdBytes = 0;

  constructor(
    private readonly merge: (known: T, added: T) => T,
    private readonly capacity = MAX_BLOCKS_KEPT,
  ) {}

  add(manifest: Buffer, value: T): void {
    forEachBlock(manifest, (_, digest, size) => {
      const priority = (size * 2 ** 32) / (digest.getUint32(8) + 1);
      if (priority <= this.#thresholdBytes) return;
      const key = digest.getUint32(0) * 2 ** 21 + (digest.getUint32(4) >>> 11);
      const known = this.#entries.get(key);
      if (known) known.value = this.merge(known.value, value);
      else this.#entries.set(key, { size, priority, value });
      while (this.#entries.size > this.capacity) this.#thin();
    });
  }

  *[Symbol.iterator](): Generator<[bytes: number, value: T]> {
    for (const { size, value } of this.#entries.values()) yield [Math.max(size, this.#thresholdBytes), value];
  }

  get caveats(): string[] {
    return this.#thresholdBytes === 0
      ? []
      : [`Blocks under ${formatBytes(this.#thresholdBytes)} were sampled, so figures near that size are rough.`];
  }

  #thin(): void {
    const some: number[] = [];
    for (const { priority } of this.#entries.values()) if (some.push(priority) === 1000) break;
    this.#thresholdBytes = Math.ceil(some.sort((a, b) => a - b)[some.length >> 2] as number);
    for (const [key, { priority }] of this.#entries) if (priority <= this.#thresholdBytes) this.#entries.delete(key);
  }
}
