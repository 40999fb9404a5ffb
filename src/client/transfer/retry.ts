import type { Clock } from "../../base/clock.js";
import { hasCode } from "../../base/error.js";
import { BusyError } from "../../service/http/endpoint.js";

const MAX_ATTEMPTS = 5;
/** A service that says that it is busy is alive, and worth more patience. */
const MAX_ATTEMPTS_WHILE_BUSY = 10;
const FIRST_DELAY_MS = 250;
const MAX_DELAY_MS = 30_000;

export function isPassing(error: unknown): boolean {
  return hasCode(error, "unavailable");
}

/** Counts the attempts at one operation, and waits between them. */
export class Patience {
  #attempts = 0;

  constructor(
    private readonly clock: Clock,
    private readonly signal?: AbortSignal,
  ) {}

  /** Waits out an attempt's failures. False, at once, if none of them may pass or the attempts are used up. */
  async outwait(failures: readonly unknown[]): Promise<boolean> {
    const askedMs = failures.flatMap((error) => (error instanceof BusyError ? [error.retryAfterMs] : []));
    const allowed = askedMs.length > 0 ? MAX_ATTEMPTS_WHILE_BUSY : MAX_ATTEMPTS;
    if (!failures.some(isPassing) || ++this.#attempts >= allowed) return false;
    const backoffMs = FIRST_DELAY_MS * 2 ** Math.min(this.#attempts - 1, MAX_ATTEMPTS - 1);
    await this.clock.sleep(Math.min(Math.max(backoffMs, ...askedMs), MAX_DELAY_MS), this.signal);
    this.signal?.throwIfAborted();
    return true;
  }
}
