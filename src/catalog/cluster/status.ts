import { formatTime, parseTime } from "../../base/time.js";
import type { ClusterStatus } from "../../format/api/status.js";
import type { PassReport } from "../../format/wire/pass.js";
import type { Endpoint } from "../../service/http/endpoint.js";
import { nextRun } from "../../service/periodic.js";
import type { Catalog } from "../catalog.js";
import { judgeHealth } from "../health/health.js";
import { type Observation, observeCluster } from "../health/observation.js";

export async function clusterStatus(catalog: Catalog, endpoints: readonly Endpoint[]): Promise<ClusterStatus> {
  const { config, clock } = catalog;
  const seen = await observeCluster(catalog, endpoints);
  const { state, last, keepstores, balancers } = seen;
  const { problems, warnings } = await judgeHealth(seen);
  return {
    cluster_id: config.ClusterID,
    problems: [...problems.values()].flat(),
    warnings,
    catalog: state,
    keepstores,
    balancers: balancers.map(({ url, error, clock_skew_ms }) => ({ url, error, clock_skew_ms })),
    volumes: seen.volumes,
    reclaimable_bytes: seen.reclaimableBytes,
    running_pass: balancers.find((balancer) => balancer.state?.running)?.state?.running ?? null,
    last_pass: last && withPresentDrains(last, seen),
    next_pass_at: formatTime(
      nextRun(last ? parseTime(last.started_at) : undefined, config.Collections.BalancePeriod, clock.now()),
    ),
  };
}

/** "Safe to remove" rests on what the pass read, so it stands only while nothing has happened to the other volumes. */
function withPresentDrains(last: PassReport, { state, keepstores }: Observation): PassReport {
  const isSound = (drained: string) =>
    keepstores.every(({ error, state: own }) => {
      const others = own?.mounts.filter(({ uuid }) => uuid !== drained) ?? [];
      const wasHurt =
        others.length > 0 && own?.corrupt_found_at && parseTime(own.corrupt_found_at) > parseTime(last.started_at);
      return (
        !error &&
        !wasHurt &&
        others.every(({ offline, adopted, warnings }) => !offline && !adopted && warnings.length === 0)
      );
    });
  const mounts = last.mounts.map((mount) => {
    const stands = state.controls.draining.includes(mount.uuid);
    if (!mount.drain || !stands) return { ...mount, drain: null };
    return { ...mount, drain: { ...mount.drain, safe_to_remove: mount.drain.safe_to_remove && isSound(mount.uuid) } };
  });
  return { ...last, mounts };
}
