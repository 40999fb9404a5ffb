import { readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { expect, it, onTestFinished } from "vitest";
import { Keepsweep } from "../../src/client/index.js";
import { loadConfig } from "../../src/config/config.js";
import { BlockId, HASH_NAMES } from "../../src/format/block/block-id.js";
import { rendezvousOrder } from "../../src/format/block/rendezvous.js";
import { patiently } from "../soak/writer.js";
import { flipBit } from "../support/blocks.js";
import { keepstoreSettings, volumeUuid } from "../support/cluster.js";
import { freeUrl, ROOT_TOKEN } from "../support/config.js";
import { eventually, startProcessCluster } from "../support/processes.js";
import { noise } from "../support/trees.js";

it("four keepstores with an emptied volume, a corrupt replica and a fifth added end with every block in place", async () => {
  const Collections = {
    BlobSigningTTL: "5s",
    BalancePeriod: "1s",
    BlobTrashLifetime: "1s",
    BlobTrashCheckInterval: "1s",
  };
  const cluster = await startProcessCluster({
    keepstores: 4,
    settings: { Collections, Keepsweep: { ScrubInterval: "3s" } },
  });
  const client = new Keepsweep({ url: cluster.url, token: ROOT_TOKEN });
  onTestFinished(() => client.close().then(cluster.stop));
  const stored = [];
  for (let at = 0; at < 24; at++) {
    const [content, hash] = [noise(50_000 + at, `file ${at}`), HASH_NAMES[at % 2]];
    const { collection } = await patiently(() => client.put({ name: `file ${at}`, content }, { hash }));
    stored.push({ uuid: collection.uuid, name: `file ${at}`, content, id: BlockId.of(content, hash) });
  }
  const fifth = await freeUrl();
  cluster.reconfigure(keepstoreSettings(4, fifth));
  const keepstores = loadConfig(cluster.configPath).keepstores.toSorted((a, b) => a.uuid.localeCompare(b.uuid));
  const belongsOn = (at: number) =>
    stored.map(({ id }) => id).filter((id) => rendezvousOrder(id, keepstores).indexOf(keepstores[at]) < 2);
  const wanted = keepstores.map((_, at) =>
    belongsOn(at)
      .map(({ hex }) => hex)
      .sort(),
  );
  expect(wanted[4].length).toBeGreaterThan(0);

  // Its other replica is not on the volume that is emptied: two replicas bear only one loss.
  const rotten = belongsOn(1).find(({ hex }) => !cluster.filesOn(0).includes(hex));
  flipBit(cluster.pathOf(1, rotten));
  for (const name of readdirSync(cluster.volumeRoot(0))) rmSync(join(cluster.volumeRoot(0), name), { recursive: true });
  await Promise.all([cluster.url, cluster.balancerUrl].map((url) => cluster.daemons.get(url).stop()));
  await Promise.all([
    cluster.start("keepstore", fifth),
    cluster.start("catalog", cluster.url),
    cluster.start("balancer", cluster.balancerUrl),
  ]);
  expect(await cluster.output("status")).toContain(`keepsweep volume accept ${volumeUuid(0)}`);
  await cluster.output("volume", "accept", volumeUuid(0));

  const inPlace = () => isDeepStrictEqual([...keepstores.keys()].map(cluster.filesOn), wanted);
  const isSound = (at: number, id: BlockId) => BlockId.of(readFileSync(cluster.pathOf(at, id)), id.hash).hex === id.hex;
  await eventually("every block is in place", () => inPlace() && isSound(1, rotten));
  for (const at of keepstores.keys()) expect(belongsOn(at).filter((id) => !isSound(at, id))).toEqual([]);
  for (const { uuid, name, content } of stored)
    expect((await patiently(() => client.readFile(uuid, name))).equals(content)).toBe(true);
}, 240_000);
