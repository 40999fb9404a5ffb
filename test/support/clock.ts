import { setImmediate } from "node:timers/promises";
import type { Clock } from "../../src/base/clock.js";
import { parseDuration } from "../../src/base/time.js";

const inMs = (amount: number | string) => (typeof amount === "string" ? parseDuration(amount) : amount);

/** A clock that moves only when told to. Amounts are milliseconds, or durations such as "14d". */
export class ManualClock implements Clock {
  #uptimeMs = 0;
  #offsetMs: number;
  readonly #sleepers = new Set<{ untilMs: number; wake(): void }>();

  constructor(startMs = Date.UTC(2030, 0, 1)) {
    this.#offsetMs = startMs;
  }

  now = () => this.#offsetMs + this.#uptimeMs;
  uptime = () => this.#uptimeMs;

  /** How many sleeps are waiting. A periodic job is idle while it is one of them. */
  get sleeping(): number {
    return this.#sleepers.size;
  }

  sleep = (ms: number, signal?: AbortSignal): Promise<void> => {
    if (ms <= 0 || signal?.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const wake = () => {
        this.#sleepers.delete(sleeper);
        signal?.removeEventListener("abort", wake);
        resolve();
      };
      const sleeper = { untilMs: this.#uptimeMs + ms, wake };
      this.#sleepers.add(sleeper);
      signal?.addEventListener("abort", wake);
    });
  };

  /** Time passes at once, and the sleeps that are over wake in order. It doesn't wait for their I/O. */
  async advance(amount: number | string): Promise<void> {
    this.#uptimeMs += inMs(amount);
    const due = [...this.#sleepers].filter(({ untilMs }) => untilMs <= this.#uptimeMs);
    for (const sleeper of due.sort((a, b) => a.untilMs - b.untilMs)) sleeper.wake();
    await setImmediate();
  }

  /** Someone sets the wall clock, forward or (a negative number) back. No time passes. */
  jump(amount: number | string): void {
    this.#offsetMs += inMs(amount);
  }
}
