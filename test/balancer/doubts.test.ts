import { cpSync, mkdirSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { rescue } from "../../src/balancer/steps/mend.js";
import { BlockId } from "../../src/format/block/block-id.js";
import { clusterForTest } from "../support/blocks.js";
import { keepstoreSettings, volumeUuid } from "../support/cluster.js";
import { commandAs } from "../support/command.js";
import { freeUrl, ROOT_TOKEN } from "../support/config.js";
import { passWith } from "./meddling.js";

const BOTH = [0, 1];
const [LIVE, TRASHED] = ["live", "trashed"].map((state) => [state, state]);
const kindsOf = ({ holds }) => [...new Set(holds.map(({ kind }) => kind))];
const command = (cluster) => commandAs(cluster.url, ROOT_TOKEN);
const catalogFolder = (cluster) => join(cluster.folder, "keepsweep-data", "catalog");
const restore = (cluster, body) =>
  cluster.root.call("POST", "restore", {
    body,
    query: { replace: true },
    headers: { "content-type": "application/octet-stream" },
  });

/** A collection that is older than the TTL, and that a pass has seen. */
async function saveOld(cluster, content = "foo") {
  const locator = await cluster.put(content, BOTH);
  await cluster.save([locator]);
  await cluster.clock.advance("15d");
  expect((await cluster.gc()).outcome).toBe("done");
  return locator;
}

describe("the store knows its catalog (invariant 8)", () => {
  it("an emptied catalog trashes and deletes nothing, and status says why, until it is accepted", async () => {
    const cluster = await clusterForTest();
    const garbage = await cluster.put("garbage", BOTH);
    const locator = await saveOld(cluster);
    await cluster.restartCatalog(() => rmSync(catalogFolder(cluster), { recursive: true }));
    expect(await cluster.problems()).toContain("it was emptied, replaced or restored");
    expect(kindsOf(await cluster.gc({ accept: ["mass_trash", "adopted_volume"] }))).toEqual(["unknown_catalog"]);
    await cluster.clock.advance("15d");
    await cluster.restartKeepstore(0);
    await cluster.sweep();
    expect((await command(cluster).run("gc")).status).toBe(1);
    expect([cluster.copies(locator), cluster.copies(garbage)]).toEqual([LIVE, TRASHED]);
    expect(await command(cluster).ok("status")).toMatch(
      /it was emptied, .* nothing is trashed.*`keepsweep gc --accept`/,
    );
    expect(await command(cluster).ok("gc", "--accept")).toContain("Accepted: ");
    await cluster.settle();
    expect([cluster.copies(locator), (await cluster.gc()).outcome]).toEqual([TRASHED, "done"]);
  });

  it("an older copy of the catalog trashes nothing, though it has had as many passes since", async () => {
    const cluster = await clusterForTest();
    const folder = catalogFolder(cluster);
    await cluster.restartCatalog(() => cpSync(folder, `${folder}.old`, { recursive: true }));
    const locator = await saveOld(cluster);
    await cluster.restartCatalog(() => {
      rmSync(folder, { recursive: true });
      renameSync(`${folder}.old`, folder);
    });
    for (let pass = 0; pass < 3; pass++)
      await cluster.root.call("POST", "marks", { json: { remembered: [], accept: ["unknown_catalog"] } });
    expect(kindsOf(await cluster.gc())).toEqual(["unknown_catalog"]);
    expect(cluster.copies(locator)).toEqual(LIVE);
    expect(await command(cluster).ok("status")).toMatch(/restored from an older backup, .*Restore the right catalog/);
  });

  it("a restored backup trashes nothing, even if it comes in the middle of a pass", async () => {
    const cluster = await clusterForTest();
    const body = (await cluster.root.send("GET", "backup")).bytes;
    const locator = await saveOld(cluster);
    const report = await passWith(cluster, (request) => request.endsWith("/roots") && restore(cluster, body));
    expect(report.error).toContain("the catalog was replaced during the pass");
    expect(kindsOf(await cluster.gc())).toEqual(["unknown_catalog"]);
    expect(cluster.copies(locator)).toEqual(LIVE);
    expect(await cluster.problems()).toMatch(/restored from a backup, .*`keepsweep gc --accept`/);
  });

  it.each([
    ["nothing", "done", /^$/],
    ["/hold", "failed", /could not be told to spare its trash \(.*cut off/],
    ["/locate", "done", /deletes nothing: its trash was not searched .*cut off.*`keepsweep gc`/],
    ["/untrash/", "done", /deletes nothing: its trash was not searched .*cut off.*`keepsweep gc`/],
    ["/pull", "done", /deletes nothing: a pass has yet to look for wanted blocks/],
  ])(
    "an accepted backup gets its overdue trash back before any sweep, if %s fails",
    async (path, outcome, problems) => {
      const cluster = await clusterForTest();
      const [locator, garbage] = [await cluster.put("foo", BOTH), await cluster.put("garbage", BOTH)];
      await cluster.save([locator]);
      await cluster.clock.advance("15d");
      for (const at of BOTH) for (const block of [locator, garbage]) await cluster.send(at, "DELETE", `/${block}`);
      await restore(cluster, (await cluster.root.send("GET", "backup")).bytes);
      await cluster.clock.advance("15d");
      const request = { accept: ["unknown_catalog"] };
      async function sweepAtEveryStep(call: string) {
        await cluster.sweep();
        if (call.includes(path)) throw new Error("cut off");
      }
      expect((await passWith(cluster, sweepAtEveryStep, { request })).outcome).toBe(outcome);
      await cluster.sweep();
      expect(await cluster.problems()).toMatch(problems);
      await cluster.gc(request);
      await cluster.sweep();
      expect([cluster.copies(locator), cluster.copies(garbage)]).toEqual([LIVE, ["none", "none"]]);
      expect(await cluster.problems()).toBe("");
    },
  );

  it("a search of the trash is unfinished if more blocks are missing than a pass names", async () => {
    const keepstore = { link: { locate: async () => [] }, state: {} };
    const search = (count) =>
      rescue(Array(count).fill({ id: BlockId.of("", "md5") }), [keepstore], false, new AbortController().signal);
    expect([(await search(999_999)).unfinished.size, (await search(1_000_000)).unfinished.size]).toEqual([0, 1]);
  });

  it("a volume that came with blocks is not collected, and status says why, until it is accepted", async () => {
    const cluster = await clusterForTest();
    const [id, url] = [BlockId.of("theirs", "md5"), await freeUrl()];
    mkdirSync(dirname(cluster.pathOf(2, id)), { recursive: true });
    writeFileSync(cluster.pathOf(2, id), "theirs");
    cluster.keepstoreUrls.push(url);
    cluster.reconfigure(keepstoreSettings(2, url));
    await cluster.restartKeepstore(2);
    await cluster.restartCatalog();
    await cluster.restartBalancer();
    await cluster.clock.advance("9000d");
    expect(kindsOf(await cluster.gc())).toEqual(["adopted_volume"]);
    await cluster.restartKeepstore(2);
    expect((await cluster.gc({ dry_run: true, accept: ["adopted_volume"] })).plan.trash.replicas).toBe(1);
    expect([(await cluster.gc()).outcome, cluster.copies(id, [2])]).toEqual(["held", ["live"]]);
    expect(await command(cluster).ok("status")).toMatch(
      new RegExp(`${volumeUuid(2)} already held blocks.*gc --accept`),
    );
    await cluster.gc({ accept: ["adopted_volume"] });
    expect([(await cluster.gc()).outcome, cluster.copies(id, [2])]).toEqual(["done", ["trashed"]]);
  });
});

it("an unmounted volume causes no trashing, copying or report of loss, and status says what to do (invariant 7)", async () => {
  const cluster = await clusterForTest();
  const [first, second] = cluster.orderOf("foo");
  const locator = await cluster.put("foo", BOTH);
  await cluster.save([locator, await cluster.put("only there", [first])], { replication_desired: 1 });
  await cluster.clock.advance("15d");
  const root = cluster.volumeRoot(first);
  renameSync(root, `${root}.away`);
  mkdirSync(root);
  expect(await cluster.gc()).toMatchObject({ sent: { trash: 0, pull: 0 }, lost: [] });
  expect(cluster.copies(locator, [second])).toEqual(["live"]);
  expect(await command(cluster).ok("status")).toMatch(
    /is offline, .*unmounted or was emptied\. Put the right disk back/,
  );
  rmSync(root, { recursive: true });
  renameSync(`${root}.away`, root);
  expect((await cluster.gc()).statistics.total.replicas).toBe(3);
});

describe("surprises wait for a person (invariant 9)", () => {
  it("a pass that would trash over half of the bytes and over HoldTrashBlocks is held, and approved once", async () => {
    const cluster = await clusterForTest({ settings: { Keepsweep: { HoldTrashBlocks: 2 } } });
    await cluster.save([await cluster.put("kept", BOTH)]);
    async function passOver(garbage: string[], request = {}) {
      for (const body of garbage) await cluster.put(body);
      await cluster.clock.advance("15d");
      const report = await cluster.gc(request);
      return [report.sent.trash, ...kindsOf(report)];
    }
    expect(await passOver(["many", "bytes in two blocks"])).toEqual([2]);
    expect(await passOver(["a", "b", "c"])).toEqual([3]);
    expect(await passOver(["three", "large", "ones"])).toEqual([0, "mass_trash"]);
    expect(await cluster.problems()).toMatch(/would trash 3 blocks.*gc --accept/);
    expect(await passOver([], { accept: ["mass_trash"] })).toEqual([3]);
    expect(await passOver(["and", "three", "more"])).toEqual([0, "mass_trash"]);
  });

  it("nothing is trashed or deleted after the clock has jumped, even after a restart", async () => {
    const cluster = await clusterForTest();
    const trashed = await cluster.put("trashed", BOTH);
    await saveOld(cluster);
    const recent = await cluster.put("recent", BOTH);
    cluster.clock.jump("30d");
    await cluster.sweep();
    await cluster.restartKeepstore(0);
    await cluster.sweep();
    expect(kindsOf(await cluster.gc())).toEqual(["clock_jump"]);
    expect([cluster.copies(recent), cluster.copies(trashed)]).toEqual([LIVE, TRASHED]);
    expect(await cluster.problems()).toMatch(/jumped forward by .*gc --accept/);
    await cluster.gc({ accept: ["clock_jump"] });
    await cluster.sweep();
    expect([cluster.copies(recent), cluster.copies(trashed)]).toEqual([TRASHED, ["none", "none"]]);
  });

  it("nothing is trashed while clocks differ by more than the margin, and then only by the slowest", async () => {
    const cluster = await clusterForTest();
    const garbage = await cluster.put("garbage", BOTH);
    await cluster.clock.advance("15d");
    const recent = await cluster.put("recent", BOTH);
    const ahead = (ms: number) => ({ ...cluster.clock, now: () => cluster.clock.now() + ms });
    expect(kindsOf(await passWith(cluster, () => {}, { clock: ahead(3_600_001) }))).toEqual(["clock_skew"]);
    expect(cluster.copies(garbage)).toEqual(LIVE);
    const accepted = await passWith(cluster, () => {}, {
      clock: ahead(30 * 86_400_000),
      request: { accept: ["clock_skew"] },
    });
    expect([accepted.sent.trash, cluster.copies(garbage), cluster.copies(recent)]).toEqual([2, TRASHED, LIVE]);
  });
});
