import { setTimeout } from "node:timers/promises";
import type { Registry } from "prom-client";
import type { Endpoint } from "../../service/http/endpoint.js";
import { observed, type Sample } from "../../service/metrics.js";
import type { Catalog } from "../catalog.js";
import { type Health, judgeHealth } from "./health.js";
import { observeCluster } from "./observation.js";

/** Under Prometheus's default timeout, so that a hung keepstore doesn't make the catalog look down. */
const JUDGE_WITHIN_MS = 7000;

/** A cluster that can't be judged, or not in time, is not healthy. */
export function observeHealth(catalog: Catalog, balancers: readonly Endpoint[], registry: Registry): void {
  const { gauge } = observed(registry);
  let judging: Promise<Health | undefined> | undefined;
  async function problems() {
    judging ??= observeCluster(catalog, balancers)
      .then(judgeHealth, () => undefined)
      .finally(() => {
        judging = undefined;
      });
    return (await Promise.race([judging, setTimeout(JUDGE_WITHIN_MS, undefined, { ref: false })]))?.problems;
  }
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
