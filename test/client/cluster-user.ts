import { rmSync } from "node:fs";
import { afterAll, beforeAll, vi } from "vitest";
import { Catalog } from "../../src/client/api/catalog.js";
import { Keepsweep } from "../../src/client/index.js";
import { ManualClock } from "../support/clock.js";
import { startTestCluster } from "../support/cluster.js";
import { replicasInFolders } from "../support/trees.js";

/** An ordinary user of a cluster, for one test file. The cluster's clock starts at the real time, and stands still. */
export function useCluster(Collections = {}) {
  const user = {};
  beforeAll(async () => {
    const cluster = await startTestCluster({ settings: { Collections }, clock: new ManualClock(Date.now()) });
    const { token } = await cluster.user("writer");
    const replicas = () => replicasInFolders([cluster.volumeRoot(0), cluster.volumeRoot(1)]);
    Object.assign(user, {
      cluster,
      token,
      url: cluster.url,
      keep: new Keepsweep({ url: cluster.url, token }),
      admin: cluster.client,
      blockFiles: () => replicas().map(({ volume, hex }) => `${volume}/${hex.slice(0, 3)}/${hex}`),
      lose: (locator: string) => [0, 1].map((at) => rmSync(cluster.pathOf(at, locator), { force: true })),
      beforeNextSave(meddle: () => unknown) {
        const { call } = Catalog.prototype;
        const spy = vi.spyOn(Catalog.prototype, "call").mockImplementation(async function (method, path, options) {
          if (method === "POST" && path === "/arvados/v1/collections") {
            spy.mockRestore();
            await meddle();
          }
          return call.call(this, method, path, options);
        });
      },
      /** Just before the next save, this collection is trashed and its blocks leave the volumes. */
      reclaimAtNextSave: (uuid: string) =>
        user.beforeNextSave(async () => {
          await user.keep.collections.trash(uuid);
          await user.keep.space.reclaim({ ids: [uuid] });
        }),
      outlastSignatures: () => cluster.clock.advance(cluster.catalog.signer.ttlMs + 1000),
    });
  });
  afterAll(async () => {
    await user.keep.close();
    await user.cluster.stop();
  });
  return user;
}

/** Options that abort a transfer once it has got this far. */
export function stopAfter(bytes: number) {
  const stop = new AbortController();
  return { signal: stop.signal, onProgress: ({ doneBytes }) => doneBytes >= bytes && stop.abort(new Error("stopped")) };
}
