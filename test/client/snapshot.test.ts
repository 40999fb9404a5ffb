import { execFileSync } from "node:child_process";
import {
  appendFileSync,
  chmodSync,
  chownSync,
  linkSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { MIB, makeTree, noise, scratchFolder } from "../support/trees.js";
import { stopAfter, useCluster } from "./cluster-user.js";
import { blocksOf, exactTree, expectRestores, restore } from "./exact-tree.js";

const user = useCluster();
const KB = 1000;
const smallFiles = (seed: string) =>
  Object.fromEntries(Array.from({ length: 10 }, (_, at) => [`dir/${at}`, noise(10 * KB, `${seed} ${at}`)]));
const paths = async (id: string) => (await user.keep.listFiles(id)).map(({ path }) => path);

async function snapshot(source: string, options = {}) {
  const result = await user.keep.snapshot(source, options);
  return { ...result, uuid: result.collection.uuid };
}

describe("a snapshot", () => {
  it("keeps modes, times, links and any name, and hides its own file", async () => {
    const source = makeTree({
      "bin/run": "#!",
      "caf\xe9/a b\n": "1",
      "empty/": "",
      none: "",
      ".keepsweep-snapshot": "mine",
      large: noise(MIB, "exact"),
    });
    chmodSync(join(source, "bin/run"), 0o751);
    chmodSync(join(source, "empty"), 0o1777);
    utimesSync(join(source, "none"), 0, "-86400.5");
    symlinkSync("../no where", join(source, "bin/link"));
    for (const name of ["bin/run", "large", "none"]) linkSync(join(source, name), join(source, `${name} too`));
    const { uuid, collection, files } = await snapshot(source);
    expect(collection).toMatchObject({ category: "snapshot", properties: { series: `${hostname()}:${source}` } });
    expect([files, collection.properties.incomplete]).toEqual([8, undefined]);
    expect((await paths(uuid)).filter((path) => path.startsWith("."))).toEqual([".keepsweep-snapshot"]);
    const copy = await restore(user.keep, uuid);
    expect(exactTree(copy)).toEqual(exactTree(source));
    expect(exactTree(await restore(user.keep, uuid, { path: "bin" }))).toEqual(exactTree(join(source, "bin")));
    await user.keep.get(uuid, copy);
    expect(exactTree(copy)).toEqual(exactTree(source));
  });

  it("takes a single file, and an empty folder", async () => {
    const [root, empty] = [makeTree({ file: "1" }), scratchFolder()];
    chmodSync(join(root, "file"), 0o640);
    const copy = await restore(user.keep, (await snapshot(join(root, "file"))).uuid);
    expect(exactTree(copy).slice(1)).toEqual(exactTree(root).slice(1));
    await expectRestores(user.keep, (await snapshot(empty)).uuid, empty);
    await expect(snapshot(join(root, "absent"))).rejects.toThrow("no such file or folder");
  });

  it("reads and sends nothing when nothing has changed, and sends no content after a reread or a move", async () => {
    const source = makeTree({ ...smallFiles("same"), large: noise(MIB, "same") });
    const first = await snapshot(source);
    expect(await snapshot(source)).toMatchObject({ previous: first.uuid, readFiles: 0, sentBytes: 0 });
    expect(await snapshot(source, { reread: true })).toMatchObject({ readFiles: 11, sentBytes: 0 });
    for (const name of ["dir/3", "large"]) renameSync(join(source, name), join(source, `${name} moved`));
    const moved = await snapshot(source);
    expect([moved.readFiles, moved.sentBytes < KB]).toEqual([2, true]);
    await expectRestores(user.keep, moved.uuid, source);
  });

  it("notices a change that keeps the size and the mtime", async () => {
    const source = makeTree({ file: "old" });
    utimesSync(join(source, "file"), 1000, 1000);
    await snapshot(source);
    writeFileSync(join(source, "file"), "new");
    utimesSync(join(source, "file"), 1000, 1000);
    expect((await user.keep.previewSnapshot(source)).toRead).toEqual([{ path: "file", size: 3, change: "changed" }]);
    await expectRestores(user.keep, (await snapshot(source)).uuid, source);
  });

  it("keeps a pack while 70% of it is used, and then packs the rest anew", async () => {
    const source = makeTree(smallFiles("hollow"));
    const largest = async () => (await blocksOf(user.keep, (await snapshot(source)).uuid))[0].size;
    expect(await largest()).toBe(100 * KB);
    for (const name of ["0", "1", "2"]) rmSync(join(source, "dir", name));
    expect(await largest()).toBe(100 * KB);
    rmSync(join(source, "dir/3"));
    expect(await largest()).toBe(60 * KB);
  });

  it("sends one chunk of a large file after an insertion", async () => {
    const content = noise(16 * MIB, "insertion");
    const source = makeTree({ large: content });
    const before = await blocksOf(user.keep, (await snapshot(source, { replication: 1 })).uuid);
    const edited = Buffer.concat([content.subarray(0, MIB), Buffer.from("123456789"), content.subarray(MIB)]);
    writeFileSync(join(source, "large"), edited);
    const { uuid, sentBytes } = await snapshot(source, { replication: 1 });
    const added = (await blocksOf(user.keep, uuid)).filter(({ name }) => !before.some((old) => old.name === name));
    expect([added.filter(({ size }) => size > KB).length, sentBytes < 9 * MIB]).toEqual([1, true]);
    expect((await user.keep.readFile(uuid, "large")).equals(edited)).toBe(true);
  });

  it("goes on where an interrupted one stopped", async () => {
    const names = Array.from({ length: 8 }, (_, at) => [at, noise(MIB, `interrupted ${at}`)]);
    const [source, journalFolder] = [makeTree(Object.fromEntries(names)), scratchFolder()];
    await expect(snapshot(source, { journalFolder, ...stopAfter(7 * MIB) })).rejects.toThrow("stopped");
    expect((await snapshot(source, { journalFolder })).sentBytes).toBeLessThan(6 * MIB);
    expect(readdirSync(journalFolder)).toEqual([]);
  });

  it("gives owners and set-id bits only on request", async () => {
    const source = makeTree({ tool: "1" });
    const isRoot = process.getuid() === 0;
    if (isRoot) chownSync(join(source, "tool"), 1234, 5678);
    chmodSync(join(source, "tool"), 0o6755);
    const { uuid } = await snapshot(source);
    const restored = async (options) => statSync(join(await restore(user.keep, uuid, options), "tool"));
    expect(await restored({})).toMatchObject({ mode: 0o100755, uid: process.getuid() });
    // Set-id bits must never pass to another owner, least of all to root.
    expect((await restored({ setId: true })).mode).toBe(isRoot ? 0o100755 : 0o106755);
    const owned = restored({ owners: true, setId: true });
    if (isRoot) expect(await owned).toMatchObject({ mode: 0o106755, uid: 1234, gid: 5678 });
    else await expect(owned).rejects.toThrow("only root");
  });
});

describe("a snapshot of a folder in use", () => {
  it("reads a changing file again, and then stores it as last read", async () => {
    const source = makeTree({ log: "0" });
    const growing = (times: number) => ({
      onProgress: ({ doneBytes }) => doneBytes > 0 && times-- > 0 && appendFileSync(join(source, "log"), "+"),
    });
    const calmed = await snapshot(source, growing(1));
    expect([String(await user.keep.readFile(calmed.uuid, "log")), calmed.changedWhileRead]).toEqual(["0+", []]);
    const restless = await snapshot(source, { ...growing(9), reread: true });
    expect(restless).toMatchObject({ changedWhileRead: ["log"], leftOut: [] });
    expect(String(await user.keep.readFile(restless.uuid, "log"))).toBe("0++");
    await expectRestores(user.keep, (await snapshot(source)).uuid, source);
  });

  it("leaves out what vanishes or turns into a link, and is marked as incomplete", async () => {
    const source = makeTree({ gone: "1", stays: "2", swapped: "3" });
    execFileSync("mkfifo", [join(source, "pipe")]);
    function onProgress({ doneBytes }) {
      if (doneBytes > 0) return;
      for (const name of ["gone", "swapped"]) rmSync(join(source, name));
      symlinkSync("stays", join(source, "swapped"));
    }
    const { uuid, collection, leftOut, skipped } = await snapshot(source, { onProgress });
    expect(leftOut).toMatchObject([
      { path: "gone", reason: expect.stringContaining("no such file") },
      { path: "swapped" },
    ]);
    expect([collection.properties.incomplete, skipped]).toMatchObject([true, [{ kind: "named pipe" }]]);
    expect(await user.keep.get(uuid, scratchFolder())).toMatchObject({ files: 1, incomplete: true });
  });
});

describe("a snapshot whose predecessor fails it", () => {
  async function withPredecessor(seed: string) {
    const source = makeTree({ ...smallFiles(seed), large: noise(MIB, seed) });
    const { uuid } = await snapshot(source);
    return { source, uuid, blocks: await blocksOf(user.keep, uuid) };
  }

  it.each([
    ["a chunk", 0, 1],
    ["a pack", 1, 10],
    ["its metadata", 2, 11],
  ])("reads again what was lost with %s", async (seed, rank, readFiles) => {
    const { source, blocks } = await withPredecessor(seed);
    user.lose(blocks[rank].locator);
    const next = await snapshot(source);
    expect(next.readFiles).toBe(readFiles);
    await expectRestores(user.keep, next.uuid, source);
  });

  it("stores again what is reclaimed just before the save", async () => {
    const { source, uuid } = await withPredecessor("reclaimed");
    user.reclaimAtNextSave(uuid);
    const next = await snapshot(source);
    expect(next).toMatchObject({ previous: uuid, readFiles: 11 });
    await expectRestores(user.keep, next.uuid, source);
  });

  it("stores again what it was signed for too long ago", async () => {
    const { source } = await withPredecessor("expired");
    user.beforeNextSave(user.outlastSignatures);
    await expectRestores(user.keep, (await snapshot(source)).uuid, source);
  });

  it("doesn't believe its metadata after a file in it was replaced", async () => {
    const source = makeTree({ "dir/file": "true" });
    const { uuid } = await snapshot(source);
    const [top] = (await user.keep.collections.get(uuid)).manifest_text.split("\n");
    await user.keep.collections.update(uuid, {
      manifest_text: `${top}\n./dir ${await user.keep.putBlock("fake")} 0:4:file\n`,
    });
    await expectRestores(user.keep, (await snapshot(source)).uuid, source);
  });

  it("shares no blocks that have another hash or too few replicas", async () => {
    const source = makeTree(smallFiles("placement"));
    await snapshot(source, { replication: 1 });
    expect((await snapshot(source, { replication: 2 })).sentBytes).toBeGreaterThan(100 * KB);
    const { uuid } = await snapshot(source, { hash: "md5" });
    expect((await user.keep.collections.get(uuid)).manifest_text).not.toContain("bafkrei");
  });
});

describe("get, given metadata that anyone may have written", () => {
  async function forged(lines: string[], header = "keepsweep-snapshot 1 layout\n", end = `end ${lines.length}`) {
    const parts = [Buffer.from(header), gzipSync(`${[...lines, end].join("\n")}\n`)];
    const locators = await Promise.all(["x", ...parts].map((part) => user.keep.putBlock(part)));
    const manifest_text = `. ${locators.join(" ")} 0:1:dir/file 1:${Buffer.concat(parts).length}:.keepsweep-snapshot\n`;
    return (await user.keep.collections.create({ manifest_text })).uuid;
  }
  const link = (name: string, target: string) => `l ${name} 777 0 0 0 ${target}`;

  it("reads format 1", async () => {
    const uuid = await forged([
      "d . 755 0 0 0",
      link("a\\040b", "dir"),
      "d ./dir 750 0 0 2000",
      "f file 640 0 0 1000 1 5 7 - -",
    ]);
    expect(exactTree(await restore(user.keep, uuid))).toMatchObject([
      " 40755 0",
      "/a b 120777 0 -> dir",
      "/dir 40750 2",
      expect.stringMatching(/^\/dir\/file 100640 1 /),
    ]);
  });

  it.each([
    ["a folder above", ["d ./../outside 777 0 0 0"]],
    ["a name with a slash", ["d .", link("..\\057outside\\057new", "x")]],
    ["a link in a folder's place", ["d .", link("dir", "../outside")]],
    ["a link below a link", ["d .", link("way", "../outside"), "d ./way 777 0 0 0", link("new", "x")]],
  ])("changes nothing outside the destination for %s", async (_, lines) => {
    const root = makeTree({ "outside/file": "mine" });
    const before = exactTree(join(root, "outside"));
    await expect(user.keep.get(await forged(lines), join(root, "copy"), { force: true })).rejects.toThrow(
      "can't restore",
    );
    expect([exactTree(join(root, "outside")), readFileSync(join(root, "copy/dir/file"), "utf8")]).toEqual([
      before,
      "x",
    ]);
  });

  it.each([
    ["keepsweep-snapshot 2 whatever it has\n", undefined, "upgrade Keepsweep"],
    [undefined, "d .", "cut short"],
    [undefined, "x".repeat(200_000), "longer than"],
  ])("writes the files, and says what is wrong with the rest (%#)", async (header, end, reason) => {
    const failure = await user.keep.get(await forged(["d ."], header, end), scratchFolder()).catch((error) => error);
    expect(failure).toMatchObject({ result: { files: 1 }, failed: [{ reason: expect.stringContaining(reason) }] });
  });
});

describe("SERIES@WHEN", () => {
  it("finds the newest snapshot, or the newest by a date, wherever an ID is taken", async () => {
    const source = makeTree({ file: "old" });
    const old = await snapshot(source, { series: "a/b@c" });
    await user.cluster.clock.advance("2d");
    const { uuid } = await snapshot(makeTree({ file: "new" }, source), { series: "a/b@c" });
    const { created_at } = old.collection;
    const read = async (when: string) => String(await user.keep.readFile(`a/b@c@${when}`, "file"));
    expect(await Promise.all(["latest", created_at.slice(0, 10), `${created_at.slice(0, 19)}Z`].map(read))).toEqual([
      "new",
      "old",
      "old",
    ]);
    await expect(read("2001-01-01")).rejects.toThrow("no snapshot that old");
    expect((await user.keep.explain.why("a/b@c@latest")).id).toBe(uuid);
    expect((await user.keep.explain.frees(["a/b@c@latest"])).collections).toEqual([uuid]);
    await user.keep.retention.describe("a/b@c@latest");
    expect((await user.keep.collections.trash("a/b@c@latest")).uuid).toBe(uuid);
    expect((await user.keep.collections.untrash("a/b@c@latest")).uuid).toBe(uuid);
  });

  it("never takes a stranger's series for the caller's own", async () => {
    const { root } = user.cluster;
    const planted = async (name: string) => {
      const { uuid } = await root.call("POST", "workspaces", { json: { name } });
      await root.call("PUT", `workspaces/${uuid}/members/writer`, { json: { role: "reader" } });
      return (await user.admin.collections.create({ owner_uuid: uuid, properties: { series: "shared" } })).uuid;
    };
    expect(await planted("one")).toBe(await user.keep.collections.uuidOf("shared@latest"));
    await planted("two");
    await expect(user.keep.collections.uuidOf("shared@latest")).rejects.toThrow("several workspaces");
    const own = await snapshot(scratchFolder(), { series: "shared" });
    await user.cluster.clock.advance("1s");
    await planted("three");
    expect(await user.keep.collections.uuidOf("shared@latest")).toBe(own.uuid);
  });
});
