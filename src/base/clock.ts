import { uptime } from "node:os";
import { setTimeout } from "node:timers/promises";

export interface Clock {
  /** Unix milliseconds. It can be wrong, and it can jump. */
  now(): number;
  /** Milliseconds from some fixed start. It never jumps, and it runs on while the machine is suspended. */
  uptime(): number;
  /** Resolves early, without an error, when the signal aborts. */
  sleep(ms: number, signal?: AbortSignal): Promise<void>;
}

const LONGEST_TIMER_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => Date.now(),
  uptime: () => uptime() * 1000,
  async sleep(ms, signal) {
    for (let left = ms; left > 0 && !signal?.aborted; left -= LONGEST_TIMER_MS) {
      await setTimeout(Math.min(left, LONGEST_TIMER_MS), undefined, { signal }).catch(() => {});
    }
  },
};
