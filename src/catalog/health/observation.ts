import { clockSkewMs } from "../../base/clock-watch.js";
import { messageOf } from "../../base/error.js";
import type { KeepstoreStatus, VolumeFullness } from "../../format/api/status.js";
import type { BalancerStatus, CatalogState, PassReport } from "../../format/wire/pass.js";
import type { Endpoint } from "../../service/http/endpoint.js";
import type { Catalog } from "../catalog.js";
import { catalogState, recentReports } from "../cluster/passes.js";
import { fullnessOf, trashedOrReleasedBytes } from "./fullness.js";

const ASK_TIMEOUT_MS = 5000;

/** What every service says of itself at one moment. Health is judged from this. */
export interface Observation {
  readonly catalog: Catalog;
  readonly state: CatalogState;
  readonly last: PassReport | null;
  readonly keepstores: readonly KeepstoreStatus[];
  readonly volumes: readonly VolumeFullness[];
  readonly reclaimableBytes: number;
  readonly balancers: readonly {
    readonly url: string;
    readonly error: string | null;
    readonly state: BalancerStatus | null;
    readonly clock_skew_ms: number;
  }[];
}

export async function observeCluster(catalog: Catalog, endpoints: readonly Endpoint[]): Promise<Observation> {
  const { clock } = catalog;
  async function ask<T extends { now_ms: number }>(question: () => Promise<T | undefined>) {
    const askedAt = clock.now();
    try {
      const state = (await question()) ?? null;
      return { error: null, state, clock_skew_ms: state ? clockSkewMs(state.now_ms, askedAt, clock.now()) : 0 };
    } catch (error) {
      return { error: messageOf(error), state: null, clock_skew_ms: 0 };
    }
  }
  const askBalancer = (balancer: Endpoint) =>
    ask(() => balancer.json<BalancerStatus>("GET", "/keepsweep/v1/state", { timeoutMs: ASK_TIMEOUT_MS }));
  const [state, [last = null], keepstores, balancers] = await Promise.all([
    catalogState(catalog),
    recentReports(catalog, 1),
    Promise.all(
      catalog.keepstores.map(async (link) => ({ uuid: link.uuid, url: link.url, ...(await ask(() => link.state())) })),
    ),
    Promise.all(endpoints.map(async (balancer) => ({ url: balancer.url, ...(await askBalancer(balancer)) }))),
  ]);
  const volumes = await fullnessOf(
    catalog,
    keepstores.flatMap((keepstore) => keepstore.state?.mounts ?? []),
  );
  const reclaimableBytes = volumes.reduce(
    (sum, { trash_bytes }) => sum + trash_bytes,
    await trashedOrReleasedBytes(catalog),
  );
  return { catalog, state, last, keepstores, volumes, reclaimableBytes, balancers };
}
