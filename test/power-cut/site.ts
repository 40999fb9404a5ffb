import { startBalancer } from "../../src/balancer/daemon.js";
import { startCatalog } from "../../src/catalog/daemon.js";
import { Keepsweep } from "../../src/client/index.js";
import { loadConfig } from "../../src/config/config.js";
import { HASH_NAMES } from "../../src/format/block/block-id.js";
import { startKeepstore } from "../../src/keepstore/daemon.js";
import { startDaemon } from "../../src/service/lifetime.js";
import { Visitor } from "../support/catalog.js";
import type { ManualClock } from "../support/clock.js";
import { ROOT_TOKEN, testRuntime } from "../support/config.js";
import { noise } from "../support/trees.js";

export interface Site {
  readonly configPath: string;
  readonly url: string;
  readonly keepstoreUrl: string;
  readonly balancerUrl: string;
}

/** A line of the ledger. A collection's `blocks` are null while it is absent or in the trash. */
export type Entry =
  | { readonly kind: "clock"; readonly nowMs: number }
  | { readonly kind: "written"; readonly block: number; readonly locator: string }
  | { readonly kind: "saving" | "saved"; readonly name: string; readonly blocks: number[] | null };

export const hashOf = (block: number) => HASH_NAMES[block % 2];
/** The first is written in several chunks, and hashed in a thread. */
export const contentOf = (block: number) => noise(block === 0 ? 1_200_000 : 100 + 311 * block, `block ${block}`);

/** All three daemons, in this process. */
export function startSite(site: Site, clock: ManualClock) {
  const runtime = testRuntime(loadConfig(site.configPath), clock);
  return startDaemon(site.url, async (onStop) => {
    const { catalog, stop } = await startCatalog(runtime, site.url);
    onStop(stop);
    const keepstore = await startKeepstore(runtime, site.keepstoreUrl);
    onStop(keepstore.stop);
    onStop((await startBalancer(runtime, site.balancerUrl)).stop);
    const client = new Keepsweep({ url: site.url, token: ROOT_TOKEN });
    onStop(() => client.close());
    const root = new Visitor({ url: site.url, catalog, clock }, ROOT_TOKEN, "");
    return {
      client,
      root,
      /** Runs a pass, and waits until its list is worked off. */
      async gc() {
        const report = await root.call("POST", "gc", { json: {} });
        await keepstore.keepstore.trashList.settled();
        return report;
      },
    };
  });
}
