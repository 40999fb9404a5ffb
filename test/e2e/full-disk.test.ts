import { statfsSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { parseLocator } from "../../src/format/block/locator.js";
import { keepUnderWatermark } from "../../src/keepstore/collect/early-sweep.js";
import { DisposableLevel } from "../../src/keepstore/data-dir/disposable-level.js";
import { openStateFile } from "../../src/service/storage/state-file.js";
import { clusterForTest } from "../support/blocks.js";
import { volumeUuid } from "../support/cluster.js";
import { smallDisk } from "../support/small-disk.js";
import { MIB, noise } from "../support/trees.js";
import { quietRuntime } from "../support/volumes.js";

it.each(["as they run", "after a restart"])(
  "with the volume and DataDir full, writes get 507 and the daemons free space %s (invariant 11)",
  async (when) => {
    const disk = await smallDisk("80M");
    const cluster = await clusterForTest({
      keepstores: 1,
      settings: {
        Collections: { DefaultReplication: 1 },
        Keepsweep: { DataDir: join(disk.root, "data"), Fsync: true },
        Volumes: { [volumeUuid(0)]: { DriverParameters: { Root: join(disk.root, "volume") } } },
      },
    });
    const content = (at: number) => noise(2 * MIB, `block ${at}`);
    const write = (at: number) => cluster.send(0, "POST", "/", { body: content(at) });
    const saved = [];
    for (let reply = await write(0); reply.status !== 507; reply = await write(saved.length))
      saved.push(await cluster.save([reply.text.trim()]));
    expect(saved.length).toBeGreaterThan(20);

    async function after(time: string) {
      await cluster.clock.advance(time);
      if (when === "as they run") return;
      await cluster.restartKeepstore(0);
      await cluster.restartCatalog();
      await cluster.restartBalancer();
    }
    disk.fill();
    await cluster.clock.advance("1h");
    expect((await write(-1)).status).toBe(507);
    expect(await cluster.problems()).toContain("is full");
    await after("1h");
    for (const { uuid } of saved.splice(5)) await cluster.root.trash(uuid);
    await after("14d");
    await cluster.sweep();
    await after("15d");
    expect(await cluster.gc()).toMatchObject({ outcome: "done", error: null, warnings: [] });
    // Whatever the daemons' reserves left over is taken too.
    disk.fill();
    await after("14d");
    await cluster.sweep();

    const { bavail, bsize } = statfsSync(disk.root);
    expect(bavail * bsize).toBeGreaterThan(15 * MIB);
    await cluster.clock.advance("2s");
    await cluster.save([await cluster.put(content(-1))]);
    await cluster.restartCatalog();
    for (const [at, { uuid }] of saved.entries()) {
      const locator = (await cluster.root.get(uuid)).manifest_text.split(" ")[1];
      expect((await cluster.send(0, "GET", `/${locator}`)).bytes.equals(content(at))).toBe(true);
    }
    expect((await cluster.root.list()).items_available).toBe(6);
  },
);

it("a state file and the journal don't fail a keepstore whose disk is full (invariant 11)", async () => {
  const disk = await smallDisk("8M");
  const state = await openStateFile(join(disk.root, "state.json"), 1, { text: "" });
  const options = { folder: join(disk.root, "journal"), format: 1, rebuildable: false };
  const journal = await DisposableLevel.open(options, quietRuntime.log);
  disk.fill();
  expect(await journal.attempt((level) => level.put("key", noise(MIB, "value"), { sync: true }))).toBeUndefined();
  await journal.close();
  await state.update({ text: "x".repeat(50_000) });
  expect((await openStateFile(join(disk.root, "state.json"), 1, { text: "" })).value.text).toHaveLength(50_000);
});

async function onSmallDisk(Keepsweep = {}) {
  const disk = await smallDisk("64M");
  const cluster = await clusterForTest({
    keepstores: 1,
    settings: {
      Collections: { DefaultReplication: 1 },
      Keepsweep: { DataDir: join(disk.root, "data"), Fsync: true, ...Keepsweep },
      Volumes: { [volumeUuid(0)]: { DriverParameters: { Root: join(disk.root, "volume") } } },
    },
  });
  const status = () => cluster.root.call("GET", "status");
  return { disk, cluster, status, fullness: async () => (await status()).volumes[0].fullness };
}

it("fullness is foreseen, and a reclaim frees a disk that is full (invariant 11)", async () => {
  const { disk, cluster, status, fullness } = await onSmallDisk();
  const saved = [];
  while ((await fullness()) < 0.9) {
    saved.push(await cluster.save([await cluster.put(noise(2 * MIB, `block ${saved.length}`))]));
    if (saved.length !== 4) continue;
    await cluster.clock.advance("1d");
    await cluster.gc();
    expect((await status()).warnings.join()).toMatch(/will be full in about [234] days/);
  }
  expect(await cluster.problems()).toMatch(/is 9\d% full: .*`keepsweep reclaim`/);
  disk.fill();
  for (const { uuid } of saved.splice(1)) await cluster.root.trash(uuid);
  const { reclaimable_bytes } = await status();
  expect(reclaimable_bytes).toBeGreaterThan(0);
  expect((await cluster.client.space.reclaim()).receipt.pending).toEqual([]);
  expect(await fullness()).toBeLessThan(0.6);
  expect((await cluster.gc()).lost).toEqual([]);
});

it("a volume over its watermark empties its oldest trash, down to the lower mark", async () => {
  const { cluster, fullness } = await onSmallDisk({ EmptyTrashAbove: 0.75, EmptyTrashDownTo: 0.6 });
  const [{ keepstore }] = cluster.keepstores;
  const garbage: string[] = [];
  while ((await fullness()) < 0.65) {
    garbage.push(await cluster.put(noise(2 * MIB, `garbage ${garbage.length}`)));
    await cluster.clock.advance("15d");
    await cluster.gc();
  }
  await keepUnderWatermark(keepstore);
  expect(await fullness()).toBeGreaterThan(0.65);
  await cluster.save([await cluster.put(noise(7 * MIB, "wanted"))]);
  await keepUnderWatermark(keepstore);
  expect(await fullness()).toBeCloseTo(0.58, 1);
  const inTrash = (locator: string) => keepstore.mounts[0].volume.findTrashed(parseLocator(locator).id);
  expect([(await inTrash(garbage[0])).length, (await inTrash(garbage.at(-1))).length]).toEqual([0, 1]);
});
