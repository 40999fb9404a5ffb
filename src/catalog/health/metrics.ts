import { setTimeout } from "node:timers/promises";
import type { Registry } from "prom-client";
import type { VolumeFullness } from "../../format/api/status.js";
import type { Endpoint } from "../../service/http/endpoint.js";
import { observed, type Sample } from "../../service/metrics.js";
import type { Catalog } from "../catalog.js";
import { type Health, judgeHealth } from "./health.js";
import { type Observation, observeCluster } from "./observation.js";

/** Under Prometheus's default timeout, so that a hung keepstore doesn't make the catalog look down. */
const JUDGE_WITHIN_MS = 7000;
const FAR_OFF_DAYS = 3650;

/** A cluster that can't be judged, or not in time, is not healthy. */
export function observeHealth(catalog: Catalog, balancers: readonly Endpoint[], registry: Registry): void {
  const { gauge } = observed(registry);
  let judging: Promise<(Health & Observation) | undefined> | undefined;
  function judged() {
    judging ??= observeCluster(catalog, balancers)
      .then(
        async (seen) => ({ ...seen, ...(await judgeHealth(seen)) }),
        () => undefined,
      )
      .finally(() => {
        judging = undefined;
      });
    return Promise.race([judging, setTimeout(JUDGE_WITHIN_MS, undefined, { ref: false })]);
  }
  const problems = async () => (await judged())?.problems;
  const byVolume = (read: (volume: VolumeFullness) => number | null) => async () =>
    ((await judged())?.volumes ?? []).flatMap((volume): Sample[] => {
      const value = read(volume);
      return value === null ? [] : [[{ volume: volume.uuid }, value]];
    });
  gauge(
    "keepsweep_volume_fullness_ratio",
    "How full a volume's filesystem is.",
    byVolume(({ fullness }) => fullness),
    ["volume"],
  );
  gauge(
    "keepsweep_volume_days_until_full",
    "At the rate of the recent passes. At most 3650.",
    byVolume(({ days_until_full }) => Math.min(days_until_full ?? FAR_OFF_DAYS, FAR_OFF_DAYS)),
    ["volume"],
  );
  gauge(
    "keepsweep_reclaimable_bytes",
    "About what `keepsweep reclaim` would free.",
    async () => (await judged())?.reclaimableBytes ?? 0,
  );
  gauge("keepsweep_healthy", "1 while `keepsweep status` finds no problem.", async () => {
    const found = await problems();
    return Number(found !== undefined && [...found.values()].flat().length === 0);
  });
  gauge(
    "keepsweep_problems",
    "The problems that it finds.",
    async () => Array.from((await problems()) ?? [], ([kind, { length }]): Sample => [{ kind }, length]),
    ["kind"],
  );
}
