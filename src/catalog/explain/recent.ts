import { type Caller, readableWorkspaces } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";

const SLOW_MS = 2000;
const KEPT_MS = 15 * 60_000;
const MAX_KEPT = 100;

interface Kept {
  readonly answer: Promise<unknown>;
  readonly beganMs: number;
  endedMs?: number;
}

/** Reuses answers that are slow to make, also while they are being made. A quick one is made anew each time. */
export class RecentAnswers {
  readonly #kept = new Map<string, Kept>();

  constructor(private readonly catalog: Catalog) {}

  /** The answer may depend on the caller only through the workspaces that they can read. */
  async get<T>(caller: Caller, question: unknown, make: () => Promise<T>): Promise<T> {
    const { store, clock } = this.catalog;
    const key = JSON.stringify([question, await store.read((reader) => readableWorkspaces(reader, caller))]);
    const [known, now] = [this.#kept.get(key), clock.uptime()];
    const wasSlow = known && (known.endedMs ?? now) - known.beganMs >= SLOW_MS;
    if (wasSlow && now - (known.endedMs ?? now) < KEPT_MS) return known.answer as Promise<T>;

    const answer = make();
    const kept: Kept = { answer, beganMs: now };
    this.#kept.delete(key);
    if (this.#kept.set(key, kept).size > MAX_KEPT) this.#kept.delete(this.#kept.keys().next().value as string);
    try {
      await answer;
      kept.endedMs = clock.uptime();
    } finally {
      const isUseful = (kept.endedMs ?? now) - now >= SLOW_MS;
      if (!isUseful && this.#kept.get(key) === kept) this.#kept.delete(key);
    }
    return answer;
  }
}
