import { readFileSync } from "node:fs";
import { basename } from "node:path";
import { Readable } from "node:stream";
import { expect, it, onTestFinished } from "vitest";
import { collect } from "../../../src/base/pacing.js";
import { identify } from "../../../src/client/transfer/blocks.js";
import { startTestCluster } from "../../support/cluster.js";
import { uuidsIn } from "./site.js";

/** Each of the four models, with the policy that the manual gives for it, from the API down to the disk. */

const MANUAL = readFileSync(new URL("../../../docs/retention.md", import.meta.url), "utf8");
const recipe = (model: string) =>
  new RegExp(`^### .*${model}[^]*?\`\`\`yaml\n([^]*?)\`\`\``, "m").exec(MANUAL)?.[1] ?? "";

async function startModel(model: string) {
  const Collections = { DefaultReplication: 1, BlobSigningTTL: "1h", BlobTrashLifetime: "1h" };
  const cluster = await startTestCluster({ keepstores: 1, settings: { Collections } });
  onTestFinished(cluster.stop);
  const { client, clock, root } = cluster;
  await client.retention.setPolicy(root.uuid, recipe(model));
  const contents = new Map<string, string>();
  return {
    client,
    clock,
    /** One file, whose block holds this word. */
    async put(word: string, options = {}) {
      contents.set(basename(cluster.pathOf(0, await identify(Buffer.from(word), "sha256"))), word);
      return (await client.put({ name: "file", content: Readable.from([Buffer.from(word)]) }, options)).collection.uuid;
    },
    /** Lets time pass, runs retention, and gives what it expired. */
    async after(duration: string) {
      await clock.advance(duration);
      return uuidsIn((await client.retention.run()).expired);
    },
    /** Collects all that can be collected, which takes four hours, and gives the words that are still on the disk. */
    async onDisk() {
      await cluster.sweep();
      await clock.advance("2h");
      await cluster.gc();
      await clock.advance("2h");
      await cluster.sweep();
      return cluster
        .filesOn(0)
        .map((name) => contents.get(name) ?? name)
        .sort();
    },
  };
}

it("debusine: artifacts and work requests expire after a delay, unless something retains them", async () => {
  const { client, clock, put, after, onDisk } = await startModel("debusine");
  const [source, binary, log] = [await put("source"), await put("binary"), await put("log")];
  await put("key", { expiresIn: "0" });
  await client.retention.link(binary, source);
  const build = await client.runs.create({ name: "build", outputs: [binary, log] });
  const suite = await client.bundles.create({ name: "stable", full_history_retention_period: "7d" });
  await client.bundles.add(suite.uuid, "hello_1.0", binary);

  expect(await after("90d")).toEqual([log]);
  expect(await onDisk()).toEqual(["binary", "key", "log", "source"]);
  await clock.advance("14d");
  expect(await onDisk()).toEqual(["binary", "key", "source"]);

  await client.bundles.remove(suite.uuid, "hello_1.0");
  expect(await after("7d")).toEqual([build.uuid, binary, source]);
  await clock.advance("14d");
  expect(await onDisk()).toEqual(["key"]);
});

it("Apache VCL: unused image revisions expire after notice, and use resets that", async () => {
  const { client, clock, put, after, onDisk } = await startModel("VCL");
  const image = await put("first", { category: "image" });
  for (const word of ["second", "production", "trial", "current"]) await put(word, { update: image });
  const [, trial, production, second, first] = (await client.retention.describe(image)).versions.map(
    ({ uuid }) => uuid,
  );
  await client.retention.markProduction(production);

  expect(await after("30d")).toEqual([]);
  expect(uuidsIn({ items: await collect(client.retention.notices()) }).sort()).toEqual([first, second].sort());
  expect(String(await client.readFile(second, "file"))).toBe("second");
  expect(await after("14d")).toEqual([first]);
  await clock.advance("14d");
  expect(await onDisk()).toEqual(["current", "production", "second", "trial"]);

  await after("32d");
  expect(await after("14d")).toEqual([trial]);
  await clock.advance("14d");
  expect(await onDisk()).toEqual(["current", "production", "second"]);
});

it("Union: current data is soft-deleted and non-current data purged after set times, and no cache outlives it", async () => {
  const { client, clock, put, after, onDisk } = await startModel("Union");
  const output = await put("superseded", { category: "execution-data" });
  await put("output", { update: output });
  await put("code", { category: "registered-code" });
  const cacheUntil = clock.now() + 1000 * Number((await client.retention.describe(output)).max_cache_age);

  expect(await after("7d")).toHaveLength(1);
  expect(await onDisk()).toEqual(["code", "output"]);
  expect(await after("22d20h")).toEqual([output]);
  await clock.advance(cacheUntil - clock.now());
  expect(await client.collections.get(output, { include_trash: true })).toMatchObject({ state: "trashed" });
  await clock.advance("1s");
  expect(await onDisk()).toEqual(["code"]);
  await expect(client.collections.get(output)).rejects.toThrow(/was deleted at .* by rule:max_age/);
});

it("Survey Solutions: exports are kept for N days and at most M of them, with leases and an audit log", async () => {
  const { client, clock, put, after, onDisk } = await startModel("Survey Solutions");
  const exported = (word: string, survey: string) => put(word, { category: "export", properties: { survey } });
  const health = await exported("health", "health");
  const census = [];
  for (const day of "abcdefghijkl") census.push(await exported(day, "census"));
  await client.retention.lease(census[0], { duration: "1h" });

  expect([await after("0"), await after("1h")]).toEqual([[census[1]], [census[0]]]);
  await clock.advance("7d");
  expect(await onDisk()).toEqual([..."cdefghijkl", "health"].sort());
  expect(await after("23d")).toEqual([health, ...census.slice(2)]);
  await clock.advance("7d");
  expect(await onDisk()).toEqual([]);
  const actors = (await collect(client.retention.audit({ action: "collection.trash" }))).map(({ actor }) => actor);
  expect(actors).toEqual([...Array(11).fill("rule:max_age"), "rule:max_count", "rule:max_count"]);
});
