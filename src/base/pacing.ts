import { setImmediate } from "node:timers/promises";
import type { Clock } from "./clock.js";

/** Keeps background work to an average rate. A rate of 0 is unlimited. */
export class RateLimit {
  #freeAtMs = 0;

  constructor(
    private readonly clock: Clock,
    private readonly perSecond: number,
  ) {}

  /** Waits until the work before this has been paid for, then books this amount. */
  async take(amount: number, signal?: AbortSignal): Promise<void> {
    if (this.perSecond === 0) return;
    const now = this.clock.uptime();
    const startMs = Math.max(this.#freeAtMs, now);
    this.#freeAtMs = startMs + (amount * 1000) / this.perSecond;
    // Timers are too coarse for shorter waits. The debt is kept, so the average still holds.
    if (startMs - now >= 20) await this.clock.sleep(startMs - now, signal);
  }
}

/** Visits many items without stalling other requests. It counts rather than times, to stay deterministic. */
export async function forEachPaced<T>(items: Iterable<T>, visit: (item: T) => void): Promise<void> {
  let count = 0;
  for (const item of items) {
    visit(item);
    if (++count % 1024 === 0) await setImmediate();
  }
}

/** For items that each take up to a few milliseconds: other requests go on between any two. */
export async function mapPaced<T, U>(items: Iterable<T>, convert: (item: T) => U): Promise<U[]> {
  const converted: U[] = [];
  for (const item of items) {
    if (converted.length > 0) await setImmediate();
    converted.push(convert(item));
  }
  return converted;
}

export async function* inBatches<T>(items: AsyncIterable<T> | Iterable<T>, size: number): AsyncGenerator<T[]> {
  let batch: T[] = [];
  for await (const item of items) {
    if (batch.push(item) < size) continue;
    yield batch;
    batch = [];
  }
  if (batch.length > 0) yield batch;
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}
