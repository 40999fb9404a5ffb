import { statSync } from "node:fs";
import { BlockId } from "../../../src/format/block/block-id.js";
import { startTestCluster } from "../../support/cluster.js";

export const HOUR = 3_600_000;
export const DAY = 24 * HOUR;
export const nameOf = (content: string, hash = "md5") => BlockId.of(content, hash).name;

/** Intervals that are real, so that the latest times are, and lifetimes of a few of them. */
export const TIMETABLE = {
  BlobSigningTTL: "10h",
  DefaultTrashLifetime: "5h",
  BlobTrashLifetime: "6h",
  TrashSweepInterval: "2h",
  BalancePeriod: "2h",
  BalanceTimeout: "1h",
  BlobTrashCheckInterval: "2h",
};

export async function startSite(collections = {}, keepstores = 2) {
  const cluster = await startTestCluster({
    keepstores,
    settings: { Collections: { ...TIMETABLE, ...collections }, Keepsweep: { Retention: { Interval: "12h" } } },
  });

  /** Writes each content as a block to the first keepstores, and gives a signed manifest of them. */
  async function manifest(visitor, contents: string[], { copies = 2, hash = "md5" } = {}) {
    const lines: string[] = [];
    for (const [index, content] of contents.entries()) {
      let locator = "";
      for (let at = 0; at < copies; at++) {
        locator = (
          await cluster.send(at, "POST", `/?hash=${hash}`, { body: content, token: visitor.token })
        ).text.trim();
      }
      lines.push(`. ${locator} 0:${content.length}:file${index}\n`);
    }
    return lines.join("");
  }

  return Object.assign(cluster, {
    manifest,
    async store(visitor, contents: string[], attributes = {}, options = {}) {
      return (await visitor.create({ manifest_text: await manifest(visitor, contents, options), ...attributes })).uuid;
    },
    why: (id: string, visitor = cluster.root) => visitor.call("GET", `why/${encodeURIComponent(id)}`),
    frees: (ids: string[], visitor = cluster.root) => visitor.call("POST", "frees", { json: { ids } }),
    forecast: (json = {}, visitor = cluster.root) => visitor.call("POST", "forecast", { json }),
    /** The size of each file on the volumes, by volume and digest, in the trash or not. */
    onDisk() {
      const files = cluster.keepstoreUrls.flatMap((_, at) => cluster.filesOn(at).map((name) => ({ at, name })));
      const path = ({ at, name }) => `${cluster.volumeRoot(at)}/${name.slice(0, 3)}/${name}`;
      return new Map(files.map((file) => [`${file.at}/${file.name.split(".")[0]}`, statSync(path(file)).size]));
    },
    /** Lets one interval pass, and has every periodic job run. */
    async tick(amount = "2h") {
      await cluster.clock.advance(amount);
      await cluster.sweep();
      await cluster.gc();
      await cluster.sweep();
    },
  });
}
