import { readdirSync, readFileSync } from "node:fs";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { describe, expect, it } from "vitest";
import { rootUser } from "../../src/catalog/accounts/access.js";
import { restoreBackup } from "../../src/catalog/recovery/backup.js";
import { catalogFolder } from "../../src/catalog/stores/open.js";
import { encodeBackup } from "../../src/format/wire/backup.js";
import { STORES, usePostgres } from "../support/stores.js";

const postgres = usePostgres();
const backUp = async ({ root }) => (await root.send("GET", "backup")).bytes;
const restore = ({ root }, body: Buffer, replace?: boolean) =>
  root.call("POST", "restore", { body, query: { replace } });
const names = async ({ root }) => (await root.list({ order: "name" })).items.map(({ name }) => name);

/** Restores without HTTP, so that a test can interfere. */
function restoreDirectly({ catalog }, { bytes, keep = buffer }) {
  return restoreBackup(catalog, { user: rootUser(catalog.config), token: "" }, { bytes, replace: true, keep });
}

it("moves a catalog from Level to PostgreSQL and back, with its versions, trash, tokens and audit log", async () => {
  const first = await postgres.startCatalog("level");
  const ann = await first.user("ann");
  const large = `. ${ann.locator("a")}${Array.from({ length: 60_000 }, (_, at) => ` 0:1:${"é".repeat(40)}${at}`).join("")}\n`;
  await ann.update((await ann.create({ name: "a", manifest_text: large })).uuid, { name: "b", preserve_version: true });
  await Promise.all(Array.from({ length: 250 }, (_, at) => ann.create({ name: `n${at}`, is_trashed: at % 2 === 0 })));
  const everything = {
    include_trash: true,
    include_old_versions: true,
    limit: 1000,
    select: ["uuid", "manifest_text"],
  };
  const contents = async (site) =>
    JSON.stringify([await site.as(ann.token).list(everything), await site.as(ann.token).call("GET", "audit")]);

  let source = first;
  for (const store of ["postgresql", "level"]) {
    const target = await postgres.startCatalog(store);
    expect(await restore(target, await backUp(source))).toMatchObject({ previous: null });
    expect((await contents(target)) === (await contents(first))).toBe(true);
    await expect(target.as(ann.token).create({ name: "b" })).rejects.toThrow("is taken");
    source = target;
  }
});

describe.each(STORES)("restoring into %s", (store) => {
  /** A catalog with "new" and "old", and a backup from when it had only "old". */
  async function start() {
    const site = await postgres.startCatalog(store);
    await site.root.create({ name: "old" });
    const backup = await backUp(site);
    await site.root.create({ name: "new" });
    return { site, backup };
  }

  it("replaces a catalog in use only when told to, and keeps a copy that undoes it", async () => {
    const { site, backup } = await start();
    await expect(restore(site, backup)).rejects.toThrow(/422.*--replace/);
    const { previous } = await restore(site, backup, true);
    expect(await names(site)).toEqual(["old"]);
    await restore(site, readFileSync(previous), true);
    expect(await names(site)).toEqual(["new", "old"]);
  });

  it("stops all deleting until a person accepts it, and ends no pause (invariant 8)", async () => {
    const site = await postgres.startCatalog(store);
    const { root } = site;
    const mark = (accept) => root.call("POST", "marks", { json: { remembered: [], accept } });
    await root.create({ is_trashed: true });
    const running = await mark([]);
    const backup = await backUp(site);
    await root.call("POST", "pause");
    await restore(site, backup, true);
    expect(await root.call("GET", "state")).toMatchObject({ restored: true, controls: { paused: true } });
    await root.call("POST", "resume");
    await site.clock.advance("15d");
    expect(await site.sweep()).toBe(0);
    expect((await root.call("GET", "status")).problems.join()).toContain("keepsweep gc --accept");
    await expect(root.call("POST", "roots", { json: { cutoff_ms: 0, mark: running } })).rejects.toThrow("409");
    await expect(mark([])).rejects.toThrow("409");
    await mark(["unknown_catalog"]);
    expect(await site.sweep()).toBe(1);
  });

  it("touches nothing if the file is damaged, cut short, newer or no backup at all", async () => {
    const { site, backup } = await start();
    const changed = (from: string, to: string) => Buffer.from(backup.toString("latin1").replace(from, to), "latin1");
    const files = [
      [changed('"old"', '"odd"'), "checksum does not match"],
      [backup.subarray(0, -1), "cut short"],
      [backup.subarray(0, 200), "cut short"],
      [Buffer.concat([backup, backup]), "past its end"],
      [changed("format 1", "format 2"), "upgrade Keepsweep"],
      [await buffer(encodeBackup([[["format", Buffer.from('{"format": 999}')]]])), "upgrade Keepsweep"],
      [Buffer.alloc(3_000_000, "text "), "not a file that `keepsweep backup` wrote"],
      [Buffer.alloc(0), "not a file that `keepsweep backup` wrote"],
    ];
    for (const [file, message] of files) await expect(restore(site, file, true)).rejects.toThrow(message);
    expect(await names(site)).toEqual(["new", "old"]);
    expect(readdirSync(catalogFolder(site.catalog.config)).filter((name) => /incoming|backup/.test(name))).toEqual([]);
  });

  it("touches nothing if the copy can't be kept, and takes no write that the copy would miss", async () => {
    const { site, backup } = await start();
    async function keep() {
      await expect(site.root.create({ name: "late" })).rejects.toThrow("503");
      throw new Error("disk full");
    }
    await expect(restoreDirectly(site, { bytes: Readable.from([backup]), keep })).rejects.toThrow("disk full");
    expect(await names(site)).toEqual(["new", "old"]);
  });

  it("serves nothing after a restore that was cut short, until one is finished", async () => {
    const { site, backup } = await start();
    await site.root.call("POST", "pause");
    await expect(restoreDirectly(site, { bytes: Readable.from([backup.subarray(0, 200)]) })).rejects.toThrow(
      "cut short",
    );
    await site.restart();
    await expect(names(site)).rejects.toThrow(/503.*`keepsweep restore` again/);
    await expect(site.root.call("POST", "roots", { json: { cutoff_ms: 0 } })).rejects.toThrow("503");
    await expect(site.root.call("GET", "backup")).rejects.toThrow("503");
    await restore(site, backup);
    expect([await names(site), (await site.root.call("GET", "state")).controls.paused]).toEqual([["old"], true]);
  });
});

it("a restore that lost its lock to a PostgreSQL restart gives way to the one that followed", async () => {
  const site = await postgres.startCatalog("postgresql");
  const empty = await backUp(site);
  await site.root.create({ name: "wanted" });
  const wanted = await backUp(site);
  async function* overtaken() {
    await postgres.server.restart();
    await restore(site, wanted);
    yield empty;
  }
  await expect(restoreDirectly(site, { bytes: overtaken() })).rejects.toThrow("another restore has taken over");
  expect(await names(site)).toEqual(["wanted"]);
});
