import { messageOf } from "../base/error.js";
import type { Runtime } from "./runtime.js";
import type { Troubles } from "./troubles.js";

const RETRY_MS = 60_000;
const LONGEST_NAP_MS = 60_000;

export interface PeriodicJob {
  readonly name: string;
  /** From start to start. */
  readonly intervalMs: number;
  /** When the last finished run began. It is stored, so that a restart neither repeats nor postpones a run. */
  lastStart(): Promise<number | undefined> | number | undefined;
  run(signal: AbortSignal): Promise<unknown>;
}

export interface Stoppable {
  stop(): Promise<void>;
}

export function nextRun(lastStartMs: number | undefined, intervalMs: number, nowMs: number): number {
  // A last start in the future means that the clock went back; waiting for it could take years.
  return lastStartMs === undefined || lastStartMs > nowMs + intervalMs ? nowMs : lastStartMs + intervalMs;
}

/** Runs a job whenever it is due. A run that fails, or records no start, is tried again within a minute. */
export function runPeriodically(
  job: PeriodicJob,
  { clock, log, troubles }: Pick<Runtime, "clock" | "log"> & { readonly troubles?: Troubles },
): Stoppable {
  const stopping = new AbortController();
  const { signal } = stopping;
  const pauseMs = Math.min(job.intervalMs, RETRY_MS);

  async function step(): Promise<number> {
    const waitMs = nextRun(await job.lastStart(), job.intervalMs, clock.now()) - clock.now();
    if (waitMs > 0 || signal.aborted) return Math.min(waitMs, LONGEST_NAP_MS);
    const began = clock.uptime();
    await job.run(signal);
    return pauseMs - (clock.uptime() - began);
  }

  const loop = (async () => {
    while (!signal.aborted) {
      const stepping = troubles?.minding(`the ${job.name} job`, step()) ?? step();
      const waitMs = await stepping.catch((error) => {
        if (!signal.aborted) {
          log.error({ job: job.name, error: messageOf(error) }, "job failed, and will be tried again");
        }
        return pauseMs;
      });
      await clock.sleep(Math.max(waitMs, 1), signal);
    }
  })();

  return {
    stop() {
      stopping.abort();
      return loop;
    },
  };
}
