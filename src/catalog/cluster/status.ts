import { formatTime, parseTime } from "../../base/time.js";
import type { ClusterStatus } from "../../format/api/status.js";
import type { Endpoint } from "../../service/http/endpoint.js";
import { nextRun } from "../../service/periodic.js";
import type { Catalog } from "../catalog.js";
import { judgeHealth } from "../health/health.js";
import { observeCluster } from "../health/observation.js";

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
    last_pass: last,
    next_pass_at: formatTime(
      nextRun(last ? parseTime(last.started_at) : undefined, config.Collections.BalancePeriod, clock.now()),
    ),
  };
}
