import { mkdirSync, readFileSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it, vi } from "vitest";
import { BlockId } from "../../../src/format/block/block-id.js";
import { clusterForTest, flipBit } from "../../support/blocks.js";
import { volumeUuid } from "../../support/cluster.js";
import { eventually } from "../../support/processes.js";

/** One keepstore with a volume for each of these settings. */
function keepstoreWith(volumes: object[], settings = {}) {
  const entries = volumes.map((given, at) => [
    volumeUuid(at),
    { Driver: "Directory", DriverParameters: { Root: `volumes/${at}` }, ...given },
  ]);
  return clusterForTest({ keepstores: 1, settings: { Volumes: Object.fromEntries(entries), ...settings } });
}

async function markFull(cluster, at: number) {
  symlinkSync(String(Math.floor(cluster.clock.now() / 1000)), join(cluster.volumeRoot(at), "full"));
  await cluster.clock.advance("2s");
}

const CONTENTS = Array.from({ length: 12 }, (_, at) => `block ${at}`);
const FOO = BlockId.of("foo", "md5");

it("blocks are spread over a keepstore's volumes, each stored once however it is written", async () => {
  const cluster = await keepstoreWith([{}, {}]);
  for (const body of CONTENTS) {
    const locator = await cluster.put(body);
    await cluster.send(0, "POST", "/?hash=md5", { body });
    expect(cluster.copies(locator, [0, 1]).sort()).toEqual(["live", "none"]);
    expect((await cluster.send(0, "GET", `/${locator}`)).text).toBe(body);
  }
  expect(Math.min(cluster.filesOn(0).length, cluster.filesOn(1).length)).toBeGreaterThan(0);
  expect(await cluster.listed()).toHaveLength(CONTENTS.length);
});

it("a corrupt copy beside a good one on another volume is repaired by a write, and passed over by a read", async () => {
  const cluster = await keepstoreWith([{}, {}]);
  const locator = await cluster.put("foo");
  const first = cluster.copies(locator, [0, 1]).indexOf("live");
  mkdirSync(dirname(cluster.pathOf(1 - first, FOO)));
  writeFileSync(cluster.pathOf(1 - first, FOO), "foo");
  flipBit(cluster.pathOf(first, FOO));
  await cluster.put("foo");
  expect(readFileSync(cluster.pathOf(first, FOO), "utf8")).toBe("foo");
  flipBit(cluster.pathOf(first, FOO));
  expect((await cluster.send(0, "GET", `/${locator}`)).text).toBe("foo");
});

it("a full volume is passed over; with all full a new block gets 507, and one that is there is renewed", async () => {
  const cluster = await keepstoreWith([{}, {}]);
  await markFull(cluster, 0);
  for (const body of CONTENTS) expect(cluster.copies(await cluster.put(body), [0, 1])).toEqual(["none", "live"]);
  await markFull(cluster, 1);
  await expect(cluster.put("foo")).rejects.toThrow(/^507: the volume is full/);
  expect(await cluster.put(CONTENTS[0])).toContain("+A");
});

it("a read-only volume is read, and never written or trashed unless AllowTrashWhenReadOnly says so", async () => {
  const cluster = await keepstoreWith([{}]);
  const [locator, rotten] = [await cluster.put("foo"), await cluster.put("rotten")];
  const change = async (settings) => {
    cluster.reconfigure({ Volumes: { [volumeUuid(0)]: settings } });
    await cluster.restartKeepstore(0);
    return (await cluster.state()).mounts[0];
  };
  expect(await change({ ReadOnly: true })).toMatchObject({ allow_write: false, allow_trash: false });
  expect((await cluster.send(0, "GET", `/${locator}`)).text).toBe("foo");
  for (const body of ["foo", "new"]) await expect(cluster.put(body)).rejects.toThrow(/^507/);
  flipBit(cluster.pathOf(0, rotten));
  expect((await cluster.send(0, "GET", `/${rotten}`)).status).toBe(502);
  expect(cluster.copies(rotten)).toEqual(["live"]);
  await cluster.clock.advance("15d");
  const entries = await cluster.listed();
  expect(await cluster.order("trash", entries)).toEqual({ not_allowed: 1 });
  expect(await change({ AllowTrashWhenReadOnly: true })).toMatchObject({ allow_write: false, allow_trash: true });
  expect(await cluster.order("trash", entries)).toEqual({ trashed: 1 });
});

it("a write goes to a volume of each class that it names, and each counts for its Replication", async () => {
  const StorageClasses = { default: { Default: true }, cold: {}, hot: {} };
  const cluster = await keepstoreWith([{}, { StorageClasses: { cold: true }, Replication: 2 }], { StorageClasses });
  async function write(body: string, classes: string) {
    const reply = await cluster.send(0, "POST", "/", { body, headers: { "x-keep-storage-classes": classes } });
    if (reply.status !== 200) return reply.status;
    const confirmed = reply.headers["x-keep-storage-classes-confirmed"].split(", ").sort();
    return [...cluster.copies(reply.text, [0, 1]), reply.headers["x-keep-replicas-stored"], ...confirmed];
  }
  expect(await write("a", "")).toEqual(["live", "none", "1", "default=1"]);
  expect(await write("b", "cold")).toEqual(["none", "live", "2", "cold=2"]);
  expect(await write("a", "cold, default,hot")).toEqual(["live", "live", "3", "cold=2", "default=1"]);
  expect(await write("c", "hot")).toBe(507);
});

it("an unmounted or swapped volume is offline, not empty, even after a restart (invariant 7)", async () => {
  const cluster = await keepstoreWith([{}, {}]);
  const [root, other] = [cluster.volumeRoot(0), cluster.volumeRoot(1)];
  const locators = await Promise.all(CONTENTS.map((body) => cluster.put(body)));
  const locator = locators.find((one) => cluster.copies(one)[0] === "live");
  const reasons = async () => (await cluster.state()).mounts.map(({ offline }) => offline);
  renameSync(root, `${root}.away`);
  mkdirSync(root);
  for (const restart of [false, true]) {
    if (restart) await cluster.restartKeepstore(0);
    for (const path of ["/index", `/mounts/${volumeUuid(0)}/blocks`, `/${locator}`])
      expect((await cluster.send(0, "GET", path)).status, path).toBe(503);
    expect(await reasons()).toEqual([expect.stringContaining("unmounted or was emptied"), null]);
  }
  expect(cluster.copies(await cluster.put("foo"), [0, 1])).toEqual(["none", "live"]);
  rmSync(root, { recursive: true });
  renameSync(other, root);
  expect((await reasons())[0]).toContain("disks were swapped");
  renameSync(root, other);
  renameSync(`${root}.away`, root);
  expect(await reasons()).toEqual([null, null]);
  expect((await cluster.send(0, "GET", `/${locator}`)).status).toBe(200);
});

it("a block whose file has gone is written again, whatever the index says (invariant 5)", async () => {
  const cluster = await keepstoreWith([{}]);
  const locator = await cluster.put("foo");
  expect(await cluster.listed()).toHaveLength(1);
  rmSync(cluster.pathOf(0, FOO));
  for (const method of ["HEAD", "TOUCH"]) expect((await cluster.send(0, method, `/${locator}`)).status).toBe(404);
  expect(cluster.copies(await cluster.put("foo"))).toEqual(["live"]);
});

it("with BlobTrash false nothing is trashed or deleted, and with BlobSigning false no signature is needed", async () => {
  const cluster = await keepstoreWith([{}]);
  await cluster.put("trashed");
  await cluster.clock.advance("15d");
  await cluster.order("trash", await cluster.listed());
  cluster.reconfigure({ Collections: { BlobTrash: false, BlobSigning: false }, Keepsweep: { VerifyTokens: false } });
  await cluster.restartKeepstore(0);
  expect((await cluster.send(0, "PUT", `/${FOO}`, { body: "foo", token: null })).text).toBe(`${FOO}+3\n`);
  await cluster.clock.advance("15d");
  expect((await cluster.send(0, "DELETE", `/${FOO}`)).status).toBe(405);
  expect(await cluster.order("trash", await cluster.listed())).toEqual({ stopped: 1 });
  await cluster.sweep();
  expect(cluster.filesOn(0)).toHaveLength(2);
  expect((await cluster.send(0, "GET", `/${FOO}+3`, { token: null })).text).toBe("foo");
});

it("a volume that is marked as another is offline at its first meeting (invariant 7)", async () => {
  const cluster = await keepstoreWith([{}]);
  mkdirSync(cluster.volumeRoot(1));
  writeFileSync(join(cluster.volumeRoot(1), "keepsweep-volume.json"), '{"format":1,"id":"x","volume":"another"}');
  cluster.reconfigure({
    Volumes: { [volumeUuid(1)]: { Driver: "Directory", DriverParameters: { Root: "volumes/1" } } },
  });
  await cluster.restartKeepstore(0);
  expect((await cluster.state()).mounts[1].offline).toContain("it is marked as volume another");
});

it("a read-only volume that has no marker is offline once its blocks are gone (invariant 7)", async () => {
  const cluster = await keepstoreWith([{}]);
  mkdirSync(dirname(cluster.pathOf(1, FOO)), { recursive: true });
  writeFileSync(cluster.pathOf(1, FOO), "foo");
  const readOnly = { Driver: "Directory", DriverParameters: { Root: "volumes/1" }, ReadOnly: true };
  cluster.reconfigure({ Volumes: { [volumeUuid(1)]: readOnly } });
  await cluster.restartKeepstore(0);
  rmSync(cluster.pathOf(1, FOO));
  expect((await cluster.state()).mounts[1].offline).toContain("it held blocks and now has none");
});

it("a volume that goes while it is listed fails the listing (invariant 7)", async () => {
  const cluster = await keepstoreWith([{}]);
  await cluster.put("foo");
  const listing = cluster.keepstores[0].keepstore.mounts[0].list("");
  await listing.next();
  rmSync(join(cluster.volumeRoot(0), "keepsweep-volume.json"));
  await expect(listing.next()).rejects.toThrow("is offline");
});

it("a replica that can't be read stops counting, with its cause, until it can (invariant 16)", async () => {
  const cluster = await keepstoreWith([{}], { Collections: { DefaultReplication: 1 } });
  const locator = await cluster.put("foo");
  await cluster.save([locator]);
  const { volume } = cluster.keepstores[0].keepstore.mounts[0];
  const denied = vi
    .spyOn(volume, "read")
    .mockRejectedValue(Object.assign(new Error("EACCES: denied"), { code: "EACCES" }));
  expect((await cluster.send(0, "GET", `/${locator}`)).status).toBe(502);
  expect((await cluster.gc()).statistics.lost.blocks).toBe(1);
  expect(await cluster.problems()).toContain("1 replica can't be read (EACCES: denied)");
  denied.mockRestore();
  await eventually("it is tried again", async () => {
    await cluster.clock.advance("10s");
    return (await cluster.listed()).length === 1;
  });
  await cluster.gc();
  expect(await cluster.problems()).toBe("");
});
