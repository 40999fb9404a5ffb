import { hash, randomBytes } from "node:crypto";
import { expect, it, onTestFinished } from "vitest";
import { formatTime, parseTime } from "../../src/base/time.js";
import { Keepsweep } from "../../src/client/index.js";
import { volumeUuid } from "../support/cluster.js";
import { freeUrl, mergeSettings, ROOT_TOKEN } from "../support/config.js";
import { eventually, keepsweep, startProcessCluster } from "../support/processes.js";
import { startS3 } from "../support/s3.js";
import { usePostgres } from "../support/stores.js";

const postgres = usePostgres();
const [TTL_MS, TRASH_MS] = [10_000, 3000];

it("collects garbage on PostgreSQL and S3 while a catalog and a balancer are killed and PostgreSQL restarts", async () => {
  const s3 = await startS3();
  onTestFinished(s3.stop);
  const buckets = [await s3.createBucket(), await s3.createBucket()];
  const [secondCatalog, secondBalancer] = [await freeUrl(), await freeUrl()];
  const volumes = buckets.map(({ parameters }, at) => [
    volumeUuid(at),
    { Driver: "S3", DriverParameters: { ...parameters, RaceWindow: "1s" } },
  ]);
  const cluster = await startProcessCluster({
    settings: mergeSettings(await postgres.settingsFor("postgresql"), {
      Services: {
        Controller: { InternalURLs: { [secondCatalog]: {} } },
        Keepbalance: { InternalURLs: { [secondBalancer]: {} } },
      },
      Volumes: Object.fromEntries(volumes),
      Collections: {
        BlobSigningTTL: `${TTL_MS}ms`,
        BlobTrashLifetime: `${TRASH_MS}ms`,
        ...{ BalancePeriod: "1s", BlobTrashCheckInterval: "1s", TrashSweepInterval: "500ms" },
      },
    }),
  });
  const client = new Keepsweep({ url: [cluster.url, secondCatalog], token: ROOT_TOKEN });
  onTestFinished(() => client.close().then(cluster.stop));
  await Promise.all([cluster.start("catalog", secondCatalog), cluster.start("balancer", secondBalancer)]);
  const admin = (...args: string[]) => keepsweep([...args, "--config", cluster.configPath, "--json"]);

  const [own, shared, other] = [1, 2, 3].map(() => randomBytes(300_000));
  async function save(...blocks: Buffer[]): Promise<string> {
    const locators = await Promise.all(blocks.map((block) => client.putBlock(block)));
    return (await client.collections.create({ manifest_text: `. ${locators.join(" ")} 0:600000:file\n` })).uuid;
  }
  const readsAs = async (uuid: string, ...blocks: Buffer[]) =>
    (await client.readFile(uuid, "file")).equals(Buffer.concat(blocks));
  const [first, second] = [await save(own, shared), await save(shared, other)];

  await client.collections.trash(first);
  await cluster.daemons.get(cluster.url).stop("SIGKILL");
  await client.collections.untrash(first);
  expect(await readsAs(first, own, shared)).toBe(true);

  const now = formatTime(Date.now());
  const { trash_at } = await client.collections.trash(first);
  const deletedAt = parseTime((await client.collections.update(first, { delete_at: trash_at })).delete_at);
  const balancers = [cluster.balancerUrl, secondBalancer].map((url) => cluster.daemons.get(url));
  const passesOf = ({ stderr }) => stderr.split('"pass finished"').length;
  const counts = balancers.map(passesOf);
  const active = await eventually("a balancer finishes a pass", () =>
    balancers.find((one, at) => passesOf(one) > counts[at]),
  );
  await active.stop("SIGKILL");
  await postgres.server.restart("crash");

  const keys = async () => (await Promise.all(buckets.map((bucket) => bucket.keys()))).flat();
  const [key, copiesOf] = [
    hash("sha256", own),
    async (wanted: string) => (await keys()).filter((one) => one === wanted).length,
  ];
  await eventually("the first replica is trashed", async () => (await copiesOf(key)) < 2);
  expect(Date.now()).toBeGreaterThanOrEqual(deletedAt + TTL_MS);
  await eventually("nothing is left of the block", async () => !(await keys()).some((one) => one.endsWith(key)));
  expect(Date.now()).toBeGreaterThanOrEqual(deletedAt + TTL_MS + TRASH_MS);

  expect(await Promise.all([shared, other].map((block) => copiesOf(hash("sha256", block))))).toEqual([2, 2]);
  expect(await readsAs(second, shared, other)).toBe(true);
  expect(JSON.parse((await admin("gc")).stdout)).toMatchObject({
    outcome: "done",
    statistics: { lost: { blocks: 0 }, balanced: { blocks: 2 } },
  });
  const deletions = JSON.parse((await admin("audit", "--action", "collection.delete", "--since", now)).stdout);
  expect(deletions).toMatchObject([{ target: first }]);
}, 240_000);
