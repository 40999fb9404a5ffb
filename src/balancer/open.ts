import { join } from "node:path";
import { clusterConnections } from "../service/connections.js";
import type { OnStop } from "../service/lifetime.js";
import type { Runtime } from "../service/runtime.js";
import { createBalancer } from "./context.js";
import { ownCatalog } from "./own-catalog.js";
import { PassRunner } from "./runner.js";

/** A balancer without a server or a schedule. `name` tells it from others that may be running. */
export async function openBalancer(runtime: Runtime, name: string, onStop: OnStop) {
  const { config } = runtime;
  const connections = clusterConnections(config);
  onStop(() => connections.destroy());
  const catalog = ownCatalog(runtime, connections, name);
  onStop(() => catalog.close());
  const balancer = createBalancer(runtime, catalog, join(config.Keepsweep.DataDir, "balancer"));
  return { balancer, runner: new PassRunner(balancer) };
}
