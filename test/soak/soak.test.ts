import { randomInt } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { expect, it, onTestFinished } from "vitest";
import { Keepsweep } from "../../src/client/index.js";
import { BlockId } from "../../src/format/block/block-id.js";
import { parseLocator } from "../../src/format/block/locator.js";
import { ROOT_TOKEN } from "../support/config.js";
import { eventually, startProcessCluster } from "../support/processes.js";
import { locatorsIn, Writer } from "./writer.js";

const KILLS = Number(process.env.SOAK_KILLS ?? 5);
const settings = {
  Collections: {
    BlobSigningTTL: "5s",
    BlobTrashLifetime: "1s",
    BlobTrashCheckInterval: "1s",
    BalancePeriod: "1s",
    DefaultTrashLifetime: "1s",
    TrashSweepInterval: "1s",
    CollectionVersioning: false,
  },
  // With no grace, a kill also sets off copying and then the removal of surplus replicas.
  Keepsweep: { Fsync: true, DownGracePeriod: "0", ScrubInterval: "20s" },
};

it(`no acknowledged write or wanted block is lost in ${KILLS} kills`, {
  timeout: 300_000 + KILLS * 30_000,
}, async () => {
  const cluster = await startProcessCluster({ keepstores: 3, settings });
  const client = new Keepsweep({ url: cluster.url, token: ROOT_TOKEN });
  onTestFinished(() => client.close().then(cluster.stop));
  const volumes = [...cluster.keepstoreUrls.keys()];
  const services = [
    ["catalog", cluster.url],
    ["balancer", cluster.balancerUrl],
    ...cluster.keepstoreUrls.map((url) => ["keepstore", url]),
  ];
  const passes = new Map();
  async function notePasses() {
    const headers = { authorization: `Bearer ${ROOT_TOKEN}`, connection: "close" };
    const { items } = await (await fetch(`${cluster.url}keepsweep/v1/passes?limit=50`, { headers })).json();
    for (const pass of items) passes.set(pass.started_at, pass);
  }

  let loading = true;
  async function load(writer: Writer) {
    while (loading) await writer.step().then(() => setTimeout(randomInt(200)));
  }
  async function kill() {
    for (let [kills, round] = [0, []]; kills < KILLS && loading; kills++) {
      if (round.length === 0) round = [...services];
      const [[service, url]] = round.splice(randomInt(round.length), 1);
      await setTimeout(randomInt(2000));
      expect(await cluster.daemons.get(url).stop("SIGKILL"), `${service} had ended by itself`).toBe(null);
      await cluster.start(service, url);
      await notePasses();
    }
  }
  const writers = [0, 1, 2].map(() => new Writer(client));
  const endLoad = () => {
    loading = false;
  };
  const ends = await Promise.allSettled([kill(), ...writers.map(load)].map((part) => part.finally(endLoad)));
  expect(ends.flatMap(({ reason }) => reason ?? [])).toEqual([]);

  const wanted = new Set<string>();
  for await (const { manifest_text } of client.collections.all({ select: ["uuid", "created_at", "manifest_text"] }))
    for (const locator of locatorsIn(manifest_text)) wanted.add(parseLocator(locator).id.hex);
  const twice = [...wanted, ...wanted].sort();
  await eventually("just the wanted replicas remain", () =>
    isDeepStrictEqual(volumes.flatMap(cluster.filesOn).sort(), twice),
  );
  for (const writer of writers) await writer.checkAll();
  for (const at of volumes) {
    for (const id of cluster.filesOn(at).map(BlockId.fromHex))
      expect(BlockId.of(readFileSync(cluster.pathOf(at, id)), id.hash).hex).toBe(id.hex);
    const names = readdirSync(cluster.volumeRoot(at), { recursive: true });
    expect(names.filter((name) => /^keepsweep-tmp-\w+\//.test(name))).toEqual([]);
  }

  // A block that had to be rescued was wrongly trashed, even if no reader noticed.
  await notePasses();
  const all = [...passes.values()];
  const rescued = ({ sent, mounts }) => sent.untrashed > 0 && mounts.every(({ online }) => online);
  expect(all.filter((pass) => pass.lost.length > 0 || pass.holds.length > 0 || rescued(pass))).toEqual([]);
  const sum = (items, count) => items.reduce((total, item) => total + count(item), 0);
  const done = {
    kills: KILLS,
    ...Object.fromEntries(
      ["writes", "saves", "reads"].map((kind) => [kind, sum(writers, ({ counts }) => counts[kind])]),
    ),
    passes: all.length,
    trash_requests: sum(all, ({ sent }) => sent.trash),
    pull_requests: sum(all, ({ sent }) => sent.pull),
  };
  expect(done.saves).toBeGreaterThan(0);
  if (process.env.SOAK_KILLS) process.stdout.write(`Nothing was lost: ${JSON.stringify(done)}\n`);
});
