import { existsSync, readFileSync, statSync, symlinkSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { clusterForTest, flipBit } from "../support/blocks.js";
import { volumeUuid } from "../support/cluster.js";
import { commandAs } from "../support/command.js";
import { ROOT_TOKEN } from "../support/config.js";
import { passWith } from "./meddling.js";

/** Three keepstores, and an old, wanted block on those at these places of its rendezvous order. */
async function withBlock(places: number[], fields = {}, settings = {}) {
  const cluster = await clusterForTest({ keepstores: 3, settings });
  const order = cluster.orderOf("foo");
  const locator = await cluster.put(
    "foo",
    places.map((place) => order[place]),
  );
  const { uuid } = await cluster.save([locator], fields);
  await cluster.clock.advance("15d");
  return { cluster, order, locator, uuid, copies: () => cluster.copies(locator, order).join(" ") };
}

it("a misplaced replica is copied in one pass and trashed in the next, and the collection is confirmed", async () => {
  const { cluster, uuid, copies } = await withBlock([2]);
  await cluster.gc();
  expect([copies(), (await cluster.root.get(uuid)).replication_confirmed]).toEqual(["live live live", 1]);
  await cluster.gc();
  expect(copies()).toBe("live live trashed");
  expect(await cluster.root.get(uuid)).toMatchObject({
    replication_confirmed: 2,
    storage_classes_confirmed: ["default"],
  });
  expect((await cluster.gc()).sent).toEqual({ trash: 0, pull: 0, untrashed: 0, confirmed: 0 });
});

it("a surplus replica stays while one that is to remain is corrupt, and mends it (invariant 6)", async () => {
  const { cluster, order, locator, copies } = await withBlock([0, 2], { replication_desired: 1 });
  flipBit(cluster.pathOf(order[0], locator));
  expect((await cluster.gc()).warnings).toEqual([expect.stringContaining("could not be verified")]);
  expect(copies()).toBe("none none live");
  await cluster.gc();
  await cluster.gc();
  expect(copies()).toBe("live none trashed");
  expect(readFileSync(cluster.pathOf(order[0], locator), "utf8")).toBe("foo");
});

it("a surplus replica stays if the check of the others gets no answer (invariant 6)", async () => {
  const { cluster, copies } = await withBlock([0, 1, 2]);
  await passWith(cluster, (request) => request.endsWith("/verify") && Promise.reject(new Error("cut off")));
  expect(copies()).toBe("live live live");
});

it("the only copy is never deleted, though it is corrupt", async () => {
  const { cluster, order, locator } = await withBlock([0]);
  flipBit(cluster.pathOf(order[0], locator));
  for (let round = 0; round < 2; round++) {
    await cluster.gc();
    await cluster.clock.advance("15d");
    await cluster.sweep();
  }
  expect((await cluster.gc()).lost).toHaveLength(1);
  expect(existsSync(`${cluster.pathOf(order[0], locator)}.corrupt`)).toBe(true);
});

it("a stalled balancer's list is refused once another has begun a pass (invariant 6)", async () => {
  const { cluster, order, uuid, copies } = await withBlock([0, 1], { replication_desired: 1 });
  const report = await passWith(cluster, async (request) => {
    if (!request.includes("/trash")) return;
    await cluster.root.call("POST", "turn", { json: { holder: "meddled", for_ms: 0 } });
    await cluster.root.call("PUT", `volumes/${volumeUuid(order[0])}/drain`);
    expect((await cluster.gc()).sent.trash).toBe(1);
  });
  expect(report.warnings).toEqual([expect.stringContaining("a newer pass has begun")]);
  expect(copies()).toBe("trashed live none");
  expect((await cluster.root.get(uuid)).replication_confirmed).toBe(1);
});

it("a keepstore that could not be fenced counts for no replica (invariant 6)", async () => {
  const { cluster, order, copies } = await withBlock([0, 1], { replication_desired: 1 });
  const fence = `POST ${cluster.keepstoreUrls[order[0]]}keepsweep/v1/pass`;
  await passWith(cluster, (request) => request === fence && Promise.reject(new Error("cut off")));
  expect(copies()).toBe("live live none");
});

it("a keepstore that is down causes no copying until DownGracePeriod is over, and garbage still goes (invariant 7)", async () => {
  const { cluster, order, uuid, copies } = await withBlock([0, 1]);
  const garbage = await cluster.put("garbage", order);
  await cluster.save([await cluster.put("only there", [order[0]])], { replication_desired: 1 });
  await cluster.root.update(uuid, { replication_confirmed: 2, storage_classes_confirmed: ["default"] });
  await cluster.clock.advance("15d");
  await cluster.stopKeepstore(order[0]);
  expect(await cluster.gc()).toMatchObject({ outcome: "done", lost: [], statistics: { unknown: { blocks: 2 } } });
  expect(cluster.copies(garbage, order)).toEqual(["live", "trashed", "trashed"]);
  expect(await cluster.problems()).toContain("is unreachable, so its replicas count as unknown");
  await cluster.clock.advance("59m");
  await cluster.restartBalancer();
  expect([(await cluster.gc()).sent.pull, (await cluster.root.get(uuid)).replication_confirmed]).toEqual([0, 2]);
  await cluster.clock.advance("1m");
  expect([(await cluster.gc()).lost, copies()]).toEqual([[], "live live live"]);
  await cluster.restartKeepstore(order[0]);
  await cluster.clock.advance("15d");
  await cluster.gc();
  expect(copies()).toBe("live live trashed");
});

it("a draining volume takes no writes, and is safe to remove only once its blocks are elsewhere", async () => {
  const { cluster, order, copies } = await withBlock([0, 1]);
  const [volume, unsaved] = [volumeUuid(order[0]), await cluster.put("signed, not saved", [order[0]])];
  const drain = async () => (await cluster.gc()).mounts[order[0]].drain;
  await cluster.root.call("PUT", `volumes/${volume}/drain`);
  await expect(cluster.put("new", [order[0]])).rejects.toThrow(/^507/);
  expect(await drain()).toEqual({ remaining: 2, safe_to_remove: false });
  expect(await drain()).toEqual({ remaining: 0, safe_to_remove: true });
  expect(copies()).toBe("trashed live live");
  expect(cluster.copies(unsaved, order.slice(1))).toContain("live");
  expect(await commandAs(cluster.url, ROOT_TOKEN).ok("status")).toContain(
    `Volume ${volume} is drained, and safe to remove.`,
  );
});

it("a block moves to the class that its collection wants, which is then confirmed", async () => {
  const cluster = await clusterForTest({
    settings: {
      StorageClasses: { default: { Default: true }, cold: {} },
      Volumes: { [volumeUuid(1)]: { StorageClasses: { cold: true }, Replication: 2 } },
    },
  });
  const locator = await cluster.put("foo");
  const { uuid } = await cluster.save([locator], { storage_classes_desired: ["cold"] });
  await cluster.clock.advance("15d");
  await cluster.gc();
  await cluster.gc();
  expect(cluster.copies(locator)).toEqual(["trashed", "live"]);
  expect(await cluster.root.get(uuid)).toMatchObject({ replication_confirmed: 2, storage_classes_confirmed: ["cold"] });
});

it("a volume that two keepstores share counts once (invariant 6)", async () => {
  const shared = (urls) => ({ Volumes: { [volumeUuid(0)]: { AccessViaHosts: { [urls[1]]: {} } } } });
  const cluster = await clusterForTest({ settings: shared });
  const locator = await cluster.put("foo");
  await cluster.save([locator], { replication_desired: 1 });
  await cluster.clock.advance("15d");
  expect((await cluster.gc()).statistics.total.replicas).toBe(1);
  await cluster.gc();
  expect(cluster.copies(locator).filter((state) => state === "live")).toHaveLength(1);
});

it("one folder under two volumes' names never counts twice (invariant 6)", async () => {
  const { cluster, order, copies } = await withBlock([0], { replication_desired: 1 });
  symlinkSync(cluster.volumeRoot(order[0]), join(cluster.folder, "alias"));
  cluster.reconfigure({ Volumes: { [volumeUuid(order[1])]: { DriverParameters: { Root: "alias" } } } });
  await cluster.restartKeepstore(order[1]);
  expect((await cluster.gc()).sent.trash).toBe(0);
  const accept = () => cluster.root.call("POST", `volumes/${volumeUuid(order[1])}/accept`);
  await expect(accept()).rejects.toThrow("the two would count as one");
  // A volume that was renamed in the config has a marker with a name that no volume has.
  const marker = join(cluster.folder, "alias/keepsweep-volume.json");
  writeFileSync(marker, readFileSync(marker, "utf8").replace(volumeUuid(order[0]), "renamed"));
  await accept();
  expect((await cluster.gc({ accept: ["adopted_volume"] })).error).toContain("are the same device");
  expect(copies()).toBe("live none none");
});

it("a replica of the wrong size is set aside and replaced by the pass that lists it (invariant 16)", async () => {
  const cluster = await clusterForTest();
  const locator = await cluster.put("foobar", [0, 1]);
  await cluster.save([locator]);
  truncateSync(cluster.pathOf(0, locator), 3);
  expect((await cluster.gc()).warnings.join()).toContain("1 damaged replica of the wrong size");
  expect(statSync(cluster.pathOf(0, locator)).size).toBe(6);
});
