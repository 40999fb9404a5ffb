import { setMaxListeners } from "node:events";
import { setImmediate } from "node:timers/promises";
import { MAX_BLOCK_BYTES } from "../../format/block/block-id.js";

/** Blocks in flight. Each has a buffer of its own, so this also bounds a transfer's memory. */
const BLOCKS_AT_ONCE = 3;
export const FILES_AT_ONCE = 8;

const BREATH_MS = 2;

let breatheAtMs = 0;

/** To be awaited between blocking calls, so that sockets, timers and signals are served every few milliseconds. */
export function breathe(): Promise<void> | undefined {
  if (performance.now() < breatheAtMs) return undefined;
  return setImmediate().then(() => {
    breatheAtMs = performance.now() + BREATH_MS;
  });
}

export interface Progress {
  readonly doneBytes: number;
  /** Unknown while a stream is being read. */
  readonly totalBytes: number | undefined;
}

export interface TransferOptions {
  /** Called as blocks are done. The default is to report nothing. */
  readonly onProgress?: (progress: Progress) => void;
  /** Stops the transfer, which then fails with the signal's reason. The default is none. */
  readonly signal?: AbortSignal;
}

/** Visits items, `width` at a time. After a failure it starts no more, and throws once those under way have ended. */
export async function inParallel<T>(
  items: Iterable<T>,
  width: number,
  visit: (item: T, lane: number) => Promise<void>,
): Promise<void> {
  const queue = items[Symbol.iterator]();
  const failures: unknown[] = [];
  async function work(_: unknown, lane: number): Promise<void> {
    for (let next = queue.next(); !next.done && failures.length === 0; next = queue.next()) {
      await visit(next.value, lane).catch((error) => failures.push(error));
    }
  }
  await Promise.all(Array.from({ length: width }, work));
  if (failures.length > 0) throw failures[0];
}

/** The lanes of one transfer. Each lends its block buffer to one visit after another; a failure aborts them all. */
export class Lanes {
  readonly signal: AbortSignal;
  readonly #failed = new AbortController();
  readonly #buffers: Buffer[] = [];

  constructor(signal?: AbortSignal) {
    this.signal = AbortSignal.any([this.#failed.signal, ...(signal ? [signal] : [])]);
    // Every replica in flight listens, which would set off Node's warning of a leak.
    setMaxListeners(0, this.signal);
  }

  async each<T>(items: Iterable<T>, visit: (item: T, buffer: Buffer) => Promise<void>): Promise<void> {
    await inParallel(items, BLOCKS_AT_ONCE, async (item, lane) => {
      try {
        this.signal.throwIfAborted();
        // Pages that are never written cost nothing, so small blocks don't pay for the full size.
        this.#buffers[lane] ??= Buffer.allocUnsafeSlow(MAX_BLOCK_BYTES);
        await visit(item, this.#buffers[lane]);
      } catch (error) {
        this.#failed.abort(error);
        throw this.signal.reason;
      }
    });
  }
}
