import { existsSync, renameSync, utimesSync, writeFileSync } from "node:fs";
import { relative } from "node:path";
import { beforeEach, describe, expect, it, vi } from "vitest";
import { BULK_JOBS, TRASH_OUTCOMES } from "../../../src/keepstore/volumes/directory/bulk.js";
import { block, store, textOf } from "../../support/volumes.js";
import { directorySite } from "./directory-site.js";

/** The real file system, with a record of what was synced and renamed, and a way in between two calls. */
const watch = vi.hoisted(() => ({ calls: [], before: new Map(), failSync: false }));

vi.mock("node:fs", async (original) => {
  const fs = await original();
  const interrupted =
    (name: string) =>
    (...args) => {
      const intrude = watch.before.get(name);
      watch.before.delete(name);
      intrude?.(...args);
      return fs[name](...args);
    };
  return { ...fs, renameSync: interrupted("renameSync"), unlinkSync: interrupted("unlinkSync") };
});

vi.mock("node:fs/promises", async (original) => {
  const fs = await original();
  return {
    ...fs,
    async rename(from, to) {
      await watch.before.get("rename")?.();
      await fs.rename(from, to);
      watch.calls.push(["rename", to]);
    },
    async open(path, ...rest) {
      const file = await fs.open(path, ...rest);
      const sync = file.sync.bind(file);
      file.sync = async () => {
        if (watch.failSync) throw Object.assign(new Error("EIO"), { code: "EIO" });
        await sync();
        watch.calls.push(["sync", path]);
      };
      return file;
    },
  };
});

const foo = block("foo");

beforeEach(() => {
  Object.assign(watch, { calls: [], before: new Map(), failSync: false });
});

async function siteWithVolume(options) {
  const site = await directorySite(options);
  const volume = await site.join();
  const shorten = (path) =>
    relative(site.root, path)
      .replace(/.*tmp.*/, "DRAFT")
      .replace(foo.id.hex, "BLOCK") || "ROOT";
  async function callsOf(work) {
    watch.calls = [];
    await work();
    return watch.calls.map(([call, path]) => `${call} ${shorten(path)}`);
  }
  return { ...site, volume, callsOf };
}

describe("before it acknowledges, a directory volume", () => {
  it("syncs a block's data, then its new folder, and after the rename its name", async () => {
    const { volume, callsOf } = await siteWithVolume({ sync: true });
    expect(await callsOf(() => store(volume, foo))).toEqual([
      "sync DRAFT",
      "sync ROOT",
      "rename acb/BLOCK",
      "sync acb",
    ]);
  });

  it("syncs a touched block and its names, which a writer that died may not have synced", async () => {
    const { volume, plant, callsOf } = await siteWithVolume({ sync: true });
    await plant(foo.id, "foo");
    expect(await callsOf(() => volume.touch(foo.id, 5000))).toEqual(["sync acb/BLOCK", "sync ROOT", "sync acb"]);
  });

  it("syncs an untrashed block's name", async () => {
    const { volume, plant, callsOf } = await siteWithVolume({ sync: true });
    await plant(foo.id, "foo", ".trash.1000");
    const calls = await callsOf(() => volume.untrash(foo.id, 5000));
    expect([calls[0], calls.at(-1)]).toEqual(["rename acb/BLOCK", "sync acb"]);
  });

  it("fails a write whose sync fails, and shows nothing of it", async () => {
    const { volume } = await siteWithVolume({ sync: true });
    watch.failSync = true;
    await expect(store(volume, foo)).rejects.toThrow("EIO");
    expect([await volume.stat(foo.id), await volume.removeDrafts(Date.now() + 60_000)]).toEqual([undefined, 0]);
  });

  it("syncs nothing with Fsync off", async () => {
    const { volume, callsOf } = await siteWithVolume({ sync: false });
    expect(await callsOf(() => store(volume, foo))).toEqual(["rename acb/BLOCK"]);
  });
});

describe("when keepstores share a directory volume", () => {
  const touch = (path) => utimesSync(path, 2e9, 2e9);
  const write = (path) => {
    writeFileSync(`${path}.new`, "foo");
    renameSync(`${path}.new`, path);
  };

  async function oldBlock() {
    const site = await siteWithVolume({ shared: true });
    const { mtimeNs } = await store(site.volume, foo, 5000);
    const trash = (forGood) =>
      TRASH_OUTCOMES[BULK_JOBS.trashFiles(site.root, foo.id.hex, [mtimeNs], 1000, forGood).outcomes[0]];
    return { ...site, mtimeNs, trash, path: site.pathOf(foo.id) };
  }

  it.each([
    ["touch", "a trashing", touch, false],
    ["write", "a trashing", write, false],
    ["touch", "a deletion", touch, true],
    ["write", "a deletion", write, true],
  ])("a %s between the check and the rename of %s stays", async (_act, _kind, intrude, forGood) => {
    const { volume, trash } = await oldBlock();
    watch.before.set("renameSync", intrude);
    expect([trash(forGood), await textOf(volume, foo.id), await volume.findTrashed(foo.id)]).toEqual([
      "changed",
      "foo",
      [],
    ]);
  });

  it("a replica that has changed is not moved even for a moment", async () => {
    const { trash, path } = await oldBlock();
    touch(path);
    watch.before.set("renameSync", () => {});
    expect([trash(false), watch.before.has("renameSync")]).toEqual(["changed", true]);
  });

  it("a full volume gives up its reserve to trash a replica (invariant 11)", async () => {
    const { trash, root } = await oldBlock();
    watch.before.set("renameSync", () => {
      throw Object.assign(new Error("ENOSPC"), { code: "ENOSPC" });
    });
    expect([trash(false), existsSync(`${root}/keepsweep-reserve`)]).toEqual(["trashed", false]);
  });

  it("two deletions of a block never move it to one name, where one could unlink what the other must put back", async () => {
    const names = [];
    for (let deletion = 0; deletion < 2; deletion++) {
      const { root, trash } = await oldBlock();
      watch.before.set("unlinkSync", (path) => names.push(relative(root, path)));
      expect(trash(true)).toBe("trashed");
    }
    expect(new Set(names).size).toBe(2);
  });

  it("a repair between the check and the rename of a setting aside stays", async () => {
    const { volume, mtimeNs, path } = await oldBlock();
    watch.before.set("rename", () => watch.before.delete("rename") && write(path));
    expect([await volume.setAside(foo.id, mtimeNs), await textOf(volume, foo.id)]).toEqual([false, "foo"]);
  });

  it("the second to set a replica aside finds nothing to do", async () => {
    const { volume, mtimeNs, path } = await oldBlock();
    watch.before.set("rename", () => renameSync(path, `${path}.corrupt`));
    expect([await volume.setAside(foo.id, mtimeNs), await volume.isSetAside(foo.id)]).toEqual([false, true]);
  });

  it.each([
    ["trashes", 1000],
    ["deletes", undefined],
  ])("every acknowledged write and touch stays while another keepstore %s", async (_verb, deadlineMs) => {
    const site = await siteWithVolume({ shared: true });
    const { volume } = site;
    const other = await site.join();
    const blocks = Array.from({ length: 8 }, (_, index) => block(`racer ${index}`));
    for (let round = 0; round < 25; round++) {
      const replicas = await Promise.all(blocks.map((each) => store(volume, each, 5000)));
      const renew = (each, index) => (index % 2 ? volume.touch(each.id, 9000) : store(volume, each, 9000));
      const renewals = Promise.all(blocks.map(renew));
      const [renewed] = await Promise.all([renewals, other.trash(replicas, deadlineMs)]);
      for (const { id, bytes } of blocks.filter((_, index) => renewed[index])) {
        expect(await textOf(volume, id)).toBe(bytes.toString());
      }
    }
  });
});
