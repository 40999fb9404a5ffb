import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { describe, expect, it, onTestFinished } from "vitest";
import { collect } from "../../src/base/pacing.js";
import { clearDeletions } from "../../src/catalog/cluster/clearance.js";
import { SEALED_TABLES } from "../../src/catalog/recovery/check.js";
import * as retentionTables from "../../src/catalog/retention/tables.js";
import { streamRoots } from "../../src/catalog/roots.js";
import { EVERY_KEY } from "../../src/catalog/stores/backend.js";
import { Damage } from "../../src/catalog/stores/damage.js";
import { openLevelBackend } from "../../src/catalog/stores/level.js";
import type { Store } from "../../src/catalog/stores/store.js";
import * as coreTables from "../../src/catalog/tables.js";
import { startTestCatalog } from "../support/catalog.js";
import { mergeSettings, tempFolder } from "../support/config.js";
import { STORES, usePostgres } from "../support/stores.js";
import { clientOf } from "./retention/site.js";

const postgres = usePostgres();
const FLIPPER = fileURLToPath(new URL("flip-level.mjs", import.meta.url));
const QUESTION = {
  evidence: { marks: [], pause: { paused: false, changed_at: 0 }, complete: true },
  mount_uuid: "",
  trashed: ["0".repeat(32)],
  set_aside: [],
};
const entriesOf = (store: Store) =>
  store.read(async ({ entries }) => (await collect(entries.scan({ ...EVERY_KEY, batchSize: 1000 }))).flat());

it("every table is checked and salvaged", () => {
  const tables = Object.values({ ...coreTables, ...retentionTables }).filter((one) => typeof one === "object");
  expect(tables.filter((table) => !SEALED_TABLES.includes(table)).map(({ name }) => name)).toEqual(["manifests"]);
});

it("a flipped bit in a table of Level's is noticed, unless it changes nothing (invariant 15)", async () => {
  const site = await startTestCatalog();
  for (let at = 0; at < 25; at++)
    await site.root.create({ name: `c${at}`, manifest_text: site.root.manifest(`${at}`) });
  await site.stop();
  const outcomes: string[] = [];
  while (outcomes.length < 300) {
    const args = [FLIPPER, join(site.catalog.config.Keepsweep.DataDir, "catalog"), String(outcomes.length), "300"];
    const { stdout, stderr, signal, status } = spawnSync(process.execPath, args, { encoding: "utf8" });
    outcomes.push(...(stdout.match(/\w+/g) ?? []));
    // LevelDB stops the process at some damage, which is one way to notice it.
    if (signal === "SIGABRT") outcomes.push("aborted");
    else expect(status, stderr).toBe(0);
  }
  const count = (outcome: string) => outcomes.filter((one) => one === outcome).length;
  expect(count("unnoticed")).toBe(0);
  expect(count("noticed")).toBeGreaterThan(200);
  expect(count("aborted") + count("refused")).toBeLessThan(15);
});

it("an offset that leads past the end of a table of Level's is damage (invariant 15)", async () => {
  const folder = tempFolder();
  const first = await openLevelBackend(folder, false);
  await first.transact(async () => new Map([["key", Buffer.from("value")]]));
  await first.close();
  // Opening writes the log out as a table.
  await (await openLevelBackend(folder, false)).close();
  const table = join(
    folder,
    "level",
    readdirSync(join(folder, "level")).find((name) => name.endsWith(".ldb")),
  );
  const bytes = readFileSync(table);
  // The footer begins with two blocks' offsets and sizes, as varints. The second is the index.
  bytes.set([0, 0, 0xff, 0xff, 0x7f, 10], bytes.length - 48);
  writeFileSync(table, bytes);

  const backend = await openLevelBackend(folder, false);
  onTestFinished(backend.close);
  const snapshot = await backend.snapshot();
  expect(await snapshot.getMany(["key"])).toEqual([Buffer.alloc(0)]);
  await expect(collect(snapshot.scan({ ...EVERY_KEY, batchSize: 10 }))).rejects.toBeInstanceOf(Damage);
});

describe.each(STORES)("with the catalog in %s", (kind) => {
  async function start() {
    const site = await startTestCatalog({
      ...mergeSettings(await postgres.settingsFor(kind), {
        Keepsweep: { Retention: { Categories: { scratch: { max_age: "1d" } } } },
      }),
    });
    onTestFinished(site.stop);
    const { store } = site.catalog;
    const change = (key: string, value: Buffer | undefined) =>
      store.backend.transact(async () => new Map([[key, value]]));
    const damage = async () => (await site.root.call("POST", "check")).damage;
    return { site, store, change, damage, ...clientOf(site.url, site.root.token) };
  }

  it("any entry that changes, vanishes or goes back is noticed (invariant 15)", async () => {
    const { site, store, change, damage, retention } = await start();
    const { uuid } = await site.root.create({ name: "a", manifest_text: site.root.manifest("a") });
    const earlier = new Map(await entriesOf(store));
    await site.root.update(uuid, { manifest_text: site.root.manifest("b") });
    await retention.pin(uuid);
    await site.user("ann");
    for (const [key, value] of (await entriesOf(store)).filter(([one]) => one !== "format")) {
      const flipped = Buffer.from(value);
      flipped[flipped.length >> 1] ^= 1;
      for (const wrong of [flipped, undefined, earlier.get(key)].filter((one) => !one?.equals(value))) {
        await change(key, wrong);
        expect(await damage(), JSON.stringify(key)).not.toEqual([]);
      }
      await change(key, value);
    }
    expect(await damage()).toEqual([]);
  });

  it.each([
    ["a pass gets no whole roots", "collections\0", (site) => collect(streamRoots(site.catalog, 1, undefined))],
    [
      "a sweeper gets no word",
      "fingerprints\0",
      (site) => clearDeletions(site.catalog, QUESTION).then(({ wait }) => Promise.reject(new Error(wait))),
    ],
  ])("%s while a row has vanished (invariant 15)", async (_, space, ask) => {
    const { site, store, change } = await start();
    await site.root.create({ manifest_text: site.root.manifest("a") });
    await change((await entriesOf(store)).find(([key]) => key.startsWith(space))[0], undefined);
    await expect(ask(site)).rejects.toThrow("the catalog is damaged");
  });

  it("a rule trashes nothing while a hold has vanished (invariant 15)", async () => {
    const { site, store, change, retention } = await start();
    const { uuid } = await site.root.create({ category: "scratch" });
    await retention.pin(uuid);
    for (const [key] of await entriesOf(store)) if (key.startsWith("holds")) await change(key, undefined);
    await site.clock.advance("2d");
    expect((await retention.run()).waiting).toContain("the catalog is damaged");
    expect((await site.root.get(uuid)).is_trashed).toBe(false);
  });

  it("an old version outlives the date that it kept through an untrash (invariant 15)", async () => {
    const { site, store, change } = await start();
    const { uuid } = await site.root.create({ manifest_text: site.root.manifest("a"), preserve_version: true });
    await site.root.update(uuid, { manifest_text: site.root.manifest("b") });
    await site.root.trash(uuid);
    const [key, value] = (await entriesOf(store)).find(([one]) => one.startsWith("collections.versions"));
    await change(key, undefined);
    await site.root.untrash(uuid);
    await change(key, value);
    await site.clock.advance("15d");
    await site.sweep();
    expect(await store.read((reader) => reader.all(coreTables.collections, {}))).toHaveLength(2);
  });

  it("no manifest is dropped while a record that names it is missing from the index (invariant 15)", async () => {
    const { site, store, change } = await start();
    const manifest_text = site.root.manifest("shared");
    const [kept, gone] = [await site.root.create({ manifest_text }), await site.root.create({ manifest_text })];
    await site.root.trash(gone.uuid);
    await site.clock.advance("15d");
    await site.sweep();
    const [key] = (await entriesOf(store)).find(([one]) => one.startsWith("collections.manifest"));
    await change(key, undefined);
    await site.clock.advance("1000d");
    await site.sweep();
    expect((await site.root.get(kept.uuid)).manifest_text).toContain("0:6:file0");
  });
});
