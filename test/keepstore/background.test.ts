import { existsSync, readdirSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { formatTime } from "../../src/base/time.js";
import { BlockId } from "../../src/format/block/block-id.js";
import { clusterForTest, flipBit } from "../support/blocks.js";
import { volumeUuid } from "../support/cluster.js";
import { eventually } from "../support/processes.js";

const alone = (settings = {}) => clusterForTest({ keepstores: 1, settings });
const live = (cluster, at = 0) => cluster.filesOn(at).filter((name) => !name.includes(".")).length;
const contents = (count: number) => Array.from({ length: count }, (_, at) => `block ${at}`);

async function withTrash(cluster, count = 1) {
  for (const body of contents(count)) await cluster.put(body);
  await cluster.clock.advance("15d");
  expect(await cluster.order("trash", await cluster.listed())).toEqual({ trashed: count });
  return cluster;
}

/** The seconds that pass on the cluster's clock, a quarter at a time, until `done`. */
async function secondsUntil(cluster, done: () => unknown): Promise<number> {
  const began = cluster.clock.now();
  await eventually("the work is done", async () => (await done()) || cluster.clock.advance(250));
  return (cluster.clock.now() - began) / 1000;
}

describe("a trash list", () => {
  it("takes a replica only if its mtime is the list's, to the nanosecond, and older than the TTL (invariant 4)", async () => {
    const cluster = await alone();
    const locator = await cluster.put("foo");
    const [entry] = await cluster.listed();
    await cluster.clock.advance("14d");
    expect(await cluster.order("trash", [entry])).toEqual({ too_new: 1 });
    await cluster.clock.advance(1);
    const nearly = entry.replace(/\d{19}(?=,)/, (mtime) => String(BigInt(mtime) + 1n));
    expect(await cluster.order("trash", [nearly])).toEqual({ changed: 1 });
    expect(await cluster.order("trash", [entry.replace('""', '"elsewhere"')])).toEqual({ unknown_mount: 1 });
    expect(cluster.copies(locator)).toEqual(["live"]);
    expect(await cluster.order("trash", [entry.replace("+3", "")])).toEqual({ trashed: 1 });
    expect(await cluster.order("trash", [entry])).toEqual({ absent: 1 });
    expect(await cluster.metric('keepsweep_keepstore_trash_requests_total{outcome="changed"}')).toBe(1);
  });

  it("never takes a block that is written before or while it is worked off (invariant 4)", async () => {
    const cluster = await alone();
    const [first, ...others] = contents(30);
    for (const body of [first, ...others]) await cluster.put(body);
    await cluster.clock.advance("15d");
    const entries = await cluster.listed();
    await cluster.put(first);
    await Promise.all([cluster.order("trash", entries), ...others.map((body) => cluster.put(body))]);
    expect(live(cluster)).toBe(30);
  });

  it("waits for a write of the block that is under way (invariant 4)", async () => {
    const { locks } = (await alone()).keepstores[0].keepstore;
    const [id, order] = [BlockId.of("foo", "md5"), []];
    const write = locks.holding([id], () => new Promise(setImmediate).then(() => order.push("write")));
    await Promise.all([write, locks.holding([id], async () => order.push("trash"))]);
    expect(order).toEqual(["write", "trash"]);
  });

  it("takes no block that was written again under a clock that was set back (invariant 4)", async () => {
    const cluster = await alone();
    await cluster.put("foo");
    const entries = await cluster.listed();
    await cluster.clock.advance("10m");
    cluster.clock.jump(-600_000);
    await cluster.put("foo");
    await cluster.clock.advance("15d");
    expect(await cluster.order("trash", entries)).toEqual({ changed: 1 });
  });

  it("is worked off at TrashBlocksPerSecond, and replaced by the next", async () => {
    const cluster = await alone({ Keepsweep: { TrashBlocksPerSecond: 2 } });
    for (const body of contents(12)) await cluster.put(body);
    await cluster.clock.advance("15d");
    await cluster.send(0, "PUT", "/trash", { body: `[${await cluster.listed()}]` });
    await eventually("the first second's blocks are trashed", () => live(cluster) === 10);
    await cluster.clock.advance("1s");
    await eventually("the next second's are", () => live(cluster) === 8);
    await cluster.send(0, "PUT", "/trash", { body: "null" });
    await cluster.clock.advance("1h");
    await cluster.settle();
    expect(live(cluster)).toBe(8);
  });

  it("deletes at once with BlobTrashLifetime 0, and does nothing with BlobTrashConcurrency 0", async () => {
    const cluster = await withTrash(await alone({ Collections: { BlobTrashLifetime: 0 } }));
    expect(cluster.filesOn(0)).toEqual([]);
    cluster.reconfigure({ Collections: { BlobTrashConcurrency: 0 } });
    await cluster.restartKeepstore(0);
    await cluster.put("foo");
    await cluster.clock.advance("15d");
    expect(await cluster.order("trash", await cluster.listed())).toEqual({ turned_off: 1 });
  });

  it("of an earlier pass is dropped when a newer one begins, and refused if it comes late (invariant 6)", async () => {
    const cluster = await alone({ Keepsweep: { TrashBlocksPerSecond: 1 } });
    for (const body of contents(3)) await cluster.put(body);
    await cluster.clock.advance("15d");
    const body = `[${await cluster.listed()}]`;
    const begin = async (sequence: number, nonce: string) => {
      const start = { mark: { sequence, nonce }, accept_volumes: [], accept_clock: false };
      return (await cluster.send(0, "POST", "/keepsweep/v1/pass", { body: JSON.stringify(start) })).status;
    };
    await begin(10, "earlier");
    await cluster.send(0, "PUT", "/trash?pass=earlier", { body });
    await eventually("one block is trashed", () => live(cluster) === 2);
    expect(await begin(11, "newer")).toBe(200);
    await cluster.clock.advance("1h");
    await cluster.settle();
    await cluster.restartKeepstore(0);
    for (const path of ["/trash", "/pull"])
      expect((await cluster.send(0, "PUT", `${path}?pass=earlier`, { body: "[]" })).status).toBe(409);
    expect([await begin(10, "earlier"), await begin(11, "rival"), await begin(11, "newer")]).toEqual([409, 409, 200]);
    expect(live(cluster)).toBe(2);
  });

  it("takes no surplus replica once the pass's check of the others is three hours old (invariant 6)", async () => {
    const cluster = await alone();
    await cluster.put("foo");
    await cluster.clock.advance("15d");
    const [entry] = await cluster.listed();
    expect(await cluster.order("trash", [entry.replace("}", ',"reason":"surplus"}')])).toEqual({ expired: 1 });
  });
});

describe("a pull list", () => {
  const pull = (cluster, locator: string, ...from: number[]) => ({
    locator: locator.split("+A")[0],
    servers: from.map((at) => cluster.keepstoreUrls[at].slice(0, -1)),
    mount_uuid: volumeUuid(0),
  });

  it("copies from the first server that has a good replica, and tells what became of each entry", async () => {
    const cluster = await clusterForTest({ keepstores: 3 });
    const [md5, cid] = [await cluster.put("foo", [1, 2]), await cluster.put("foo", [2], "sha256")];
    const [present, rotten] = [await cluster.put("present", [0, 1]), await cluster.put("rotten", [1])];
    for (const locator of [md5, rotten]) flipBit(cluster.pathOf(1, locator));
    const entries = [md5, cid, present, rotten].map((locator) => pull(cluster, locator, 1, 2));
    entries[1].mount_uuid = "";
    expect(await cluster.order("pull", entries)).toEqual({ pulled: 2, present: 1, failed: 1 });
    for (const locator of [md5, cid]) expect((await cluster.send(0, "GET", `/${locator}`)).text).toBe("foo");
    expect(cluster.copies(rotten, [0])).toEqual(["none"]);
    expect(await cluster.problems()).toMatch(/pull list .* had 1 failed request.* could not be pulled/);
  });

  it("is worked off at PullBytesPerSecond", async () => {
    const cluster = await clusterForTest({ settings: { Keepsweep: { PullBytesPerSecond: 7 } } });
    const locators = await Promise.all(contents(4).map((body) => cluster.put(body, [1])));
    await cluster.send(0, "PUT", "/pull", { body: JSON.stringify(locators.map((one) => pull(cluster, one, 1))) });
    expect(await secondsUntil(cluster, () => live(cluster) === 4)).toBeGreaterThanOrEqual(3);
  });
});

describe("the sweep", () => {
  it("deletes trash at its deadline and no sooner, and the journal tells the story (invariant 10)", async () => {
    const cluster = await withTrash(await alone());
    const [id, trashedAt] = [BlockId.of("block 0", "md5"), cluster.clock.now()];
    await cluster.clock.advance(14 * 86_400_000 - 1);
    await cluster.sweep();
    expect(cluster.copies(id)).toEqual(["trashed"]);
    await cluster.clock.advance(1);
    await cluster.sweep();
    expect(cluster.filesOn(0)).toEqual([]);
    await cluster.restartKeepstore(0);
    const body = JSON.stringify({ blocks: [id.name], history: true });
    expect(JSON.parse((await cluster.send(0, "POST", "/keepsweep/v1/locate", { body })).text)[0].history).toMatchObject(
      [
        { action: "trashed", at_ms: trashedAt, cause: "a trash list", mount_uuid: volumeUuid(0), size: 7 },
        { action: "deleted", at_ms: cluster.clock.now(), cause: expect.stringContaining("sweep") },
      ],
    );
  });

  it("runs daily, and no more often, on a keepstore that is restarted every hour", async () => {
    const cluster = await alone({ Collections: { BlobTrashCheckInterval: "24h" } });
    const [began, lastSweep] = [cluster.clock.now(), async () => (await cluster.state()).last_sweep_at];
    for (let hour = 0; hour <= 25; hour++) {
      const due = formatTime(began + (hour < 24 ? 0 : 86_400_000));
      await eventually(
        `the last sweep is the one that is due in hour ${hour}`,
        async () => (await lastSweep()) === due,
      );
      await cluster.stopKeepstore(0);
      await cluster.clock.advance("1h");
      await cluster.restartKeepstore(0);
    }
  });

  it("deletes at DeleteBlocksPerSecond", async () => {
    const cluster = await withTrash(await alone({ Keepsweep: { DeleteBlocksPerSecond: 2 } }), 5);
    await cluster.clock.advance("14d");
    const sweeping = cluster.sweep();
    expect(await secondsUntil(cluster, () => cluster.filesOn(0).length === 0)).toBeGreaterThanOrEqual(2);
    await sweeping;
  });

  it("stops midway at a pause (invariant 10)", async () => {
    const cluster = await withTrash(await alone({ Keepsweep: { DeleteBlocksPerSecond: 1 } }), 3);
    await cluster.clock.advance("14d");
    const sweeping = cluster.sweep();
    await eventually("the first is deleted", () => cluster.filesOn(0).length === 2);
    await cluster.root.call("POST", "pause");
    await cluster.clock.advance("1m");
    await sweeping;
    expect(cluster.filesOn(0)).toHaveLength(2);
  });

  it.each(["hears of", "misses"])(
    "and lists wait for resume on a keepstore that %s a pause, across restarts (invariant 10)",
    async (how) => {
      const cluster = await withTrash(await alone());
      const locator = await cluster.put("foo");
      await cluster.clock.advance("15d");
      if (how === "misses") await cluster.stopKeepstore(0);
      await cluster.root.call("POST", "pause");
      async function restartAndTry() {
        await cluster.restartKeepstore(0);
        await cluster.sweep();
        expect(await cluster.order("trash", await cluster.listed())).toEqual({ stopped: 1 });
        expect((await cluster.send(0, "DELETE", `/${locator}`)).status).toBe(405);
      }
      await restartAndTry();
      await cluster.restartCatalog();
      await restartAndTry();
      expect([cluster.filesOn(0).length, (await cluster.gc()).outcome, live(cluster)]).toEqual([2, "paused", 1]);
      await cluster.root.call("POST", "resume");
      await cluster.sweep();
      await cluster.gc();
      expect([cluster.filesOn(0).length, cluster.copies(locator)]).toEqual([1, ["trashed"]]);
    },
  );
});

describe("the scrub", () => {
  it("keeps to its rate, goes on after a restart, and sets a corrupt replica aside without deleting it", async () => {
    const cluster = await alone({ Keepsweep: { ScrubInterval: "30d", ScrubBytesPerSecond: "128KiB" } });
    const locators = (await Promise.all(contents(5).map((body) => cluster.put(body)))).sort();
    const scrubbed = async () => (await cluster.metric("keepsweep_keepstore_scrubbed_bytes_total")) / 7;
    const rotten = cluster.pathOf(0, locators[4]);
    flipBit(rotten);
    await cluster.clock.advance("30d");
    await secondsUntil(cluster, async () => (await scrubbed()) >= 2);
    await cluster.stopKeepstore(0);
    const before = cluster.keepstores[0].keepstore.counts.scrubbedBytes / 7;
    await cluster.restartKeepstore(0);
    const seconds = await secondsUntil(cluster, async () => (await cluster.state()).last_scrub_at);
    expect(seconds).toBeGreaterThanOrEqual(4 - before);
    expect(await scrubbed()).toBe(5 - before);
    expect([existsSync(rotten), existsSync(`${rotten}.corrupt`)]).toEqual([false, true]);

    await cluster.put(contents(5).find((body) => locators[4].startsWith(BlockId.of(body, "md5").name)));
    await cluster.clock.advance("30d");
    await secondsUntil(cluster, () => !existsSync(`${rotten}.corrupt`));
    expect(live(cluster)).toBe(5);
  });
});

it("the files of interrupted writes are removed at the next start", async () => {
  const cluster = await alone();
  const root = cluster.volumeRoot(0);
  const draft = join(
    root,
    readdirSync(root).find((name) => name.startsWith("keepsweep-tmp-")),
    "tmp-interrupted",
  );
  await cluster.stopKeepstore(0);
  writeFileSync(draft, "half a blo");
  utimesSync(draft, new Date(cluster.clock.now()), new Date(cluster.clock.now()));
  await cluster.clock.advance("1s");
  await cluster.restartKeepstore(0);
  expect(await eventually("it is removed", () => !existsSync(draft))).toBe(true);
});
