import { existsSync, readFileSync, renameSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { Keepsweep } from "../../../src/client/index.js";
import { Visitor } from "../../support/catalog.js";
import type { ClusterOptions } from "../../support/cluster.js";
import { mergeSettings, ROOT_TOKEN } from "../../support/config.js";
import { eventually, startProcessCluster } from "../../support/processes.js";

const Collections = {
  BlobSigningTTL: "1h",
  BlobTrashLifetime: "1s",
  BlobTrashCheckInterval: "1s",
  TrashSweepInterval: "1s",
  DefaultTrashLifetime: "0",
};

/** Real processes that sweep every second. A block is made old by its files' times, so nothing waits for a TTL. */
export async function startSite({ onTestFinished }, { keepstores = 2, settings = {} }: ClusterOptions = {}) {
  const cluster = await startProcessCluster({ keepstores, settings: mergeSettings({ Collections }, settings) });
  const client = new Keepsweep({ url: cluster.url, token: ROOT_TOKEN });
  onTestFinished(() => Promise.all([client.close(), cluster.stop()]));
  const root = new Visitor(cluster, ROOT_TOKEN, "");
  const keepstore = (at: number) => new Visitor({ url: cluster.keepstoreUrls[at] }, ROOT_TOKEN, "");
  const services = new Map([
    [cluster.url, "catalog"],
    ...cluster.keepstoreUrls.map((url) => [url, "keepstore"]),
    [cluster.balancerUrl, "balancer"],
  ]);
  const places = cluster.keepstoreUrls.map((_, at) => at);
  const status = () => root.call("GET", "status");
  const site = {
    ...cluster,
    client,
    root,
    keepstore,
    dataDir: join(cluster.folder, "keepsweep-data"),
    /** Stops these daemons, or all, and starts them again after `meanwhile`. */
    async restart(meanwhile: () => unknown, urls = [...services.keys()], signal: NodeJS.Signals = "SIGTERM") {
      for (const url of urls) await cluster.daemons.get(url).stop(signal);
      await meanwhile();
      const isBalancer = (url: string) => url === cluster.balancerUrl;
      await Promise.all(urls.filter((url) => !isBalancer(url)).map((url) => cluster.start(services.get(url), url)));
      if (urls.some(isBalancer)) await cluster.start("balancer", cluster.balancerUrl);
    },
    async write(body: string, on = places): Promise<string> {
      const locators = await Promise.all(on.map((at) => keepstore(at).call("POST", "/", { body })));
      return locators[0].trim();
    },
    /** A collection of one block, which is older than the TTL. */
    async saveOld(body: string, fields = {}, on = places) {
      const locator = await site.write(body, on);
      const { uuid } = await root.create({ manifest_text: `. ${locator} 0:${body.length}:f\n`, ...fields });
      site.age(locator);
      return { uuid, locator };
    },
    age(locator: string): void {
      const long = Date.now() / 1000 - 86_400;
      for (const path of places.map((at) => cluster.pathOf(at, locator)).filter(existsSync))
        utimesSync(path, long, long);
    },
    /** Moves every deadline to the past. */
    makeTrashDue: () =>
      site.restart(() => {
        for (const at of places) {
          for (const name of cluster.filesOn(at).filter((one) => one.includes(".trash."))) {
            const path = join(cluster.volumeRoot(at), name.slice(0, 3), name);
            renameSync(path, path.replace(/\d+$/, "1000"));
          }
        }
      }, cluster.keepstoreUrls),
    liveOn: (locator: string) => places.filter((at) => existsSync(cluster.pathOf(at, locator))),
    /** A pass whose lists have been worked off. */
    async gc(json = {}) {
      const report = await root.call("POST", "gc", { json });
      const isIdle = ({ state }) => !state?.trash_list?.pending && !state?.pull_list?.pending;
      await eventually("the lists are done", async () => (await status()).keepstores.every(isIdle));
      return report;
    },
    doubts: async (json = {}) => (await site.gc(json)).holds.map(({ kind }) => kind),
    problems: async (): Promise<string> => (await status()).problems.join("\n"),
    /** What a volume's note says, as text. */
    note: (at = 0) => readFileSync(join(cluster.volumeRoot(at), "keepsweep-marks.json"), "utf8"),
    /** Runs `work`, and waits until every volume has a mark that was made after it began. */
    async marked<T>(work: () => Promise<T>): Promise<T> {
      await eventually("the volumes are marked", () =>
        places.every((at) => existsSync(join(cluster.volumeRoot(at), "keepsweep-marks.json"))),
      );
      const before = places.map(site.note);
      const result = await work();
      await eventually("the commit is marked", () => places.every((at) => site.note(at) !== before[at]));
      return result;
    },
  };
  await eventually("the first pass is over", async () => (await status()).last_pass);
  return site;
}
