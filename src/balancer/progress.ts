import type { Clock } from "../base/clock.js";
import { itemAt } from "../base/lists.js";
import { formatTime } from "../base/time.js";
import type { PassProgress, PassReport } from "../format/wire/pass.js";

type Phase = PassProgress["phase"];
const PHASES: readonly Phase[] = ["survey", "gather", "plan", "commit"];

/** Times a pass's steps, and estimates what is left from how the last pass went. */
export class Progress {
  readonly seconds: Record<string, number> = {};
  last: PassReport | undefined;
  /** How many records the current phase has handled, and how many it will if that is known. */
  records: () => number = () => 0;
  expectedRecords: number | undefined;
  #phase: Phase = "survey";
  #phaseBeganAt = 0;
  readonly #beganAt: number;

  constructor(
    private readonly clock: Clock,
    private readonly dryRun: boolean,
  ) {
    this.#beganAt = clock.now();
  }

  async time<T>(step: string, work: () => Promise<T>): Promise<T> {
    const began = this.clock.now();
    try {
      return await work();
    } finally {
      this.seconds[step] = (this.seconds[step] ?? 0) + Math.max(0, this.clock.now() - began) / 1000;
    }
  }

  phase<T>(phase: Phase, work: () => Promise<T>): Promise<T> {
    [this.#phase, this.records, this.expectedRecords] = [phase, () => 0, undefined];
    this.#phaseBeganAt = this.clock.now();
    return this.time(phase, work);
  }

  snapshot(): PassProgress {
    const records = this.records();
    const fraction = this.#fraction(records);
    const elapsed = (this.clock.now() - this.#beganAt) / 1000;
    const seconds_left = fraction ? Math.round((elapsed * (1 - fraction)) / fraction) : null;
    return {
      started_at: formatTime(this.#beganAt),
      dry_run: this.dryRun,
      phase: this.#phase,
      fraction,
      seconds_left,
      records,
    };
  }

  #fraction(records: number): number | null {
    const { statistics, seconds } = this.last ?? {};
    const expected =
      this.expectedRecords ?? (statistics ? statistics.total.replicas + statistics.reference_count : undefined);
    if (!expected && this.#phase !== "commit") return null;
    const weights = PHASES.map((phase) => (statistics ? (seconds?.[phase] ?? 0) + 0.001 : Number(phase !== "survey")));
    const at = PHASES.indexOf(this.#phase);
    const sum = (some: number[]) => some.reduce((total, weight) => total + weight, 0);
    const weight = itemAt(weights, at);
    // A commit has no records to count, so it goes by the time that the last one took.
    const share =
      this.#phase === "commit" && statistics
        ? Math.min(0.9, Math.max(0, this.clock.now() - this.#phaseBeganAt) / 1000 / weight)
        : Math.min(1, records / (expected || 1));
    return (sum(weights.slice(0, at)) + weight * share) / sum(weights);
  }
}
