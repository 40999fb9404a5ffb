import pLimit, { type LimitFunction } from "p-limit";
import { KeepsweepError } from "../../../base/error.js";
import type { Catalog } from "../../catalog.js";

const SURVEYS_AT_ONCE = 2;
const MAX_WAITING_SURVEYS = 32;

/** What retention is doing in this process. */
class Activity {
  /** While a run is under way its notices wait, so that each owner gets one digest. */
  runs = 0;
  #waking = new AbortController();
  readonly #surveys: LimitFunction = pLimit(SURVEYS_AT_ONCE);

  /** Bounds the memory that surveys take together. */
  async inTurn<T>(work: () => Promise<T>): Promise<T> {
    if (this.#surveys.pendingCount < MAX_WAITING_SURVEYS) return this.#surveys(work);
    throw new KeepsweepError("unavailable", "many retention runs and previews are waiting: try again shortly");
  }

  async running<T>(work: () => Promise<T>): Promise<T> {
    this.runs++;
    try {
      return await work();
    } finally {
      this.runs--;
      this.wake();
    }
  }

  /** Aborts at the next `wake`, which the end of every run calls. */
  get woken(): AbortSignal {
    return this.#waking.signal;
  }

  wake(): void {
    this.#waking.abort();
    this.#waking = new AbortController();
  }
}

const activities = new WeakMap<Catalog, Activity>();

export function activityOf(catalog: Catalog): Activity {
  const activity = activities.get(catalog) ?? new Activity();
  activities.set(catalog, activity);
  return activity;
}
