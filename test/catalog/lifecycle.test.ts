import { describe, expect, it } from "vitest";
import { formatTime, parseDuration } from "../../src/base/time.js";
import { STORES, usePostgres } from "../support/stores.js";

const postgres = usePostgres();
const DAY = parseDuration("1d");
const Collections = { BlobSigningTTL: "10d", DefaultTrashLifetime: "3d" };

describe.each(STORES)("collections in %s", (store) => {
  async function start(settings = {}) {
    const site = await postgres.startCatalog(store, { Collections: { ...Collections, ...settings } });
    const day = (
      (startMs) => (count: number) =>
        formatTime(startMs + count * DAY)
    )(site.clock.now());
    return { site, clock: site.clock, ann: await site.user("ann"), day };
  }

  it("pass through the four states at the very millisecond, with no sweep", async () => {
    const { clock, ann, day } = await start();
    const { uuid } = await ann.create({ name: "data" });
    const worked = (request) =>
      request.then(
        () => true,
        () => false,
      );
    const seen = async () => ({
      get: await worked(ann.get(uuid)),
      listed: (await ann.list()).items.length === 1,
      withTrash: (await ann.list({ include_trash: true })).items.map(({ state, is_trashed }) => [state, is_trashed]),
      editable: await worked(ann.update(uuid, { properties: { at: clock.now() } })),
    });
    const live = (state: string) => ({ get: true, listed: true, withTrash: [[state, false]], editable: true });
    const trashed = { get: false, listed: false, withTrash: [["trashed", true]], editable: false };

    expect(await seen()).toEqual(live("persisted"));
    await ann.update(uuid, { trash_at: day(1), delete_at: day(2) });
    await clock.advance(DAY - 1);
    expect(await seen()).toEqual(live("expiring"));
    await clock.advance(1);
    expect(await seen()).toEqual(trashed);
    await clock.advance(DAY - 1);
    expect(await seen()).toEqual(trashed);
    await clock.advance(1);
    expect(await seen()).toEqual({ ...trashed, withTrash: [] });
    await expect(ann.get(uuid, { include_trash: true })).rejects.toThrow(/404.*was deleted/);
    await expect(ann.untrash(uuid)).rejects.toThrow("404");
    await expect(ann.update(uuid, { delete_at: day(9) })).rejects.toThrow("404");
  });

  it("take their trash dates from whichever fields are given", async () => {
    const { ann, day } = await start();
    const expiring = { trash_at: day(5), delete_at: day(6) };
    const cases = [
      [{}, { trash_at: day(-1) }, [day(0), day(3), true]],
      [{}, { trash_at: day(2) }, [day(2), day(5), false]],
      [{}, { is_trashed: true }, [day(0), day(3), true]],
      [{}, { is_trashed: true, delete_at: day(1) }, [day(0), day(1), true]],
      [expiring, { is_trashed: true }, [day(0), day(3), true]],
      [expiring, { is_trashed: false }, [day(5), day(6), false]],
      [expiring, { trash_at: null }, [null, null, false]],
      [expiring, { delete_at: day(5) }, [day(5), day(5), false]],
      [{ is_trashed: true }, { is_trashed: false }, [null, null, false]],
      [{ is_trashed: true }, { trash_at: day(1) }, [day(1), day(4), false]],
      [{ is_trashed: true }, { delete_at: day(30) }, [day(0), day(30), true]],
    ];
    for (const [before, change, after] of cases) {
      const { trash_at, delete_at, is_trashed } = await ann.update((await ann.create(before)).uuid, change);
      expect([trash_at, delete_at, is_trashed], JSON.stringify([before, change])).toEqual(after);
    }
    await expect(ann.create({ delete_at: day(1) })).rejects.toThrow(/422.*both/);
    await expect(ann.create({ trash_at: day(2), delete_at: day(1) })).rejects.toThrow(/422.*before trash_at/);
    await expect(ann.create({ trash_at: "soon" })).rejects.toThrow(/422.*trash_at.*not a time/);
  });

  it("go to the trash for DefaultTrashLifetime, unsigned, and come back whole", async () => {
    const { clock, ann, day } = await start();
    const { uuid, portable_data_hash } = await ann.create({ name: "data", manifest_text: ann.manifest("foo") });
    const manifest_text = ". acbd18db4cc2f85cedef654fccc4a4d8+3 0:3:file0\n";
    await expect(ann.untrash(uuid)).rejects.toThrow(/422.*not in the trash/);
    expect(await ann.trash(uuid)).toMatchObject({ trash_at: day(0), delete_at: day(3), manifest_text });
    await clock.advance("1d");
    expect(await ann.call("POST", `/arvados/v1/collections/${uuid}/trash`)).toMatchObject({ delete_at: day(3) });
    expect(await ann.get(uuid, { include_trash: true })).toMatchObject({ state: "trashed", manifest_text });
    await expect(ann.get(uuid)).rejects.toThrow(/404.*keepsweep untrash/);
    await expect(ann.update(uuid, { name: "other" })).rejects.toThrow(/422.*untrash it first/);
    expect(await ann.untrash(uuid)).toMatchObject({ trash_at: null, delete_at: null, manifest_text });
    expect(await ann.get(uuid)).toMatchObject({ portable_data_hash, manifest_text: ann.manifest("foo") });
  });

  it("have names that are unique among a workspace's untrashed collections", async () => {
    const { site, ann } = await start();
    const first = await ann.create({ name: "data" });
    await expect(ann.create({ name: "data" })).rejects.toThrow(/422.*is taken/);
    await expect(ann.update((await ann.create()).uuid, { name: "data" })).rejects.toThrow(/422.*is taken/);
    for (const name of [".", "..", "a/b", "a\0", "\ud800", "x".repeat(256)]) {
      await expect(ann.create({ name })).rejects.toThrow("422: name");
    }
    for (const name of ["Data", "dat", "", "", null]) expect((await ann.create({ name })).name).toBe(name ?? "");
    expect((await site.root.create({ name: "data" })).name).toBe("data");

    await ann.trash(first.uuid);
    await ann.create({ name: "data" });
    await expect(ann.untrash(first.uuid)).rejects.toThrow(/422.*is taken/);
    expect((await ann.untrash(first.uuid, { ensure_unique_name: true })).name).toBe(`data (${first.uuid.slice(-15)})`);
    await ann.create({ name: "語".repeat(255) });
    const long = await ann.create({ name: "語".repeat(255) }, { ensure_unique_name: true });
    expect(long.name).toBe(`${"語".repeat(237)} (${long.uuid.slice(-15)})`);
  });

  it("keep a version after ten idle seconds, or when asked to", async () => {
    const { clock, ann } = await start();
    const { uuid } = await ann.create({ name: "a" });
    const versionAfter = async (change) => (await ann.update(uuid, change)).version;
    await clock.advance(9999);
    expect(await versionAfter({ name: "b" })).toBe(1);
    await clock.advance(10_000);
    expect(await versionAfter({ name: "c" })).toBe(2);
    await clock.advance("1h");
    expect(await versionAfter({ replication_desired: 3 })).toBe(2);
    expect(await versionAfter({ preserve_version: true })).toBe(2);
    expect(await versionAfter({ preserve_version: false })).toBe(2);
    expect(await ann.update(uuid, { name: "d" })).toMatchObject({ version: 3, preserve_version: false });
    expect(await versionAfter({ name: "e" })).toBe(3);
    expect(await versionAfter({ name: "f", preserve_version: true })).toBe(4);
    const { items } = await ann.list({ include_old_versions: true, order: "version" });
    expect(items.map(({ name, current_version_uuid }) => name + current_version_uuid)).toEqual(
      [..."bcef"].map((name) => name + uuid),
    );
    expect((await ann.list()).items).toMatchObject([{ uuid }]);
  });

  it.each([{ CollectionVersioning: false }, { PreserveVersionIfIdle: "-1s" }])(
    "keep none for idleness with %j",
    async (settings) => {
      const { clock, ann } = await start(settings);
      const { uuid } = await ann.create({ name: "a" });
      await clock.advance("1h");
      expect((await ann.update(uuid, { name: "b" })).version).toBe(1);
    },
  );

  it("have old versions that are read-only, and follow the current one", async () => {
    const { site, clock, ann, day } = await start();
    const team = await ann.call("POST", "workspaces", { json: { name: "team" } });
    const first = await ann.create({ name: "a", manifest_text: ann.manifest("old") });
    await ann.update(first.uuid, { manifest_text: ann.manifest("new"), preserve_version: true });
    const [old] = (await ann.list({ include_old_versions: true, filters: [["version", "=", 1]] })).items;
    expect((await ann.get(old.uuid)).manifest_text).toBe(first.manifest_text);
    expect((await ann.get(first.portable_data_hash)).manifest_text).toBe(first.manifest_text);
    await expect(ann.update(old.uuid, { name: "b" })).rejects.toThrow(/422.*old version/);
    await expect(ann.trash(old.uuid)).rejects.toThrow(/422.*old version/);

    const followed = { owner_uuid: team.uuid, replication_desired: 3, trash_at: day(1), delete_at: day(2) };
    await ann.update(first.uuid, followed);
    expect(await ann.get(old.uuid)).toMatchObject(followed);
    await clock.advance("2d");
    await site.sweep();
    await expect(ann.get(old.uuid, { include_trash: true })).rejects.toThrow(/404.*was deleted/);
  });

  it("are found by portable data hash: the readable one that lasts longest", async () => {
    const { site, ann, day } = await start();
    const bob = await site.user("bob");
    const make = (who, trash_at) => who.create({ manifest_text: who.manifest("foo"), trash_at });
    const { portable_data_hash: hash } = await make(ann, day(1));
    await make(ann, day(4));
    await make(ann, day(2));
    await expect(bob.get(hash)).rejects.toThrow("404");
    await make(bob, null);
    expect(await ann.get(hash)).toMatchObject({ uuid: hash, trash_at: day(4) });
    await expect(ann.trash(hash)).rejects.toThrow("404");
  });

  it("count their files, and refuse what can't be right", async () => {
    const { ann } = await start();
    const manifest_text = `. ${ann.locator("foo")} 0:3:a 0:1:a 1:2:b\n./d d41d8cd98f00b204e9800998ecf8427e+0 0:0:\\056\n`;
    const saved = await ann.create({ manifest_text });
    expect(saved).toMatchObject({
      file_count: 2,
      file_size_total: 6,
      storage_classes_desired: ["default"],
      properties: {},
    });
    expect(await ann.update(saved.uuid, saved)).toEqual(saved);
    const refusals = [
      [{ manifest_text: "./.. d41d8cd98f00b204e9800998ecf8427e+0 0:0:a\n" }, "422"],
      [{ manifest_text, portable_data_hash: "d41d8cd98f00b204e9800998ecf8427e+0" }, /422.*portable_data_hash/],
      [{ replication_desired: 0 }, /422.*at least 1/],
      [{ storage_classes_desired: ["tape"] }, /422.*no storage class "tape"/],
      [{ nmae: "x" }, /422.*nmae/],
      [{ replication_confirmed: 2 }, /403.*administrator/],
      [{ uuid: "zzzzz-4zz18-000000000000001" }, /403.*administrator/],
    ];
    for (const [attributes, message] of refusals) await expect(ann.create(attributes)).rejects.toThrow(message);
    expect((await ann.list()).items_available).toBe(1);
  });

  it("stay confirmed until a block is added, and are confirmed only for the manifest that was checked", async () => {
    const { site, ann } = await start();
    const { uuid, portable_data_hash } = await ann.create({ manifest_text: ann.manifest("a", "b") });
    const json = { confirmations: [{ uuid, portable_data_hash, replication: 2, classes: ["default"] }] };
    const confirm = () => site.root.call("POST", "confirmations", { json });
    expect(await confirm()).toEqual({ confirmed: 1 });
    expect((await ann.update(uuid, { manifest_text: ann.manifest("b") })).replication_confirmed).toBe(2);
    expect((await ann.update(uuid, { manifest_text: ann.manifest("b", "c") })).replication_confirmed).toBeNull();
    expect(await confirm()).toEqual({ confirmed: 0 });
  });
});
