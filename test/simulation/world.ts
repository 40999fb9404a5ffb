import type { Clock } from "../../src/base/clock.js";
import { KeepsweepError } from "../../src/base/error.js";
import { Dice } from "./dice.js";

const START_MS = Date.UTC(2030, 0, 1);
const MOST_EVENTS = 500_000;

/** A tick runs only once no promise has anything left to do. */
const untilIdle = () => new Promise((resolve) => process.nextTick(resolve));

/** True time, and all that is due to happen. Nothing in a run waits for anything but an event of this queue. */
export class World {
  nowMs = START_MS;
  readonly dice: Dice;
  readonly trace: string[] = [];
  /** How often each rare branch ran. */
  readonly branches = new Map<string, number>();
  violation: string | undefined;
  /** How often a message or a disk misbehaves: 0 is never, 1 is ordinary. */
  turbulence = 0;
  /** The next is last. */
  readonly #events: { atMs: number; action(): void }[] = [];

  constructor(seed: number) {
    this.dice = new Dice(seed);
  }

  after(ms: number, action: () => void): void {
    const atMs = this.nowMs + Math.max(0, Math.ceil(ms));
    this.#events.splice(this.#events.findLastIndex((event) => event.atMs > atMs) + 1, 0, { atMs, action });
  }

  wait(ms: number): Promise<void> {
    return new Promise((resolve) => this.after(ms, resolve));
  }

  mishap(probability: number): boolean {
    return this.turbulence > 0 && this.dice.chance(probability * this.turbulence);
  }

  note(text: string): void {
    this.trace.push(`${(this.nowMs - START_MS) / 1000} ${text}`);
  }

  saw(branch: string, times = 1): void {
    if (times > 0) this.branches.set(branch, (this.branches.get(branch) ?? 0) + times);
  }

  fail(violation: string): void {
    this.note(`VIOLATION: ${violation}`);
    this.violation ??= violation;
  }

  /** A refusal or an injected failure has a code. Anything else is a fault of the code that threw it. */
  readonly expectFailure = (error): undefined => {
    if (!error?.code && error?.name !== "AbortError") this.fail(`unexpected ${error?.stack ?? error}`);
  };

  /** Work that nobody waits for. */
  spawn(name: string, work: () => Promise<unknown>): void {
    work().catch((error) => {
      this.note(`${name} failed: ${error?.message}`);
      this.expectFailure(error);
    });
  }

  async run(story: () => Promise<void>): Promise<void> {
    let ended = false;
    story().then(
      () => {
        ended = true;
      },
      (error) => this.fail(`the run broke off: ${error.stack}`),
    );
    await untilIdle();
    for (let count = 0; count < MOST_EVENTS; count++) {
      await untilIdle();
      if (ended || this.violation) return;
      const event = this.#events.pop();
      if (!event) return this.fail("deadlock: the run waits, and nothing is due");
      this.nowMs = event.atMs;
      event.action();
    }
    this.fail(`the run did not end within ${MOST_EVENTS} events`);
  }
}

export const unavailable = (why: string) => new KeepsweepError("unavailable", why);

/** One life of a daemon. Once it is killed, nothing that it waits for ever comes. */
export class Process {
  alive = true;
  readonly clock: Clock;
  readonly #callers = new Set<(error: Error) => void>();

  constructor(
    private readonly world: World,
    /** How far its machine's clock is from true time. */
    offsetMs: () => number = () => 0,
    private readonly longestStallMs = 0,
  ) {
    this.clock = {
      now: () => world.nowMs + offsetMs(),
      uptime: () => world.nowMs - START_MS,
      sleep: (ms, signal) =>
        new Promise((resolve) => {
          const wake = () => {
            signal?.removeEventListener("abort", wake);
            if (this.alive) resolve();
          };
          if (signal?.aborted) return wake();
          signal?.addEventListener("abort", wake);
          world.after(ms, wake);
        }),
    };
  }

  /** The time that a disk takes, in which anything else may happen. */
  readonly pause = (): Promise<void> => {
    const { world } = this;
    const longestMs = world.mishap(0.015) ? world.dice.pick([300, 3000, this.longestStallMs]) : 5;
    return this.clock.sleep(world.dice.below(longestMs));
  };

  /** Runs work in this process, for a caller who hears if it dies. */
  serve<T>(work: () => Promise<T>): Promise<T> {
    return new Promise<T>((resolve, reject) => {
      if (!this.alive) return reject(unavailable("connection refused"));
      this.#callers.add(reject);
      work()
        .then(resolve, reject)
        .then(() => this.#callers.delete(reject));
    });
  }

  kill(): void {
    this.alive = false;
    for (const reject of this.#callers) reject(unavailable("connection reset"));
  }
}
