import { Gauge, type Registry } from "prom-client";
import type { Dispatcher } from "undici";
import { messageOf } from "../../../base/error.js";
import { REPORT_SECTIONS } from "../../../format/api/retention.js";
import type { Stoppable } from "../../../service/periodic.js";
import type { Catalog } from "../../catalog.js";
import { scheduleJob } from "../../jobs.js";
import type { Reader } from "../../stores/reader.js";
import { couriersOf } from "../notices/couriers.js";
import { type Courier, deliverNotices } from "../notices/outbox.js";
import { notices, reportScope, reports } from "../tables.js";
import { channelsOf } from "../terms.js";
import { activityOf } from "./activity.js";
import { RETENTION_JOB, runRetention } from "./expire.js";

/** The scheduled run, the delivery of notices, and their metrics. */
export function startRetention(catalog: Catalog, metrics: Registry, connections: Dispatcher): Stoppable {
  observe(catalog, metrics);
  const job = scheduleJob(catalog, RETENTION_JOB, catalog.config.Keepsweep.Retention.Interval, async (signal) => {
    const report = await runRetention(catalog, { signal });
    const counts = Object.fromEntries(REPORT_SECTIONS.map((section) => [section, report[section].count]));
    catalog.log.info({ ...counts, waiting: report.waiting ?? undefined }, "retention run");
  });
  const stopping = new AbortController();
  const delivery = keepDelivering(catalog, couriersOf(catalog, connections), stopping.signal);
  return {
    async stop() {
      stopping.abort();
      activityOf(catalog).wake();
      await Promise.all([job.stop(), delivery]);
    },
  };
}

/** After each run, and whenever a retry may be due. */
async function keepDelivering(catalog: Catalog, couriers: readonly Courier[], signal: AbortSignal): Promise<void> {
  const { store, clock, log, config } = catalog;
  const activity = activityOf(catalog);
  while (couriers.length > 0 && !signal.aborted) {
    const { woken } = activity;
    if (activity.runs === 0) {
      const delivering = store.backend.exclusively("notices", () => deliverNotices(catalog, couriers, signal));
      await catalog.troubles
        .minding("delivering notices", delivering)
        .catch((error) =>
          log.error({ error: messageOf(error) }, "notices could not be delivered, and will be retried"),
        );
    }
    await clock.sleep(config.Keepsweep.Retention.NoticeRetryInterval, woken);
  }
}

function observe({ store, config, clock }: Catalog, metrics: Registry): void {
  // A catalog that is being restored still has its other metrics to give.
  const gauge = (
    name: string,
    help: string,
    set: (gauge: Gauge, reader: Reader) => Promise<void>,
    labelNames: string[] = [],
  ) =>
    new Gauge({
      name,
      help,
      labelNames,
      registers: [metrics],
      async collect() {
        await store.read((reader) => set(this, reader)).catch(() => {});
      },
    });
  const lastRun = (reader: Reader) => reader.first(reports, { equal: [reportScope(null)], reverse: true });
  async function undelivered(reader: Reader) {
    let [count, oldest] = [0, clock.now()];
    for await (const batch of channelsOf(config).length > 0 ? reader.batches(notices, { index: "outbox" }) : []) {
      count += batch.length;
      oldest = Math.min(oldest, ...batch.map(({ outbox }) => outbox?.since ?? oldest));
    }
    return { count, ageMs: count > 0 ? clock.now() - oldest : 0 };
  }

  gauge(
    "keepsweep_retention_last_run_timestamp_seconds",
    "When the last retention run of the whole cluster began. A run that has to wait doesn't count.",
    async (metric, reader) => metric.set(((await lastRun(reader))?.as_of ?? 0) / 1000),
  );
  gauge(
    "keepsweep_retention_last_run_records",
    "What that run did with the records that were due.",
    async (metric, reader) => {
      const report = await lastRun(reader);
      for (const outcome of REPORT_SECTIONS) metric.set({ outcome }, report?.[outcome].count ?? 0);
      metric.set({ outcome: "unreadable" }, report?.unreadable ?? 0);
    },
    ["outcome"],
  );
  gauge("keepsweep_notices_undelivered", "Notices that mail or the webhook has yet to take.", async (metric, reader) =>
    metric.set((await undelivered(reader)).count),
  );
  gauge(
    "keepsweep_notices_undelivered_oldest_age_seconds",
    "How long the oldest of them has waited.",
    async (metric, reader) => metric.set((await undelivered(reader)).ageMs / 1000),
  );
}
