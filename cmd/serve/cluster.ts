import { startBalancer } from "../../src/balancer/daemon.js";
import { startCatalog } from "../../src/catalog/daemon.js";
import { catalogUrls } from "../../src/config/config.js";
import { startKeepstore } from "../../src/keepstore/daemon.js";
import { startDaemon } from "../../src/service/lifetime.js";
import type { Daemon, Runtime } from "../../src/service/runtime.js";

/** Every service of the config in this process. They still talk only over HTTP. */
export function startCluster(runtime: Runtime) {
  const { config } = runtime;
  const { Controller, Keepbalance } = config.Services;
  return startDaemon(catalogUrls(config)[0] ?? "", async (onStop) => {
    async function startEach<T extends Daemon>(
      service: string,
      urls: string[],
      start: (runtime: Runtime, url: string) => Promise<T>,
    ) {
      const daemons: T[] = [];
      for (const url of urls) {
        const daemon = await start({ ...runtime, log: runtime.log.child({ service, url }) }, url);
        onStop(daemon.stop);
        daemons.push(daemon);
      }
      return daemons;
    }
    const catalogs = await startEach(
      "catalog",
      config.Keepsweep.Catalog === "arvados" ? [] : Object.keys(Controller.InternalURLs),
      startCatalog,
    );
    const keepstores = await startEach(
      "keepstore",
      Object.keys(config.Services.Keepstore.InternalURLs),
      startKeepstore,
    );
    // The catalogs are up before the keepstores and after them, and so would miss them at both ends.
    const markKeepstores = () => Promise.all(catalogs.map((catalog) => catalog.markKeepstores()));
    await markKeepstores();
    onStop(markKeepstores);
    const balancers = await startEach("balancer", Object.keys(Keepbalance.InternalURLs), startBalancer);
    return { catalogs, keepstores, balancers, runNow: async () => balancers[0]?.runNow() };
  });
}
