import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { request } from "undici";
import { startBalancer } from "../../src/balancer/daemon.js";
import { reapCatalog } from "../../src/catalog/collections/reap.js";
import { startCatalog } from "../../src/catalog/daemon.js";
import { Keepsweep } from "../../src/client/index.js";
import { loadConfig } from "../../src/config/config.js";
import { BlockId } from "../../src/format/block/block-id.js";
import { sweepTrash } from "../../src/keepstore/collect/sweep.js";
import { startKeepstore } from "../../src/keepstore/daemon.js";
import { Visitor } from "./catalog.js";
import { ManualClock } from "./clock.js";
import {
  freeUrl,
  mergeSettings,
  ROOT_TOKEN,
  type Settings,
  tempFolder,
  testRuntime,
  writeTestConfig,
} from "./config.js";

const suffix = (at: number) => String(at).padStart(15, "0");
export const volumeUuid = (at: number) => `zzzzz-nyw5e-${suffix(at)}`;

/** The settings for one more keepstore, with one directory volume at `volumes/AT` beside the config. */
export function keepstoreSettings(at: number, url: string): Settings {
  const volume = { Driver: "Directory", DriverParameters: { Root: `volumes/${at}` }, AccessViaHosts: { [url]: {} } };
  return {
    Services: { Keepstore: { InternalURLs: { [url]: { Rendezvous: suffix(at) } } } },
    Volumes: { [volumeUuid(at)]: volume },
  };
}

export interface ClusterOptions {
  readonly keepstores?: number;
  /** Merged over the generated ones. A function is given the keepstores' addresses. */
  readonly settings?: Settings | ((keepstoreUrls: string[]) => Settings);
}

/** Free addresses and a config file for a catalog, a balancer and some keepstores. Nothing is started. */
export async function planCluster({ keepstores = 2, settings = {} }: ClusterOptions = {}, defaults: Settings = {}) {
  const [url, balancerUrl, folder] = [await freeUrl(), await freeUrl(), tempFolder()];
  const keepstoreUrls = await Promise.all(Array.from({ length: keepstores }, freeUrl));
  let all = mergeSettings(
    { Services: { Controller: { InternalURLs: { [url]: {} } }, Keepbalance: { InternalURLs: { [balancerUrl]: {} } } } },
    ...keepstoreUrls.map((address, at) => keepstoreSettings(at, address)),
    defaults,
    typeof settings === "function" ? settings(keepstoreUrls) : settings,
  );
  const volumeRoot = (at: number) => join(folder, "volumes", String(at));
  return {
    url,
    balancerUrl,
    keepstoreUrls,
    folder,
    configPath: writeTestConfig(all, folder),
    volumeRoot,
    /** Rewrites the config file. Daemons see it when they next start. */
    reconfigure(changes: Settings) {
      all = mergeSettings(all, changes);
      writeTestConfig(all, folder);
    },
    /** The names of the files in a volume's block folders. */
    filesOn(at: number): string[] {
      const folders = existsSync(volumeRoot(at))
        ? readdirSync(volumeRoot(at)).filter((name) => /^[0-9a-f]{3}$/.test(name))
        : [];
      return folders.flatMap((name) => readdirSync(join(volumeRoot(at), name))).sort();
    },
    /** Where a live replica of a block, or of a locator, would be. */
    pathOf(at: number, block: BlockId | string): string {
      const { hex } = typeof block === "string" ? BlockId.parse(block.split("+")[0] as string) : block;
      return join(volumeRoot(at), hex.slice(0, 3), hex);
    },
  };
}

const NEVER = "50000w";

/**
 * Real daemons on sockets and files, in this process, on a manual clock. After their first runs, passes and sweeps
 * happen only when asked for, unless the settings give their intervals. Stop it when done.
 */
export async function startTestCluster(options: ClusterOptions & { clock?: ManualClock } = {}) {
  const { clock = new ManualClock() } = options;
  const plan = await planCluster(options, {
    Collections: {
      BalancePeriod: NEVER,
      BalanceTimeout: NEVER,
      BlobTrashCheckInterval: NEVER,
      TrashSweepInterval: NEVER,
    },
    Keepsweep: { ScrubInterval: "0", Retention: { Interval: NEVER } },
  });
  const runtime = () => testRuntime(loadConfig(plan.configPath), clock);
  let catalog = await startCatalog(runtime(), plan.url);
  const keepstores = await Promise.all(plan.keepstoreUrls.map((url) => startKeepstore(runtime(), url)));
  let balancer = await startBalancer(runtime(), plan.balancerUrl);
  const site = { url: plan.url, clock, catalog: catalog.catalog };
  const root = new Visitor(site, ROOT_TOKEN, "zzzzz-tpzed-000000000000000");
  const client = new Keepsweep({ url: plan.url, token: ROOT_TOKEN });
  const stopped = new Set<number>();
  const running = () => keepstores.filter((_, at) => !stopped.has(at)).map(({ keepstore }) => keepstore);
  const settle = () =>
    Promise.all(running().flatMap(({ trashList, pullList }) => [trashList.settled(), pullList.settled()]));
  while (!(await balancer.balancer.catalog.lastReport())) await new Promise((resolve) => setImmediate(resolve));

  return Object.assign(site, plan, {
    root,
    client,
    keepstores,
    /** A new user with a token. */
    async user(username: string) {
      const { uuid } = await root.call("POST", "users", { json: { username } });
      return new Visitor(site, (await root.call("POST", "tokens", { json: { user: uuid } })).token, uuid);
    },
    /** A request to one keepstore. It carries the root token, unless another or null is given. */
    async send(at: number, method: string, path: string, { body, headers = {}, token = ROOT_TOKEN } = {}) {
      const authorization = token ? { authorization: `Bearer ${token}` } : {};
      const address = plan.keepstoreUrls[at].slice(0, -1) + path;
      const reply = await request(address, { method, body, reset: true, headers: { ...authorization, ...headers } });
      const bytes = Buffer.from(await reply.body.arrayBuffer());
      return { status: reply.statusCode, headers: reply.headers, bytes, text: bytes.toString() };
    },
    settle,
    /** Runs a pass, waits until the keepstores have worked off its lists, and returns its report. */
    async gc(passRequest = {}) {
      const report = await root.call("POST", "gc", { json: passRequest });
      await settle();
      return report;
    },
    /** Runs the catalog's sweep and every keepstore's. */
    async sweep() {
      await reapCatalog(site.catalog);
      await Promise.all(running().map((keepstore) => sweepTrash(keepstore)));
    },
    async stopKeepstore(at: number) {
      stopped.add(at);
      await keepstores[at]?.stop();
    },
    async restartKeepstore(at: number) {
      await keepstores[at]?.stop();
      keepstores[at] = await startKeepstore(runtime(), plan.keepstoreUrls[at]);
      stopped.delete(at);
    },
    /** `meanwhile` runs while it is down. */
    async restartCatalog(meanwhile = () => {}) {
      await catalog.stop();
      await meanwhile();
      catalog = await startCatalog(runtime(), plan.url);
      site.catalog = catalog.catalog;
    },
    async restartBalancer() {
      await balancer.stop();
      balancer = await startBalancer(runtime(), plan.balancerUrl);
    },
    async stop() {
      await client.close();
      await balancer.stop();
      await Promise.all(keepstores.map((keepstore) => keepstore.stop()));
      await catalog.stop();
    },
  });
}
