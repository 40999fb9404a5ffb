import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { formatTime } from "../../src/base/time.js";
import { HASH_NAMES } from "../../src/format/block/block-id.js";
import { clusterForTest } from "../support/blocks.js";
import { eventually } from "../support/processes.js";
import { passWith } from "./meddling.js";

const BOTH = [0, 1];
const [LIVE, TRASHED, GONE] = ["live", "trashed", "none"].map((state) => [state, state]);

it.each(HASH_NAMES)(
  "a %s block leaves each state at its boundary, and a shared one stays (invariants 1, 2, 10)",
  async (hash) => {
    const cluster = await clusterForTest();
    const [own, shared] = [await cluster.put("own", BOTH, hash), await cluster.put("shared", BOTH, hash)];
    const [first, second] = [await cluster.save([own, shared]), await cluster.save([shared])];
    async function after(time: string | number) {
      await cluster.clock.advance(time);
      await cluster.sweep();
      expect((await cluster.gc()).outcome).toBe("done");
      expect(cluster.copies(shared)).toEqual(LIVE);
      return cluster.copies(own);
    }
    expect(await after("100d")).toEqual(LIVE);
    await cluster.root.trash(first.uuid);
    expect(await after("14d")).toEqual(LIVE);
    expect(await after("14d1h")).toEqual(LIVE);
    expect(await after(1)).toEqual(TRASHED);
    expect(await after(14 * 86_400_000 - 1)).toEqual(TRASHED);
    expect(await after("1s")).toEqual(GONE);
    const locator = (await cluster.root.get(second.uuid)).manifest_text.split(" ")[1];
    expect((await cluster.send(0, "GET", `/${locator}`)).text).toBe("shared");
    const { items } = await cluster.root.call("GET", "audit");
    expect(items.filter(({ action }) => action === "gc.pass")).toMatchObject([
      { actor: "rule:gc", details: { trash: 2 } },
    ]);
  },
);

it("a block that no collection names stays for the TTL and the margin after its last write (invariant 1)", async () => {
  const cluster = await clusterForTest();
  const locator = await cluster.put("foo", BOTH);
  await cluster.clock.advance("10d");
  await cluster.put("foo", [1]);
  await cluster.clock.advance("14d1h");
  expect((await cluster.gc()).statistics.transient.blocks).toBe(1);
  expect(cluster.copies(locator)).toEqual(LIVE);
  await cluster.clock.advance("1s");
  await cluster.gc();
  expect(cluster.copies(locator)).toEqual(TRASHED);
});

it("a block that is saved after a pass has read its roots stays, however long the pass takes (invariant 1)", async () => {
  const cluster = await clusterForTest();
  const locator = await cluster.put("foo", BOTH);
  let saving: Promise<void> | undefined;
  const report = await passWith(cluster, async (request) => {
    if (request.includes("/index")) saving ??= cluster.save([locator]).then(() => cluster.clock.advance("15d"));
    await saving;
  });
  expect(report).toMatchObject({ outcome: "done", statistics: { roots: 0 }, sent: { trash: 0 } });
  expect(cluster.copies(locator)).toEqual(LIVE);
});

it("a dry run prints the plan of the real pass, and changes nothing", async () => {
  const cluster = await clusterForTest();
  await cluster.put("garbage", BOTH);
  const { uuid } = await cluster.save([await cluster.put("too few")]);
  await cluster.save([await cluster.put("too many", BOTH)], { replication_desired: 1 });
  await cluster.clock.advance("15d");
  const everything = async () => [
    BOTH.map(cluster.filesOn),
    await cluster.root.get(uuid),
    await cluster.root.call("GET", "passes"),
    (await cluster.state()).mark,
  ];
  const before = await everything();
  const { plan, statistics, cutoff, sent } = await cluster.gc({ dry_run: true });
  expect(await everything()).toEqual(before);
  expect([plan.trash.replicas, plan.surplus, plan.pull.replicas, sent.trash, sent.pull]).toEqual([3, 1, 1, 0, 0]);
  expect(await cluster.gc()).toMatchObject({ plan, statistics, cutoff, sent: { trash: 3, pull: 1 } });
});

it("what is over BalanceTrashLimit waits for the next pass", async () => {
  const cluster = await clusterForTest({ settings: { Collections: { BalanceTrashLimit: 2 } } });
  for (const body of "abc") await cluster.put(body);
  await cluster.clock.advance("15d");
  expect((await cluster.gc()).plan.trash).toMatchObject({ replicas: 2, deferred: 1 });
  expect((await cluster.gc()).plan.trash).toMatchObject({ replicas: 1, deferred: 0 });
});

it("a lost block is reported with the collections that need it", async () => {
  const cluster = await clusterForTest({ settings: { Collections: { BlobMissingReport: "lost.txt" } } });
  const [lost, kept] = [await cluster.put("lost"), await cluster.put("kept", BOTH)];
  const needing = [await cluster.save([lost]), await cluster.save([lost, kept])];
  rmSync(cluster.pathOf(0, lost));
  const [block, needed_by] = [lost.slice(0, 32), needing.map((one) => one.portable_data_hash).sort()];
  expect((await cluster.gc()).lost).toEqual([{ block, needed_by }]);
  expect(readFileSync(join(cluster.folder, "lost.txt"), "utf8")).toBe(`${block} ${needed_by.join(" ")}\n`);
  expect(await cluster.problems()).toContain("1 wanted block cannot be found");
  expect(await cluster.root.get(needing[1].uuid)).toMatchObject({
    replication_confirmed: 0,
    storage_classes_confirmed: [],
  });
});

it("a wanted block that is only in a trash is brought back and copied by the next pass, even during a pause", async () => {
  const cluster = await clusterForTest();
  const locator = await cluster.put("foo", [0], "sha256");
  await cluster.save([locator]);
  await cluster.clock.advance("15d");
  await cluster.send(0, "DELETE", `/${locator}`);
  await cluster.root.call("POST", "pause");
  expect((await cluster.gc({ dry_run: true })).warnings).toEqual([expect.stringContaining("back from the trash")]);
  expect(cluster.copies(locator)).toEqual(["trashed", "none"]);
  expect(await cluster.gc()).toMatchObject({ sent: { untrashed: 1, pull: 1 }, lost: [] });
  expect(cluster.copies(locator)).toEqual(LIVE);
});

it("a pass runs every BalancePeriod, which a restart neither shortens nor lengthens", async () => {
  const cluster = await clusterForTest({ settings: { Collections: { BalancePeriod: "6h" } } });
  const began = cluster.clock.now();
  const starts = async () => (await cluster.root.call("GET", "passes")).items.map(({ started_at }) => started_at);
  await cluster.clock.advance("5h");
  await cluster.restartBalancer();
  await cluster.clock.advance("1h");
  await eventually("the second pass has run", async () => (await starts()).length > 1 || cluster.clock.advance(1000));
  const [second, first] = await starts();
  expect(first).toBe(formatTime(began));
  expect(Math.floor((Date.parse(second) - began) / 3_600_000)).toBe(6);
});

describe("no proof, no deletion (invariant 3)", () => {
  async function withGarbage() {
    const cluster = await clusterForTest();
    const [wanted, garbage] = [await cluster.put("wanted", BOTH), await cluster.put("garbage", BOTH)];
    await cluster.save([wanted]);
    await cluster.clock.advance("15d");
    return { cluster, wanted, garbage };
  }

  it("a pass whose roots are cut short, miscounted or unreadable trashes nothing", async () => {
    const { cluster, wanted, garbage } = await withGarbage();
    const damages = [
      [/(?<=\n).*/s, "", "cut short"],
      [/\{"count.*\n/, "", "cut short"],
      [/(?<=\n).*(?=\{"count)/s, "", "holds 0 roots, and says 1"],
      [` ${wanted[0]}`, " z", "can't be read"],
    ];
    for (const [part, replacement, error] of damages) {
      const damage = (body: Buffer) => Buffer.from(body.toString().replace(part, replacement));
      const report = await passWith(cluster, (request) => request.endsWith("/roots") && damage);
      expect(report).toMatchObject({ outcome: "failed", error: expect.stringContaining(error) });
      expect([cluster.copies(wanted), cluster.copies(garbage)]).toEqual([LIVE, LIVE]);
    }
    expect(await cluster.problems()).toContain("The last pass failed, and trashed nothing");
  });

  it("an index without its terminator makes its volume unknown, and the others are still collected", async () => {
    const { cluster, garbage } = await withGarbage();
    const isIndex = (request: string) => request.includes(cluster.keepstoreUrls[0]) && request.includes("/index");
    const report = await passWith(cluster, (request) => isIndex(request) && ((body) => body.subarray(0, -5)));
    expect(report).toMatchObject({ sent: { pull: 0 }, warnings: [expect.stringContaining("cut short")], lost: [] });
    expect(cluster.copies(garbage)).toEqual(["live", "trashed"]);
  });
});

it.each(["keepstore", "catalog"])(
  "a pass goes by the longest TTL, if that is the %s's (invariant 1)",
  async (which) => {
    const cluster = await clusterForTest();
    const locator = await cluster.put("foo", [1]);
    cluster.reconfigure({ Collections: { BlobSigningTTL: "30d" } });
    await (which === "catalog" ? cluster.restartCatalog() : cluster.restartKeepstore(0));
    await cluster.clock.advance("15d");
    await cluster.gc();
    expect(cluster.copies(locator)).toEqual(["none", "live"]);
  },
);

it("what was let go under a shorter TTL stays let go when that is put back", async () => {
  const cluster = await clusterForTest({ settings: { Collections: { DefaultTrashLifetime: "0" } } });
  const locator = await cluster.put("foo", BOTH);
  await cluster.root.trash((await cluster.save([locator])).uuid);
  await cluster.sweep();
  async function setTtl(BlobSigningTTL: string) {
    cluster.reconfigure({ Collections: { BlobSigningTTL } });
    await cluster.restartCatalog();
    for (const at of BOTH) await cluster.restartKeepstore(at);
    await cluster.restartBalancer();
  }
  await setTtl("1h");
  await cluster.clock.advance("2h");
  await cluster.gc();
  await setTtl("14d");
  expect(await cluster.gc()).toMatchObject({ lost: [], sent: { untrashed: 0 } });
  expect(cluster.copies(locator)).toEqual(TRASHED);
  // Its signature is valid again, and brings it back rather than vouch for what is in the trash.
  await cluster.save([locator]);
  expect(cluster.copies(locator)).toEqual(LIVE);
});
