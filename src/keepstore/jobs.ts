import { type PeriodicJob, runPeriodically, type Stoppable } from "../service/periodic.js";
import { keepUnderWatermark } from "./collect/early-sweep.js";
import { unacceptedClockJump } from "./collect/permission.js";
import { removeAbandonedDrafts, sweepTrash } from "./collect/sweep.js";
import type { Keepstore } from "./keepstore.js";
import { retryUnreadable } from "./repair/integrity.js";
import { scrubVolumes } from "./repair/scrub.js";

const WATCH_EVERY_MS = 10_000;
const TIDY_EVERY_MS = 3_600_000;

/** Starts a keepstore's background work. Stopping it also drops the lists. */
export function startJobs(keepstore: Keepstore): Stoppable {
  const { config, clock, saved, mounts } = keepstore;
  const startedAt = clock.now();
  const watch = async () => {
    unacceptedClockJump(keepstore);
    await Promise.all(mounts.map((mount) => mount.check()));
    for (const mount of mounts) await retryUnreadable(keepstore, mount);
  };
  let tidiedAt: number | undefined;
  const tidy = async () => {
    tidiedAt = clock.now();
    await removeAbandonedDrafts(keepstore, startedAt);
  };
  const jobs: PeriodicJob[] = [
    { name: "watch", intervalMs: WATCH_EVERY_MS, lastStart: () => undefined, run: watch },
    { name: "tidy", intervalMs: TIDY_EVERY_MS, lastStart: () => tidiedAt, run: tidy },
    {
      name: "sweep",
      intervalMs: config.Collections.BlobTrashCheckInterval,
      lastStart: () => saved.value.last_sweep_at ?? undefined,
      run: (signal) => sweepTrash(keepstore, signal),
    },
  ];
  if (config.Keepsweep.ScrubInterval > 0) {
    jobs.push({
      name: "scrub",
      intervalMs: config.Keepsweep.ScrubInterval,
      lastStart: () =>
        saved.value.scrub ? undefined : (saved.value.last_scrub_at ?? saved.value.first_started_at ?? undefined),
      run: (signal) => scrubVolumes(keepstore, signal),
    });
  }
  if (config.Keepsweep.EmptyTrashAbove > 0) {
    const run = (signal: AbortSignal) => keepUnderWatermark(keepstore, signal);
    jobs.push({ name: "watermark", intervalMs: WATCH_EVERY_MS, lastStart: () => undefined, run });
  }
  // As in Arvados, a BlobTrashCheckInterval of 0 leaves the trash alone.
  const running = jobs.filter(({ intervalMs }) => intervalMs > 0).map((job) => runPeriodically(job, keepstore));
  return {
    async stop() {
      await Promise.all([...running.map((job) => job.stop()), keepstore.trashList.drop(), keepstore.pullList.drop()]);
    },
  };
}
