import { tmpdir } from "node:os";
import { join } from "node:path";
import { clusterConnections } from "../service/http/connections.js";
import type { OnStop } from "../service/lifetime.js";
import type { Runtime } from "../service/runtime.js";
import { createBalancer } from "./balancer.js";
import { ownCatalog } from "./own-catalog.js";
import { PassRunner } from "./runner.js";

interface BalancerRole {
  /** It stays, rather than runs one pass. */
  readonly service?: boolean;
  /** It will never run a real pass. */
  readonly dryRun?: boolean;
}

/** A balancer without a server or a schedule. `name` tells it from others that may be running. */
export async function openBalancer(runtime: Runtime, name: string, onStop: OnStop, role: BalancerRole = {}) {
  const { config } = runtime;
  const connections = clusterConnections(config);
  onStop(() => connections.destroy());
  const folder = join(config.Keepsweep.DataDir, "balancer");
  const atSite = config.Keepsweep.Catalog === "arvados";
  const catalog = atSite
    ? (await import("./arvados/site-catalog.js")).siteCatalog(runtime, connections, {
        folder,
        service: Boolean(role.service && !role.dryRun),
      })
    : ownCatalog(runtime, connections, name);
  onStop(() => catalog.close());
  // A site's first try leaves not even a folder behind.
  const balancer = createBalancer(runtime, catalog, atSite && role.dryRun ? tmpdir() : folder);
  return { balancer, runner: new PassRunner(balancer) };
}
