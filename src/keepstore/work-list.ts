import { messageOf } from "../base/error.js";
import { formatTime } from "../base/time.js";
import type { ListReport } from "../format/wire/keepstore.js";
import type { Runtime } from "../service/runtime.js";

const LEAST_BATCH = 64;
/** A pause or a new pass has to wait for the batches that have begun, so they grow only while they are this quick. */
const QUICK_BATCH_MS = 500;

/** One outcome for each request. A batch that throws counts as `failed`. The signal aborts when its list is replaced. */
export type BatchWork<Request> = (batch: Request[], signal: AbortSignal) => Promise<string[]>;

interface Requests<Request> {
  readonly length: number;
  slice(start: number, end: number): Request[];
}

interface List<Request> {
  readonly requests: Requests<Request>;
  readonly receivedAt: number;
  readonly replaced: AbortController;
  readonly outcomes: Record<string, number>;
  taken: number;
  done: number;
  lastError: string | null;
}

/** A list that is worked off in the background, and that the next list replaces. */
export class WorkList<Request> {
  /** Of all lists so far. Prometheus sees no increase in a counter that is born at 1, so failures start at 0. */
  readonly totals: Record<string, number> = { failed: 0 };
  inProgress = 0;
  #list: List<Request> | undefined;
  #working: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly runtime: Runtime,
    private readonly concurrency: number,
    private readonly largestBatch: number,
  ) {}

  get pending(): number {
    return this.#list && !this.#list.replaced.signal.aborted ? this.#list.requests.length - this.#list.taken : 0;
  }

  get report(): ListReport | null {
    if (!this.#list) return null;
    const { requests, receivedAt, outcomes, done, lastError } = this.#list;
    return {
      received_at: formatTime(receivedAt),
      entries: requests.length,
      pending: requests.length - done,
      outcomes: { ...outcomes },
      last_error: lastError,
    };
  }

  replace(requests: Requests<Request>, work: BatchWork<Request>): void {
    this.#list?.replaced.abort();
    const replaced = new AbortController();
    const list: List<Request> = {
      requests,
      receivedAt: this.runtime.clock.now(),
      replaced,
      outcomes: {},
      taken: 0,
      done: 0,
      lastError: null,
    };
    this.#list = list;
    this.#working = this.#working.then(async () => {
      await Promise.all(Array.from({ length: this.concurrency }, () => this.#work(list, work)));
      this.#count(list, this.concurrency === 0 ? "turned_off" : "dropped", requests.length - list.taken);
      if (requests.length > 0) this.runtime.log.info({ entries: requests.length, ...list.outcomes }, "list finished");
    });
  }

  /** The cause of a request of the current list whose outcome is `failed`. */
  noteError(cause: string): void {
    if (this.#list) this.#list.lastError = cause;
  }

  /** Resolves when the current list has been worked off, or dropped. */
  async settled(): Promise<void> {
    await this.#working;
  }

  /** When it resolves, nothing of any earlier list is still being done. */
  drop(): Promise<void> {
    this.#list?.replaced.abort();
    return this.settled();
  }

  async #work(list: List<Request>, work: BatchWork<Request>): Promise<void> {
    const { signal } = list.replaced;
    const { clock } = this.runtime;
    for (let size = 0; list.taken < list.requests.length && !signal.aborted; ) {
      size = Math.min(Math.max(size, LEAST_BATCH), this.largestBatch);
      const [batch, began] = [list.requests.slice(list.taken, list.taken + size), clock.uptime()];
      list.taken += batch.length;
      this.inProgress += batch.length;
      try {
        for (const outcome of await work(batch, signal)) this.#count(list, outcome, 1);
      } catch (error) {
        if (!signal.aborted) list.lastError = messageOf(error);
        this.#count(list, signal.aborted ? "dropped" : "failed", batch.length);
      }
      this.inProgress -= batch.length;
      size = clock.uptime() - began < QUICK_BATCH_MS ? 2 * size : size >> 1;
    }
  }

  #count(list: List<Request>, outcome: string, count: number): void {
    if (count === 0) return;
    list.done += count;
    list.outcomes[outcome] = (list.outcomes[outcome] ?? 0) + count;
    this.totals[outcome] = (this.totals[outcome] ?? 0) + count;
  }
}
