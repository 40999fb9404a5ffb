import { execFileSync } from "node:child_process";
import { appendFileSync, readdirSync, readFileSync, statSync, symlinkSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { describe, expect, it } from "vitest";
import { BlockId } from "../../src/format/block/block-id.js";
import { digestTree, MIB, makeTree, noise, rawPath, scratchFolder } from "../support/trees.js";
import { stopAfter, useCluster } from "./cluster-user.js";

const user = useCluster();
const paths = async (uuid) => (await user.keep.listFiles(uuid)).map(({ path }) => path);
const largeFiles = (seed, count = 8) =>
  Object.fromEntries(Array.from({ length: count }, (_, at) => [`file-${at}`, noise(MIB, `${seed} ${at}`)]));

async function expectStored(uuid, source) {
  const copy = scratchFolder();
  await user.keep.get(uuid, copy);
  expect(await digestTree(copy)).toEqual(await digestTree(source));
}

describe("put", () => {
  it("keeps empty files, empty folders and any name", async () => {
    const source = makeTree({
      "empty file": "",
      "empty/folder/": "",
      "a:b\\c/new\nline\ttab": "1",
      "\\040/ -x ": "2",
      [rawPath("é 😀/日本語")]: "3",
      "bad\xff\xfe/caf\xe9": "4",
      "bad\xff\xfe/caf\xe8": "5",
      "only empty/__proto__": "",
      [`${"n".repeat(255)}/${"m".repeat(255)}`]: "6",
      large: noise(3 * MIB, "large"),
      "the same": noise(3 * MIB, "large"),
    });
    const { collection, reusedBytes } = await user.keep.put(source);
    expect([collection.file_count, reusedBytes]).toEqual([10, 3 * MIB]);
    await expectStored(collection.uuid, source);
  });

  it("stores a lone folder's contents, and several paths under their own names", async () => {
    const root = makeTree({ "a/1": "1", "b/2": "2", "c/": "", "d/a": "" });
    const stored = async (...names) =>
      paths((await user.keep.put(names.map((name) => `${root}/${name}`))).collection.uuid);
    expect(await stored("a/")).toEqual(["1"]);
    expect(await stored("c")).toEqual([]);
    expect(await stored("a", "b/2", "c")).toEqual(["2", "a/1", "c"]);
    await expect(stored("a", "d/a")).rejects.toThrow('two sources would be stored as "a"');
  });

  it("follows a link that it is given, and reports the links and pipes that it finds", async () => {
    const root = makeTree({ "tree/file": "1", "tree/links/": "" });
    symlinkSync("..", join(root, "tree/links/loop"));
    symlinkSync("tree", join(root, "given"));
    execFileSync("mkfifo", [join(root, "tree/fifo")]);
    const { collection, skipped } = await user.keep.put(join(root, "given"));
    expect(await paths(collection.uuid)).toEqual(["file", "links"]);
    expect(skipped).toEqual([
      { path: join(root, "given/fifo"), kind: "named pipe" },
      { path: join(root, "given/links/loop"), kind: "symbolic link" },
    ]);
  });

  it("stores a stream of several blocks, whatever its chunks", async () => {
    const content = noise(65 * MIB, "stream");
    const chunks = [content.subarray(0, 5), Buffer.alloc(0), content.subarray(5)];
    const sources = [
      { name: "in/stream", content: Readable.from(chunks) },
      { name: "nothing", content: Readable.from([]) },
    ];
    const { collection } = await user.keep.put(sources, { replication: 1 });
    expect((await user.keep.readFile(collection.uuid, "in/stream")).equals(content)).toBe(true);
    expect(await user.keep.readFile(collection.uuid, "nothing")).toHaveLength(0);
  });

  it("saves nothing if a stream fails", async () => {
    async function* content() {
      yield Buffer.from("half");
      throw new Error("the source broke");
    }
    await expect(user.keep.put({ name: "broken", content: content() })).rejects.toThrow("the source broke");
    expect((await user.keep.collections.list({ filters: [["name", "=", "broken"]] })).items).toEqual([]);
  });

  it.each([
    ["grows", (path) => appendFileSync(path, "more")],
    ["shrinks", (path) => writeFileSync(path, "")],
    [
      "is rewritten at the same size",
      (path) => execFileSync("sh", ["-c", 'echo new >"$0"; touch -t 200001010000 "$0"', path]),
    ],
    [
      "is rewritten and given its old mtime",
      (path) => {
        writeFileSync(path, "new\n");
        const { ctimeMs } = statSync(path);
        do utimesSync(path, 1000, 1000);
        while (statSync(path).ctimeMs === ctimeMs);
      },
    ],
  ])("fails if a file %s after the upload has begun", async (_, change) => {
    const root = makeTree({ log: "old\n" });
    utimesSync(join(root, "log"), 1000, 1000);
    const upload = user.keep.put(root, { onProgress: () => change(join(root, "log")) });
    await expect(upload).rejects.toThrow(/log" changed while it was being stored/);
  });

  it.each([
    [{ name: "taken" }, /"taken" is taken: .* --update \w{5}-4zz18/],
    [{ name: "a/b" }, /can't name a collection/],
    [{ workspace: "nowhere" }, /you have no workspace "nowhere"/],
    [{ category: "No Good" }, /can't name a category/],
    [{ properties: { notes: "x".repeat(70_000) } }, /over 64 KiB/],
    [{ storageClasses: ["glacier"] }, /no storage class "glacier": use default/],
    [{ replication: 0 }, /from 1 to 100/],
    [{ expiresIn: "30" }, /has no unit/],
    [{ update: "../users" }, /is not a collection's UUID/],
  ])("finds a wrong option before it sends anything (%#)", async (options, reason) => {
    await user.keep.collections.create({ name: "taken" }, { ensure_unique_name: true });
    const before = user.blockFiles();
    await expect(user.keep.put({ name: "f", content: String(reason) }, options)).rejects.toThrow(reason);
    expect(user.blockFiles()).toEqual(before);
  });

  it("stores in a workspace that it is given by name, with an expiration delay, but not as a reader", async () => {
    const { root } = user.cluster;
    const { uuid } = await root.call("POST", "workspaces", { json: { name: "lab" } });
    const putAs = async (role) => {
      await root.call("PUT", `workspaces/${uuid}/members/writer`, { json: { role } });
      return (await user.keep.put({ name: "f", content: role }, { workspace: "lab", expiresIn: "2 days" })).collection;
    };
    await expect(putAs("reader")).rejects.toThrow('you may only read the workspace "lab"');
    const { owner_uuid, created_at, expire_at } = await putAs("writer");
    expect([owner_uuid, Date.parse(expire_at) - Date.parse(created_at)]).toEqual([uuid, 2 * 86_400_000]);
  });

  it("writes a block again that is reclaimed before the save", async () => {
    const source = { name: "f", content: "reclaimed" };
    user.reclaimAtNextSave((await user.keep.put(source)).collection.uuid);
    const { collection, sentBytes } = await user.keep.put(source);
    expect(sentBytes).toBe(2 * source.content.length);
    expect(String(await user.keep.readFile(collection.uuid, "f"))).toBe("reclaimed");
  });

  it("sends nothing that would pass the quota, nor does a snapshot", async () => {
    const { uuid: workspace } = await user.cluster.root.call("POST", "workspaces", { json: { name: "small" } });
    await user.admin.space.setQuota(workspace, 10);
    const root = makeTree({ f: "6 fits" });
    const { uuid } = (await user.admin.put(root, { workspace })).collection;
    expect((await user.admin.put(root, { update: uuid })).sentBytes).toBe(0);
    const before = user.blockFiles();
    makeTree({ f: "5 too" }, root);
    for (const method of ["put", "snapshot"]) {
      await expect(user.admin[method](root, { workspace })).rejects.toThrow(
        "5 B more would pass the workspace's quota of 10 B",
      );
    }
    expect(user.blockFiles()).toEqual(before);
  });

  it("makes a default name unique", async () => {
    const put = async () => (await user.keep.put({ name: "report.txt", content: "1" })).collection.name;
    expect([await put(), await put()]).toEqual(["report.txt", expect.stringMatching(/^report\.txt \(\w{15}\)$/)]);
  });

  it("names blocks by SHA-256 unless it is asked for MD5, and writes as many replicas as it is asked", async () => {
    const before = user.blockFiles().length;
    const usual = await user.keep.put({ name: "f", content: "foo" });
    expect(usual.collection.manifest_text).toMatch(/^\. bafkrei\w+\+3\+A/);
    expect(user.blockFiles()).toHaveLength(before + 2);
    const md5 = await user.keep.put({ name: "foo", content: "foo" }, { hash: "md5", replication: 1 });
    expect(md5.collection).toMatchObject({
      portable_data_hash: "1f4b0bc7583c2a7f9102c395f4ffc5e3+45",
      replication_desired: 1,
    });
    expect(user.blockFiles()).toHaveLength(before + 3);
  });

  it("replaces a collection's content, and keeps its name, its properties and the old version", async () => {
    const first = await user.keep.put({ name: "v", content: "one" }, { name: "doc", properties: { a: "1" } });
    const { uuid, portable_data_hash } = first.collection;
    const { collection } = await user.keep.put({ name: "v", content: "two" }, { update: uuid, properties: { b: "2" } });
    expect(collection).toMatchObject({ uuid, name: "doc", version: 2, properties: { a: "1", b: "2" } });
    expect(`${await user.keep.readFile(portable_data_hash, "v")} ${await user.keep.readFile(uuid, "v")}`).toBe(
      "one two",
    );
  });
});

describe("put --update", () => {
  it("sends only the blocks that the old version lacks or has lost, and makes no version of the same", async () => {
    const root = makeTree({ ...largeFiles("update", 2), small: "1" });
    const { uuid, modified_at } = (await user.keep.put(root)).collection;
    await user.cluster.clock.advance("1h");
    const update = () => user.keep.put(root, { update: uuid });
    expect(await update()).toMatchObject({ sentBytes: 0, collection: { version: 1, modified_at } });
    writeFileSync(join(root, "small"), "22");
    user.lose(BlockId.of(noise(MIB, "update 1"), "sha256").name);
    expect(await update()).toMatchObject({ sentBytes: MIB + 2, collection: { version: 2 } });
    await expectStored(uuid, root);
  });

  it("lets an administrator update a collection in a user's home", async () => {
    const { uuid, owner_uuid } = (await user.keep.put({ name: "f", content: "user's" })).collection;
    const { collection } = await user.admin.put({ name: "f", content: "administrator's" }, { update: uuid });
    expect(collection).toMatchObject({ uuid, owner_uuid, version: 2 });
  });
});

describe("an interrupted put", () => {
  it("leaves its own journal out of a folder that holds it", async () => {
    const root = makeTree(largeFiles("home", 4));
    const journalFolder = join(root, ".cache");
    await expect(user.keep.put(root, { journalFolder, ...stopAfter(MIB) })).rejects.toThrow("stopped");
    const { collection, reusedBytes } = await user.keep.put(root, { journalFolder });
    expect([collection.file_count, reusedBytes >= MIB]).toEqual([4, true]);
  });

  async function interrupted(seed) {
    const [root, journalFolder] = [makeTree(largeFiles(seed)), scratchFolder()];
    await expect(user.keep.put(root, { journalFolder, ...stopAfter(4 * MIB) })).rejects.toThrow("stopped");
    return { root, journalFolder, journal: join(journalFolder, readdirSync(journalFolder)[0]) };
  }

  it("sends only the rest when it is run again, and a file that has changed since", async () => {
    const { root, journalFolder, journal } = await interrupted("resume");
    expect(statSync(journal).mode & 0o777).toBe(0o600);
    expect(readFileSync(journal, "utf8")).toMatch(
      /^keepsweep-put-journal 1\n(?:bafkrei\w+\+1048576\+A\w+@\w+\n){4,6}$/,
    );
    appendFileSync(journal, "bafkrei-cut-sho");
    writeFileSync(join(root, "file-0"), noise(MIB, "changed"));
    const { collection, sentBytes, reusedBytes } = await user.keep.put(root, { journalFolder });
    expect(reusedBytes).toBeGreaterThanOrEqual(3 * MIB);
    expect(sentBytes + reusedBytes).toBe(8 * MIB);
    expect(readdirSync(journalFolder)).toEqual([]);
    await expectStored(collection.uuid, root);
  });

  it("reuses nothing whose signature has expired", async () => {
    const { root, journalFolder } = await interrupted("expired");
    await user.outlastSignatures();
    expect(await user.keep.put(root, { journalFolder })).toMatchObject({ sentBytes: 8 * MIB, reusedBytes: 0 });
  });

  it("reuses nothing that was signed for another token", async () => {
    const { root, journalFolder } = await interrupted("token");
    expect(await user.admin.put(root, { journalFolder })).toMatchObject({ sentBytes: 8 * MIB, reusedBytes: 0 });
  });

  it("refuses the journal of a newer release", async () => {
    const { root, journalFolder, journal } = await interrupted("newer");
    writeFileSync(journal, "keepsweep-put-journal 2\n");
    await expect(user.keep.put(root, { journalFolder })).rejects.toThrow("upgrade Keepsweep");
  });
});

describe("a put that outlasts its signatures", () => {
  it("writes the expired blocks again, and leaves no checkpoint behind", async () => {
    const root = makeTree(largeFiles("lapse", 4));
    async function* late() {
      await user.outlastSignatures();
      yield Buffer.from("late");
    }
    const { collection, sentBytes } = await user.keep.put([root, { name: "late", content: late() }]);
    expect([collection.file_size_total, sentBytes]).toEqual([4 * MIB + 4, 8 * MIB + 4]);
    const filters = [["category", "=", "upload-checkpoint"]];
    expect((await user.keep.collections.list({ filters, include_trash: true })).items).toEqual([]);
  });

  it("fails clearly if the expired block came from a pipe", async () => {
    async function* late() {
      await user.outlastSignatures();
      yield Buffer.from("late");
    }
    const sources = [
      { name: "early", content: Readable.from(["early"]) },
      { name: "late", content: late() },
    ];
    await expect(user.keep.put(sources)).rejects.toThrow("a pipe can't be read twice");
  });
});
