import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, beforeEach, describe, expect, it } from "vitest";
import { BlockSample } from "../../../src/catalog/explain/block-sample.js";
import { commandAs } from "../../support/command.js";
import { nameOf, startSite } from "./site.js";

const block = (bytes: number) => "x".repeat(bytes);

describe("on a cluster", () => {
  let site: Awaited<ReturnType<typeof startSite>>;
  beforeEach(async () => {
    site = await startSite();
  });
  afterEach(() => site.stop());

  const dueBack = ({ days }) =>
    Object.fromEntries(days.filter((day) => day.freed_bytes > 0).map((day) => [day.date, day.freed_bytes]));

  it("counts a shared block as freed only if all its holders are in the set", async () => {
    const [a, b] = [
      await site.store(site.root, [block(1), block(100)]),
      await site.store(site.root, [block(10), block(100)]),
    ];
    expect(await site.frees([a])).toMatchObject({ freed_bytes: 2, freed_blocks: 1, shared_bytes: 100 });
    expect(await site.frees([a, b, a])).toMatchObject({ freed_bytes: 222, freed_distinct_bytes: 111, shared_bytes: 0 });
  });

  it("says which collections of a set are held, but not by a link from inside it", async () => {
    const [a, b] = [await site.store(site.root, ["a"], { name: "a" }), await site.store(site.root, ["b"])];
    await site.client.retention.link(a, b);
    expect((await site.frees([b])).held).toEqual([{ uuid: b, by: expect.stringContaining('a link from "a"') }]);
    expect((await site.frees([a, b])).held).toEqual([]);
  });

  it("puts every stored byte into one state, and the collector frees each by its day", async () => {
    const { root } = site;
    await site.manifest(root, [block(1)]);
    await site.store(root, [block(10)]);
    await site.store(root, [block(100), block(10)], { expiration_delay: "3d" });
    await root.trash(await site.store(root, [block(1000)]));
    await site.tick("12h");
    await root.trash(await site.store(root, [block(10_000)]));
    await site.manifest(root, [block(100_000)]);
    await site.gc();

    const forecast = await site.forecast();
    expect(forecast.stored_bytes).toEqual({
      persisted: 20,
      expiring: 200,
      in_trashed_collections: 20_000,
      released: 2000,
      unreferenced: 200_000,
      trashed: 2,
    });
    expect(dueBack(forecast)).toEqual({ "2030-01-01": 2, "2030-01-02": 222_000, "2030-01-05": 200 });
    const onDisk = () => [...site.onDisk().values()].reduce((sum, bytes) => sum + bytes, 0);
    const total = onDisk();
    for (const { date, total_freed_bytes } of forecast.days.slice(0, 2)) {
      while (site.clock.now() < Date.parse(`${date}T22:00Z`)) await site.tick();
      expect(total - onDisk()).toBe(total_freed_bytes);
    }
  });

  it("forecasts under a proposed policy without saving it", async () => {
    const { root } = site;
    await site.store(root, [block(7)], { category: "export" });
    await site.store(root, [block(9)]);
    const policy = "categories:\n  export: {max_age: 30d, noncurrent_age: 2d}\n";
    expect(dueBack(await site.forecast({ workspace: root.uuid, policy }))).toEqual({ "2030-02-03": 14 });
    expect(dueBack(await site.forecast({ workspace: root.uuid }))).toEqual({});
    await expect(
      site.forecast({ workspace: root.uuid, policy: "categories: {export: {max_age: 30}}" }),
    ).rejects.toThrow(/line 1.*has no unit/);
  });

  it("gives apparent, stored and exclusive bytes by workspace and category", async () => {
    const analyst = await site.user("analyst");
    await site.store(analyst, [block(1), block(10), block(100)], { category: "raw" });
    await site.store(analyst, [block(1)], { category: "raw", replication_desired: 1 });
    await analyst.trash(await site.store(analyst, [block(10), block(1000)], { category: "export" }));
    await site.store(site.root, [block(100)]);
    const { items } = await analyst.call("GET", "usage");
    expect(
      items.map((row) => [row.category, row.collections, row.apparent_bytes, row.stored_bytes, row.exclusive_bytes]),
    ).toEqual([
      [null, 2, 112, 2222, 2022],
      ["export", 0, 0, 2020, 2000],
      ["raw", 2, 112, 222, 2],
    ]);
  });

  it("answers on the command line", async () => {
    const command = commandAs(site.url, site.root.token);
    const uuid = await site.store(site.root, [block(2048)], { name: "scans" });
    const policy = join(site.folder, "policy.yml");
    writeFileSync(policy, "categories: {default: {max_age: 1d}}");
    expect(await command.ok("why", nameOf(block(2048)))).toMatch(
      /persisted\.\n.*\n\nReplicas:[\s\S]*← the collection "scans", which has no expiry/,
    );
    expect((await command.json("frees", uuid)).freed_bytes).toBe(4096);
    expect(await command.ok("forecast", "--policy", policy)).toMatch(/2030-01-03 +4\.0 KiB/);
    expect(await command.ok("usage")).toMatch(/home of root +1 +2\.0 KiB +4\.0 KiB +4\.0 KiB/);
  });
});

it("keeps sums close when there are more blocks than fit, and counts large blocks exactly", () => {
  const sample = new BlockSample((known) => known, 2000);
  const manifest = (kind: string, count: number, size: number) =>
    Buffer.from(`. ${Array.from({ length: count }, (_, at) => `${nameOf(kind + at)}+${size}`).join(" ")} 0:0:a\n`);
  for (let repeat = 0; repeat < 2; repeat++) {
    sample.add(manifest("small", 40_000, 1000), "small");
    sample.add(manifest("large", 100, 60_000_000), "large");
  }
  const sum = (kind: string) => [...sample].reduce((total, [bytes, value]) => total + (value === kind ? bytes : 0), 0);
  expect([...sample].length).toBeLessThanOrEqual(2000);
  expect(sum("large")).toBe(6e9);
  expect(Math.abs(sum("small") / 40e6 - 1)).toBeLessThan(0.08);
  expect(sample.caveats).toEqual([expect.stringContaining("sampled")]);
});
