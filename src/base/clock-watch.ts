import type { Clock } from "./clock.js";

/** Some systems count uptime in whole seconds. */
const UPTIME_RESOLUTION_MS = 1500;

/** Notices when the wall clock moves against the uptime. */
export class ClockWatch {
  #offsetMs: number;

  constructor(
    private readonly clock: Clock,
    private readonly marginMs: number,
  ) {
    this.#offsetMs = clock.now() - clock.uptime();
  }

  /** How far the clock has jumped since the last call; 0 if by no more than the margin. Report it: it is told once. */
  takeJump(): number {
    const offsetMs = this.clock.now() - this.clock.uptime();
    const jumpMs = Math.round(offsetMs - this.#offsetMs);
    this.#offsetMs = offsetMs;
    return Math.abs(jumpMs) > Math.max(this.marginMs, UPTIME_RESOLUTION_MS) ? jumpMs : 0;
  }
}

/** How far another service's clock is from ours at the least, given its reading during a request of ours. */
export function clockSkewMs(theirsMs: number, askedAtMs: number, answeredAtMs: number): number {
  return theirsMs - Math.min(Math.max(theirsMs, askedAtMs), answeredAtMs);
}
