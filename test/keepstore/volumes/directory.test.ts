import { mkdir, readdir, readFile, rm, symlink, utimes, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { BlockId } from "../../../src/format/block/block-id.js";
import { IndexStore } from "../../../src/keepstore/volumes/directory/index-store.js";
import { openLevel } from "../../../src/service/storage/level.js";
import { block, describeReplica, listed, store, textOf } from "../../support/volumes.js";
import { describeVolumeContract } from "./conformance.js";
import { directorySite, LIFETIME_MS } from "./directory-site.js";

const foo = block("foo");
const bar = block("bar", "sha256");

async function replaceByLoop(path: string) {
  await rm(path, { recursive: true });
  await symlink(path, path);
}

describeVolumeContract("a directory volume", async () => {
  const { root, clock, open, plant, pathOf } = await directorySite({ shared: true, sync: true });
  return {
    lifetimeMs: LIFETIME_MS,
    open,
    now: clock.now,
    advance: (ms) => clock.advance(ms),
    overwrite: plant,
    remove: (id) => rm(pathOf(id)),
    obstruct: (id) => replaceByLoop(dirname(pathOf(id))),
    disconnect: () => replaceByLoop(root),
  };
});

const idAt = (index: number) => BlockId.fromHex(`abc${String(index).padStart(index % 2 ? 29 : 61, "0")}`);
/** The index relies on a folder only when it has been still for two seconds of the file system's time. */
const settle = () => setTimeout(2100);

/** A volume whose one folder is large and still enough to be in the index, with one trashed replica that is due. */
async function indexedSite(options = {}) {
  const site = await directorySite(options);
  const ids = Array.from({ length: 12 }, (_, index) => idAt(index));
  for (const id of ids) await site.plant(id, "block");
  await site.plant(foo.id, "foo", ".trash.1000", 0);
  await settle();
  const volume = await site.join(site.indexFolder);
  const truth = async (...others) => {
    const stats = await Promise.all([...ids, ...others].map(async (id) => ({ id, ...(await volume.stat(id)) })));
    return stats
      .filter(({ size }) => size !== undefined)
      .map(describeReplica)
      .sort();
  };
  expect(await listed(volume)).toEqual(await truth());
  return { ...site, ids, volume, truth, dueNames: async (each) => (await site.due(each)).map(({ id }) => id.name) };
}

async function editIndex(folder: string, edit) {
  const database = await openLevel(folder);
  await edit(database);
  await database.close();
}

describe.concurrent("a directory volume's index", () => {
  const spoilFiles = (pattern: RegExp) => async (folder) => {
    // Opening it again moves the log into a table.
    await editIndex(folder, () => {});
    const names = (await readdir(folder)).filter((name) => pattern.test(name));
    expect(names).not.toEqual([]);
    for (const name of names) await writeFile(join(folder, name), Buffer.alloc(200, "garbage"));
  };
  const putting = (key: string, value: string) => (folder) =>
    editIndex(folder, (database) => database.put(key, Buffer.from(value)));

  it.each([
    ["deleted", (folder) => rm(folder, { recursive: true })],
    ["overwritten with garbage", spoilFiles(/./)],
    ["damaged in its tables", spoilFiles(/\.ldb$/)],
    ["left by a newer release", putting("format", '{"format": 99}')],
    ["given a trash entry with a damaged name", putting("trash/000000000001/abz", "1234")],
    ["given a trash entry with a damaged size", putting(`trash/000000000001/${bar.id.hex}`, "1")],
  ])("is rebuilt after it was %s", async (_case, spoil) => {
    const site = await indexedSite();
    await site.volume.close();
    await spoil(site.indexFolder);
    const volume = await site.join(site.indexFolder);
    expect(await site.dueNames(volume)).toEqual([foo.id.name]);
    expect([await listed(volume), (await volume.usage()).warnings]).toEqual([await site.truth(), []]);
  });

  it("can be deleted while it is in use", async () => {
    const { volume, indexFolder, clock, truth, dueNames } = await indexedSite();
    await rm(indexFolder, { recursive: true });
    await volume.trash([await store(volume, bar, clock.now())], clock.now());
    expect([await listed(volume), await dueNames(volume)]).toEqual([await truth(), [foo.id.name, bar.id.name]]);
  });

  it("is done without, with a warning, when it can't be written", async () => {
    const site = await indexedSite();
    await writeFile(`${site.indexFolder}-file`, "");
    const volume = await site.join(`${site.indexFolder}-file/index`);
    expect([await listed(volume), await site.dueNames(volume)]).toEqual([await site.truth(), [foo.id.name]]);
    expect((await volume.usage()).warnings).toEqual([expect.stringMatching(/index can't be written/)]);
  });

  it("does not believe stored records in which a bit has flipped", async () => {
    const values = new Map();
    const database = {
      batch: () => ({ put: (key, value) => values.set(key, value), write() {} }),
      getMany: (keys) => keys.map((key) => values.get(key)),
    };
    const index = new IndexStore({ attempt: async (work) => work(database) });
    const records = { md5: Buffer.alloc(28, 1), sha256: Buffer.alloc(44, 2) };
    await index.write([["abc", records]], []);
    expect(await index.readFolders(["abc"])).toEqual([records]);
    values.get("folder/abc")[20] ^= 1;
    expect(await index.readFolders(["abc"])).toEqual([undefined]);
  });

  it("is not believed after a restart, since files may have been touched meanwhile", async () => {
    const site = await indexedSite();
    await site.volume.close();
    await utimes(site.pathOf(site.ids[0]), 5000, 5000);
    await rm(`${site.pathOf(foo.id)}.trash.1000`);
    const volume = await site.join(site.indexFolder);
    expect(await listed(volume)).toEqual(await site.truth());
    for (const gone of await site.due(volume)) expect(await volume.deleteTrashed(gone, 0)).toBe(false);
    expect([await site.due(volume), (await volume.usage()).trash]).toEqual([[], []]);
  });

  it("follows its own writes, touches and trashing", async () => {
    const { volume, ids, clock, truth } = await indexedSite();
    await volume.touch(ids[0], clock.now() + 5000);
    expect(await listed(volume)).toEqual(await truth());
    await store(volume, { id: ids[1], bytes: Buffer.from("longer than before") }, clock.now() + 6000);
    await volume.trash([{ id: ids[2], ...(await volume.stat(ids[2])) }], clock.now());
    await volume.untrash(ids[2], clock.now() + 7000);
    expect(await listed(volume)).toEqual(await truth());
  });

  it("follows files that another program adds, removes and trashes", async () => {
    const { volume, ids, truth, plant, pathOf, dueNames } = await indexedSite();
    await plant(idAt(50), "new");
    await rm(pathOf(ids[0]));
    await plant(ids[0], "block", ".trash.2000");
    expect(await listed(volume)).toEqual(await truth(idAt(50)));
    expect(await dueNames(volume)).toEqual([foo.id.name, ids[0].name]);
  });

  it("misses another program's touch for a week at most, and never trashes by the stale time", async () => {
    const { volume, ids, clock, truth, pathOf } = await indexedSite();
    const [stale, replica] = [await truth(), { id: ids[0], ...(await volume.stat(ids[0])) }];
    for (const id of ids.slice(0, 2)) await utimes(pathOf(id), 2e9, 2e9);
    expect(await listed(volume)).toEqual(stale);
    expect(await volume.trash([replica], clock.now())).toEqual(["changed"]);
    expect(await listed(volume)).toContain(describeReplica({ id: ids[0], ...(await volume.stat(ids[0])) }));
    await clock.advance("7d");
    expect(await listed(volume)).toEqual(await truth());
  });

  it("follows another keepstore's touch and trashing on a shared volume", async () => {
    const site = await indexedSite({ shared: true });
    const { volume, ids, clock } = site;
    const other = await site.join();
    await other.touch(ids[0], clock.now() + 5000);
    expect(await listed(volume)).toEqual(await site.truth());
    await other.trash([{ id: ids[1], ...(await other.stat(ids[1])) }], clock.now());
    expect(await site.dueNames(volume)).toEqual([foo.id.name, ids[1].name]);
  });
});

describe("a directory volume's files", () => {
  it("lie where Arvados has them", async () => {
    const { root, clock, join: joinSite } = await directorySite();
    const volume = await joinSite();
    const replica = await store(volume, foo, clock.now());
    expect(await readFile(join(root, "acb/acbd18db4cc2f85cedef654fccc4a4d8"), "utf8")).toBe("foo");
    await volume.trash([replica], 2_000_000_000_001);
    expect(await readdir(join(root, "acb"))).toEqual(["acbd18db4cc2f85cedef654fccc4a4d8.trash.2000000001"]);
  });

  it("are told from other files and folders, which are left alone", async () => {
    const site = await directorySite();
    const volume = await site.join();
    for (const suffix of [".bak", ".trash.soon", "0"]) await site.plant(foo.id, "foo", suffix);
    await writeFile(join(site.root, "acb", "tmp-of-a-running-write"), "");
    await writeFile(join(site.root, "fff"), "");
    await mkdir(join(site.root, "lost+found"));
    expect([await listed(volume), await site.due(volume), await volume.holdsBlocks()]).toEqual([[], [], false]);
    expect(await readdir(join(site.root, "acb"))).toHaveLength(4);
  });

  it("can be written after someone has removed their empty folder", async () => {
    const site = await directorySite();
    const volume = await site.join();
    await store(volume, foo);
    await rm(join(site.root, "acb"), { recursive: true });
    await store(volume, foo);
    expect(await textOf(volume, foo.id)).toBe("foo");
  });

  it("can't be written to the bare mount point of a volume that has gone", async () => {
    const site = await directorySite();
    const volume = await site.join();
    await rm(site.root, { recursive: true });
    await mkdir(site.root);
    await expect(store(volume, foo)).rejects.toThrow();
    expect(await readdir(site.root)).toEqual([]);
  });

  it("can't be written there either if the volume went between the reading of its marker and the attaching", async () => {
    const site = await directorySite();
    const volume = await site.join();
    await rm(site.root, { recursive: true });
    await mkdir(site.root);
    await volume.attach("identity");
    await expect(store(volume, foo)).rejects.toThrow();
    await volume.attach("identity");
    expect((await store(volume, foo)).id).toEqual(foo.id);
  });

  it("are not written for an hour after the time in a `full` symlink, but are touched and trashed", async () => {
    const { root, clock, join: joinSite } = await directorySite();
    const volume = await joinSite();
    const [replica] = [await store(volume, foo), await store(volume, bar)];
    await symlink(String(clock.now() / 1000), join(root, "full"));
    await clock.advance("59m");
    await expect(volume.draft()).rejects.toMatchObject({ code: "full" });
    expect([await volume.touch(bar.id, clock.now()), await volume.trash([replica], 1000)]).toEqual([true, ["trashed"]]);
    await clock.advance("2m");
    expect([await volume.isFull(clock.now()), (await store(volume, foo)).size]).toEqual([false, 3]);
  });

  it("of a write that was interrupted are removed once they are old", async () => {
    const site = await directorySite();
    const draft = await (await site.join()).draft();
    await draft.write(Buffer.alloc(1_000_000));
    const volume = await site.join();
    expect([await volume.removeDrafts(Date.now() - 60_000), await volume.removeDrafts(Date.now() + 60_000)]).toEqual([
      0, 1,
    ]);
    await expect(draft.commit(foo.id, site.clock.now())).rejects.toThrow();
    await draft.discard();
    expect(await volume.holdsBlocks()).toBe(false);
  });

  it("are scanned no further once the volume is closed", async () => {
    const site = await directorySite();
    for (let folder = 0x100; folder < 0x120; folder++)
      await site.plant(BlockId.fromHex(folder.toString(16).padEnd(32, "0")), "");
    const volume = await site.join();
    const listing = volume.list("")[Symbol.asyncIterator]();
    await listing.next();
    await volume.close();
    await expect(listing.next()).rejects.toThrow(/closed/);
  });
});
