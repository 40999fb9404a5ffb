import { nextRun, runPeriodically, type Stoppable } from "../service/periodic.js";
import type { Catalog } from "./catalog.js";
import { readFact, writeFact } from "./facts.js";

export async function lastJobStart({ store }: Catalog, name: string): Promise<number | undefined> {
  return (await store.read((reader) => readFact(reader, "job_starts")))[name];
}

/** Runs a job on a schedule that is kept in the store, in one of the catalog's processes at a time. */
export function scheduleJob(
  catalog: Catalog,
  name: string,
  intervalMs: number,
  work: (signal: AbortSignal) => Promise<unknown>,
): Stoppable {
  const { store, clock } = catalog;
  const lastStart = () => lastJobStart(catalog, name);
  const run = (signal: AbortSignal) =>
    store.backend.exclusively(name, async () => {
      // Another process may have finished a run since this one looked.
      const [last, startedAt] = [await lastStart(), clock.now()];
      if (nextRun(last, intervalMs, startedAt) > startedAt) return;
      await work(signal);
      if (signal.aborted) return;
      await store.write(async (transaction) => {
        await writeFact(transaction, "job_starts", {
          ...(await readFact(transaction, "job_starts")),
          [name]: startedAt,
        });
      });
    });
  return runPeriodically({ name, intervalMs, lastStart, run }, catalog);
}
