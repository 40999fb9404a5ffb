import { mkdirSync, readdirSync, readFileSync, renameSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { authenticate } from "../../src/catalog/accounts/access.js";
import { createProven } from "../../src/catalog/collections/edit.js";
import { proveManifest } from "../../src/catalog/collections/proof.js";
import { resumeRemovals } from "../../src/catalog/reclaim/removal.js";
import { Keepsweep } from "../../src/client/index.js";
import { passWith } from "../balancer/meddling.js";
import { clusterForTest, flipBit } from "../support/blocks.js";
import { volumeUuid } from "../support/cluster.js";
import { commandAs } from "../support/command.js";
import { ROOT_TOKEN, tempFolder } from "../support/config.js";

const BOTH = [0, 1];
const [LIVE, GONE] = ["live", "none"].map((state) => [state, state]);
const SECRET = "hunter2-is-the-password";

async function start(settings = {}) {
  const cluster = await clusterForTest({ settings });
  const store = async (body: string, fields = {}) => {
    const locator = await cluster.put(body, BOTH);
    return { locator, uuid: (await cluster.save([locator], { name: body, ...fields })).uuid };
  };
  async function trashed(body: string, fields = {}) {
    const stored = await store(body, fields);
    await cluster.root.trash(stored.uuid);
    await cluster.clock.advance("1m");
    return stored;
  }
  async function member(name: string, workspace?: string, role?: string) {
    const user = await cluster.user(name);
    if (workspace) await cluster.root.call("PUT", `workspaces/${workspace}/members/${name}`, { json: { role } });
    const client = new Keepsweep({ url: cluster.url, token: user.token });
    onTestFinished(() => client.close());
    return Object.assign(user, { client, space: client.space });
  }
  /** The files below the cluster's folder that have these bytes. */
  const holding = (text: string) =>
    readdirSync(cluster.folder, { recursive: true })
      .map((name) => join(cluster.folder, name))
      .filter(
        (path) =>
          statSync(path, { throwIfNoEntry: false })?.isFile() &&
          !path.endsWith("reserve") &&
          readFileSync(path).includes(text),
      );
  return {
    cluster,
    ...cluster,
    store,
    trashed,
    member,
    holding,
    space: cluster.client.space,
    command: commandAs(cluster.url, ROOT_TOKEN),
  };
}

describe("reclaim", () => {
  it("removes at once what nothing else names, and leaves what was only written", async () => {
    const { cluster, root, command, copies } = await start();
    const [own, shared, unsaved] = await Promise.all(
      ["own", "shared", "unsaved"].map((body) => cluster.put(body, BOTH)),
    );
    await cluster.save([shared]);
    const { uuid } = await cluster.save([own, shared], { name: "doomed" });
    expect((await command.run("reclaim", uuid, "--yes")).stderr).toContain("is not in the trash");
    await root.trash(uuid);
    expect(await command.ok("reclaim", "--dry-run")).toMatch(/free 6 B:\n.*doomed\n.*`recover`.*\n12 B would stay/);
    expect(await command.run("reclaim", uuid)).toMatchObject({ status: 1, stderr: expect.stringContaining("--yes") });
    expect(copies(own)).toEqual(LIVE);

    expect(await command.ok("reclaim", uuid, "--yes")).toContain("Deleted 1 record, and freed 6 B.");
    expect([own, shared, unsaved].map((locator) => copies(locator))).toEqual([GONE, LIVE, LIVE]);
    expect((await cluster.gc()).lost).toEqual([]);
    expect(await cluster.problems()).toBe("");
    const { items } = await root.call("GET", "audit", { query: { limit: 2 } });
    expect(items.map(({ action }) => action)).toEqual(["space.reclaim", "collection.delete"]);
  });

  it("takes the keepstores' trash first, then the oldest, until enough is free", async () => {
    const { cluster, space, trashed, copies } = await start();
    const garbage = await cluster.put("garbage", BOTH);
    await cluster.clock.advance("15d");
    await cluster.gc();
    const [first, second, third] = [await trashed("first"), await trashed("other"), await trashed("third")];
    const { as_of } = await space.reclaim({ dry_run: true });
    expect(await space.reclaim({ bytes: 14 + 11 })).toMatchObject({ trash_bytes: 14, bytes: 20 });
    expect([garbage, first.locator, second.locator, third.locator].map((one) => copies(one))).toEqual([
      GONE,
      GONE,
      GONE,
      LIVE,
    ]);
    await cluster.clock.advance("1m");
    const later = await trashed("later");
    await space.reclaim({ as_of });
    expect([copies(third.locator), copies(later.locator)]).toEqual([GONE, LIVE]);
  });

  it("takes an old version, and the manifest that an overwrite released", async () => {
    const { cluster, root, space, store, copies } = await start({ Collections: { PreserveVersionIfIdle: "-1s" } });
    const { uuid, locator } = await store("overwritten");
    const [old, current] = [await cluster.put("old", BOTH), await cluster.put("current", BOTH)];
    await root.update(uuid, { manifest_text: `. ${old} 0:1:f\n` });
    await root.update(uuid, { manifest_text: `. ${current} 0:1:f\n`, preserve_version: true });
    const [version] = (await root.list({ include_old_versions: true, order: ["version"] })).items;
    expect((await space.reclaim({ ids: [version.uuid] })).records).toMatchObject([{ kind: "version" }]);
    expect((await space.reclaim()).records).toMatchObject([{ kind: "released" }]);
    expect([locator, old, current].map((one) => copies(one))).toEqual([GONE, GONE, LIVE]);
  });

  it("is for managers, in their own workspaces, and not for the keepstores' trash", async () => {
    const { cluster, root, member, trashed, copies } = await start();
    const garbage = await cluster.put("garbage", BOTH);
    await cluster.clock.advance("15d");
    await cluster.gc();
    const { uuid: lab } = await root.call("POST", "workspaces", { json: { name: "lab" } });
    const [manager, writer, stranger] = [
      await member("m", lab, "manager"),
      await member("w", lab, "writer"),
      await member("s"),
    ];
    const [inLab, elsewhere] = [await trashed("in the lab", { owner_uuid: lab }), await trashed("elsewhere")];
    await expect(writer.space.reclaim({ ids: [inLab.uuid] })).rejects.toThrow("needs a manager");
    await expect(writer.space.erase(inLab.uuid)).rejects.toThrow("needs a manager");
    await expect(stranger.space.reclaim({ ids: [inLab.uuid] })).rejects.toThrow("you have no collection");
    expect((await writer.space.reclaim()).records).toEqual([]);
    await manager.space.reclaim();
    expect([inLab.locator, elsewhere.locator, garbage].map((one) => copies(one))).toEqual([
      GONE,
      LIVE,
      ["trashed", "trashed"],
    ]);
  });

  it("is stopped by a hold, a pause and a held pass, as an erase is", async () => {
    const { cluster, root, space, store, trashed, copies } = await start({ Keepsweep: { HoldTrashBlocks: 0 } });
    const leased = await store("leased");
    await cluster.client.retention.lease(leased.uuid, { duration: "1h" });
    await root.trash(leased.uuid);
    await expect(space.reclaim({ ids: [leased.uuid] })).rejects.toThrow("is held by");
    await expect(space.erase(leased.uuid)).rejects.toThrow("is held by");
    expect(await space.reclaim()).toMatchObject({ records: [], held: [{ uuid: leased.uuid }] });

    const { uuid, locator } = await trashed("free");
    await root.call("POST", "pause");
    await expect(space.reclaim()).rejects.toThrow("paused");
    await expect(space.erase(uuid)).rejects.toThrow("paused");
    await root.call("POST", "resume");
    await cluster.put("much more garbage than data", BOTH);
    await cluster.clock.advance("14d2h");
    expect((await cluster.gc()).outcome).toBe("held");
    await expect(space.reclaim()).rejects.toThrow("the last pass was held");
    expect([copies(locator), copies(leased.locator)]).toEqual([LIVE, LIVE]);
  });

  it("goes on after a restart, once a keepstore is back", async () => {
    const { cluster, space, trashed, copies } = await start();
    const { uuid, locator } = await trashed("doomed");
    await cluster.stopKeepstore(1);
    const { receipt } = await space.reclaim({ ids: [uuid] });
    expect(receipt).toMatchObject({
      verified: [{ volume: volumeUuid(0), files: 1 }],
      pending: [{ volume: volumeUuid(1) }],
    });
    expect(await cluster.problems()).toContain(`volume ${volumeUuid(1)} is pending`);
    await cluster.restartCatalog();
    await cluster.restartKeepstore(1);
    await resumeRemovals(cluster.catalog);
    expect(copies(locator)).toEqual(GONE);
    expect(await cluster.problems()).not.toContain("pending");
  });

  it("raises no alarm in a pass that it overtakes", async () => {
    const { cluster, space, trashed } = await start();
    const { uuid } = await trashed("doomed");
    let reclaiming: Promise<unknown> | undefined;
    const report = await passWith(cluster, async (request) => {
      if (request.includes("/index")) reclaiming ??= space.reclaim({ ids: [uuid] });
      await reclaiming;
    });
    expect(report).toMatchObject({ outcome: "done", lost: [] });
  });
});

describe("a save that races a reclaim", () => {
  it("is whole or refused with the blocks to write again", async () => {
    const { cluster, root, space, trashed } = await start();
    const { uuid, locator } = await trashed("foo");
    await space.reclaim({ ids: [uuid] });
    await cluster.restartCatalog();
    const reply = await root.send("POST", "/arvados/v1/collections", {
      json: { manifest_text: `. ${locator} 0:3:f\n` },
    });
    expect([reply.status, reply.body.missing_blocks]).toEqual([422, [locator.split("+")[0]]]);
    await cluster.save([await cluster.put("foo", BOTH)]);
  });

  it("is refused if it was proved before, and commits after", async () => {
    const { cluster, space, trashed } = await start();
    const { uuid, locator } = await trashed("foo");
    const caller = await authenticate(cluster.catalog, ROOT_TOKEN);
    const proven = await proveManifest(cluster.catalog, caller, `. ${locator} 0:3:f\n`);
    await space.reclaim({ ids: [uuid] });
    await expect(createProven(cluster.catalog, caller, {}, proven, {})).rejects.toThrow("send it again");
  });

  it("keeps its block if it comes between the decision and the removal", async () => {
    const { cluster, space, trashed, copies } = await start();
    const { uuid, locator } = await trashed("foo");
    let saving: Promise<unknown> | undefined;
    for (const link of cluster.catalog.keepstores) {
      const { remove } = link;
      vi.spyOn(link, "remove").mockImplementation(async (removal) => {
        saving ??= cluster.save([locator]);
        await saving;
        return remove(removal);
      });
    }
    const { receipt } = await space.reclaim({ ids: [uuid] });
    expect([copies(locator), receipt.kept[0].reason]).toEqual([LIVE, "1 block had been written again"]);
  });
});

describe("erase", () => {
  it("takes a file out of every version and every file on every volume, and its neighbours stay whole", async () => {
    const { cluster, root, client, command, holding } = await start({ Collections: { PreserveVersionIfIdle: "-1s" } });
    const pack = await cluster.put(`before ${SECRET} after`, BOTH, "sha256");
    const files = (name: string) => `0:7:a 7:${SECRET.length}:${name} ${7 + SECRET.length}:6:z`;
    const { uuid } = await root.create({ manifest_text: `. ${pack} ${files("secret")}\n` });
    await root.update(uuid, { manifest_text: `. ${pack} ${files("secret")} 0:0:empty\n` });
    await root.update(uuid, { manifest_text: `. ${pack} 0:7:a\n`, preserve_version: true });
    // One copy is corrupt and set aside, and another is in the trash.
    flipBit(cluster.pathOf(0, pack));
    await cluster.send(0, "HEAD", `/${pack}`);
    await cluster.clock.advance("15d");
    await cluster.send(1, "DELETE", `/${pack}`);
    await cluster.put(`before ${SECRET} after`, BOTH, "sha256");
    await cluster.clock.advance("1m");
    expect(holding(SECRET)).toHaveLength(4);

    expect((await command.run("erase", `${uuid}/`, "--yes")).stderr).toContain("the path is empty");
    expect((await command.run("erase", `${uuid}/nothing`, "--yes")).stderr).toContain("no version of it has");
    expect(await command.ok("erase", `${uuid}/secret`, "--yes")).toMatch(
      /Verified gone from .*removed 2 files.*can't reach/s,
    );
    expect(holding(SECRET)).toEqual([]);
    const [old] = (await root.list({ include_old_versions: true, order: ["version"] })).items;
    const read = async (id: string, path: string) => String(await client.readFile(id, path));
    expect([await read(uuid, "a"), await read(old.uuid, "a"), await read(old.uuid, "z")]).toEqual([
      "before ",
      "before ",
      " after",
    ]);
    await expect(read(old.uuid, "secret")).rejects.toThrow();
    const { items } = await root.call("GET", "audit", { query: { action: "collection.erase" } });
    expect(items.map(({ details }) => details.new_portable_data_hash)).toContain(old.portable_data_hash);
    expect(await cluster.gc()).toMatchObject({ lost: [], statistics: { underreplicated: { blocks: 0 } } });
    expect((await root.call("POST", "check")).damage).toEqual([]);
  });

  it("claims no success while others have the bytes, and names only those that the caller may see", async () => {
    const { cluster, root, member, holding, space } = await start();
    const ann = await member("ann");
    const locator = await cluster.put(SECRET, BOTH);
    const save = async (owner_uuid: string, files = "0:23:f") =>
      (await root.create({ owner_uuid, manifest_text: `. ${locator} ${files}\n` })).uuid;
    const [first, second, hidden] = [
      await save(ann.uuid, "0:23:f 0:23:copy"),
      await save(ann.uuid),
      await save(root.uuid),
    ];
    expect(await ann.space.erase(first, { path: "f" })).toMatchObject({ gone: false, also_at: ["copy"] });
    const result = await ann.space.erase(first);
    expect(result).toMatchObject({ gone: false, also_in: [{ uuid: second }], also_elsewhere: true });
    expect(JSON.stringify(result)).not.toContain(hidden);
    await ann.space.erase(second);
    await root.trash(hidden);
    await cluster.clock.advance("15d");
    await cluster.sweep();
    expect((await space.erase(hidden)).gone).toBe(true);
    expect(holding(SECRET)).toEqual([]);
  });

  it("takes links and earlier content out of a snapshot, which still restores", async () => {
    const { cluster, command, holding, space } = await start();
    const [source, copy] = [tempFolder(), join(tempFolder(), "copy")];
    mkdirSync(join(source, "conf"));
    writeFileSync(join(source, "big"), "x".repeat(5000));
    writeFileSync(join(source, "key"), SECRET);
    symlinkSync("postgres://user:password@host", join(source, "conf/dsn"));
    const first = await command.ok("snapshot", source);
    writeFileSync(join(source, "key"), "changed");
    const second = await command.ok("snapshot", source);
    await cluster.root.trash(first);
    await space.reclaim();

    expect(await space.erase(second, { path: "conf" })).toMatchObject({ gone: true, unused_bytes: SECRET.length });
    expect(await command.ok("erase", second, "--unused", "--yes")).toContain("Verified gone");
    expect(holding(SECRET)).toEqual([]);
    await command.ok("get", second, copy);
    expect(readdirSync(copy).sort()).toEqual(["big", "key"]);
    expect(readFileSync(join(copy, "big"), "utf8")).toBe("x".repeat(5000));
  });

  it.each(["in the trash", "gone"])("goes ahead when the pack of a released manifest is %s", async (state) => {
    const { cluster, root, space, holding } = await start({ Collections: { CollectionVersioning: false } });
    const manifestWith = async (neighbour: string) =>
      `. ${await cluster.put(SECRET + neighbour, BOTH)} 0:23:key 23:3:n\n`;
    const { uuid } = await root.create({ manifest_text: await manifestWith("old") });
    await root.update(uuid, { manifest_text: await manifestWith("new") });
    await cluster.clock.advance("15d");
    await cluster.gc();
    if (state === "gone") await space.reclaim();
    expect((await space.erase(uuid, { path: "key" })).gone).toBe(true);
    expect([holding(SECRET), String(await cluster.client.readFile(uuid, "n"))]).toEqual([[], "new"]);
  });

  it("removes the file behind a replica that is a link", async () => {
    const { cluster, space, store, holding } = await start();
    const { uuid, locator } = await store(SECRET, { name: "linked" });
    const [link, moved] = [cluster.pathOf(0, locator), join(cluster.folder, locator.split("+")[0])];
    renameSync(link, moved);
    symlinkSync(moved, link);
    expect([(await space.erase(uuid)).gone, holding(SECRET)]).toEqual([true, []]);
  });

  it("says what stays on a read-only volume", async () => {
    const { cluster, space, store } = await start();
    const { uuid } = await store(SECRET);
    cluster.reconfigure({ Volumes: { [volumeUuid(1)]: { ReadOnly: true } } });
    await cluster.restartKeepstore(1);
    await cluster.restartCatalog();
    expect(await space.erase(uuid)).toMatchObject({ gone: false, receipt: { kept: [{ volume: volumeUuid(1) }] } });
  });
});

describe("a quota", () => {
  it("counts versions and the trash, refuses only what adds, and is freed by a reclaim", async () => {
    const { member, command } = await start({ Collections: { PreserveVersionIfIdle: "0" } });
    const ann = await member("ann");
    const save = (body: string, fields = {}) => ann.create({ manifest_text: ann.manifest(body), ...fields });
    const { uuid } = await save("12345");
    await expect(ann.space.setQuota(ann.uuid, 1000)).rejects.toThrow("administrator");
    expect(await command.ok("workspace", "quota", "ann", "12")).toBe("ann uses 5 B of its quota, 12 B.");
    await ann.update(uuid, { manifest_text: ann.manifest("abcde") });
    await expect(save("xyz")).rejects.toThrow(/3 B more .* to 13 B, over its quota of 12 B.*`keepsweep reclaim`/);
    await expect(ann.create({ manifest_text: `. ${ann.locator("a big block")} 0:1:f\n` })).rejects.toThrow("11 B more");
    await command.ok("workspace", "quota", "ann", "1");
    await ann.trash(uuid);
    expect((await ann.space.quota(ann.uuid)).used_bytes).toBe(10);
    await ann.space.reclaim();
    expect((await ann.space.quota(ann.uuid)).used_bytes).toBe(0);
  });

  it("covers the workspaces that a user makes, before it or after, unless they have their own", async () => {
    const { member, space } = await start();
    const ann = await member("ann");
    const make = async (name: string) => (await ann.call("POST", "workspaces", { json: { name } })).uuid;
    const save = (body: string, owner_uuid: string) => ann.create({ manifest_text: ann.manifest(body), owner_uuid });
    const earlier = await make("earlier");
    const { uuid } = await save("1234", earlier);
    await space.setQuota(ann.uuid, 6);
    const later = await make("later");
    await expect(save("abc", later)).rejects.toThrow("over its quota");
    await space.setQuota(later, 3);
    await save("abc", later);
    await expect(ann.update(uuid, { owner_uuid: later })).rejects.toThrow("over its quota");
    expect(await space.setQuota(later, null)).toMatchObject({ charged_to: ann.uuid, used_bytes: 7 });
  });
});
