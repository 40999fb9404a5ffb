import { volumeThread } from "./bulk-workers.js";
import type { SmallCall, SmallOperations, SmallResult } from "./small-files.js";

/** A batch that takes longer is waiting for the disk, and others had better not queue behind it. */
const BEHIND_MS = 20;
/** A batch goes when it has this many, so that the thread works while the next is gathered. */
const BATCH_CALLS = 8;

interface Waiting {
  readonly call: SmallCall;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/**
 * Runs operations on small files in a thread, several to a message. For a small block, the trip to Node's thread pool
 * for each system call would cost more than all the rest. It is only a short cut: while it isn't open, use the pool.
 */
export class QuickLane {
  readonly #thread = volumeThread();
  /** When each unanswered batch was sent. */
  readonly #sentAt: number[] = [];
  #waiting: Waiting[] = [];

  /** Starts the thread if need be, and says whether it is up and keeping pace. */
  isOpen(): boolean {
    if (this.#thread.isUp) return performance.now() - (this.#sentAt[0] ?? Number.POSITIVE_INFINITY) < BEHIND_MS;
    if (this.#sentAt.length === 0) void this.#send();
    return false;
  }

  /** Fails with the system's error code, as the same calls would here. */
  run<Name extends keyof SmallOperations>(name: Name, ...args: Parameters<SmallOperations[Name]>) {
    return new Promise<ReturnType<SmallOperations[Name]>>((resolve, reject) => {
      const count = this.#waiting.push({ call: [name, ...args], resolve, reject });
      if (count === BATCH_CALLS) void this.#send();
      else if (count === 1) setImmediate(() => this.#waiting.length > 0 && this.#send());
    });
  }

  close(): Promise<void> {
    return this.#thread.close();
  }

  async #send(): Promise<void> {
    const batch = this.#waiting;
    this.#waiting = [];
    this.#sentAt.push(performance.now());
    try {
      const calls = batch.map(({ call }) => call);
      const results = await this.#thread.run("callOnSmallFiles", calls);
      batch.forEach(({ resolve, reject }, at) => {
        const [result, failure] = results[at] as SmallResult;
        if (failure) reject(Object.assign(new Error(), failure));
        else resolve(result);
      });
    } catch (error) {
      for (const { reject } of batch) reject(error);
    } finally {
      this.#sentAt.shift();
    }
  }
}
