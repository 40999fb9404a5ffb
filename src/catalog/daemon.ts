import { Counter, Registry } from "prom-client";
import { KeepsweepError } from "../base/error.js";
import { linkToKeepstore } from "../client/admin/keepstore-link.js";
import { clusterConnections } from "../service/http/connections.js";
import { closeGracefully, listen } from "../service/http/server.js";
import { startDaemon } from "../service/lifetime.js";
import type { Stoppable } from "../service/periodic.js";
import type { Runtime } from "../service/runtime.js";
import { buildCatalogApp } from "./app.js";
import { createCatalog } from "./catalog.js";
import { markKeepstores, startMarking } from "./cluster/marks.js";
import { reapCatalog } from "./collections/reap.js";
import { scheduleJob } from "./jobs.js";
import { observeCatalog } from "./metrics.js";
import { startRemovals } from "./reclaim/removal.js";
import { startChecking } from "./recovery/check.js";
import { startRetention } from "./retention/enforce/schedule.js";
import { noteClusterPolicy } from "./retention/terms.js";
import { catalogObjection } from "./settings.js";
import { openBackend } from "./stores/open.js";
import { Store } from "./stores/store.js";

export function startCatalog(runtime: Runtime, url: string) {
  const { config } = runtime;
  const objection = catalogObjection(config);
  if (objection) throw new KeepsweepError("invalid", objection);
  return startDaemon(url, async (onStop) => {
    const connections = clusterConnections(config);
    onStop(() => connections.destroy());
    const backend = await openBackend(runtime);
    onStop(() => backend.close());
    const keepstores = config.keepstores.map((address) =>
      linkToKeepstore(address, config.SystemRootToken, connections),
    );
    const catalog = createCatalog(runtime, await Store.open(backend), keepstores);

    // So that dates are right from the first answer. If this fails, the next round of retention does it.
    await noteClusterPolicy(catalog).catch(() => {});

    const metrics = new Registry();
    observeCatalog(catalog, metrics);
    const app = await buildCatalogApp(catalog, { url, metrics, connections });
    let marking: Stoppable | undefined;
    // After the last request and job, so that their commits are marked too.
    onStop(() => marking?.stop());
    onStop(() => closeGracefully(app));
    await listen(app, config, { service: "Controller", url });
    marking = startMarking(catalog);

    const deleted = new Counter({
      name: "keepsweep_catalog_deleted_collections_total",
      help: "Records that the sweep has removed.",
      registers: [metrics],
    });
    const sweep = async (signal: AbortSignal) => deleted.inc(await reapCatalog(catalog, signal));
    onStop(scheduleJob(catalog, "sweep", config.Collections.TrashSweepInterval, sweep).stop);
    onStop(startRetention(catalog, metrics, connections).stop);
    onStop(startRemovals(catalog).stop);
    onStop(startChecking(catalog).stop);
    return { catalog, app, markKeepstores: () => markKeepstores(catalog) };
  });
}
