import type { Registry } from "prom-client";
import { observed, type Sample } from "../service/metrics.js";
import type { Catalog } from "./catalog.js";
import { readFact, reasonToWait } from "./facts.js";
import { RETENTION_JOB } from "./retention/enforce/expire.js";

/** A scrape still answers while the store is down or being restored, and leaves out what it can't know. */
export function observeCatalog(catalog: Catalog, registry: Registry): void {
  const { store, config } = catalog;
  const { gauge } = observed(registry);
  const jobStarts = () => store.read((reader) => readFact(reader, "job_starts"));
  const inSeconds = (byTask: Readonly<Record<string, number>>) =>
    Object.entries(byTask).map(([task, ms]): Sample => [{ task }, ms / 1000]);
  const intervals = {
    sweep: config.Collections.TrashSweepInterval,
    [RETENTION_JOB]: config.Keepsweep.Retention.Interval,
  };

  gauge("keepsweep_catalog_store_up", "1 if the catalog can read its database.", () =>
    jobStarts().then(
      () => 1,
      () => 0,
    ),
  );
  gauge("keepsweep_catalog_stopped", "1 while a pause, a restore or a clock jump stops its deletions.", () =>
    reasonToWait(catalog).then(
      (reason) => Number(reason !== undefined),
      () => 1,
    ),
  );
  gauge(
    "keepsweep_catalog_job_last_start_timestamp_seconds",
    "When each periodic job last began a run that it finished.",
    () => jobStarts().then(inSeconds, () => []),
    ["task"],
  );
  gauge("keepsweep_catalog_job_interval_seconds", "How often each is meant to run.", () => inSeconds(intervals), [
    "task",
  ]);
}
