import { execFileSync } from "node:child_process";
import {
  chmodSync,
  existsSync,
  linkSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { Writable } from "node:stream";
import { beforeAll, describe, expect, it } from "vitest";
import { BlockId } from "../../src/format/block/block-id.js";
import { digestTree, MIB, makeTree, noise, scratchFolder } from "../support/trees.js";
import { stopAfter, useCluster } from "./cluster-user.js";

const user = useCluster();
const FILES = { "top.txt": "top", "dir/a.txt": "aaa", "dir/sub/b.txt": "bbb", "dir/empty/": "", "directory/c": "" };
const PARTS = Array.from({ length: 8 }, (_, at) => noise(MIB, `part ${at}`));
const LARGE = Buffer.concat(PARTS);
const read = (...path) => readFileSync(join(...path), "utf8");
let tree: string;
let large: string;

/** A file of several blocks, which `put` would make only of a much larger one. */
async function storeInParts(parts: Buffer[]) {
  const locators = await Promise.all(parts.map((part) => user.keep.putBlock(part)));
  const manifest_text = `. ${locators.join(" ")} 0:${Buffer.concat(parts).length}:large\n`;
  return (await user.keep.collections.create({ manifest_text })).uuid;
}

beforeAll(async () => {
  const [pack, nothing] = [await user.keep.putBlock("topaaabbb"), "d41d8cd98f00b204e9800998ecf8427e+0"];
  const manifest_text = `. ${pack} 0:3:top.txt 3:3:dir/a.txt 6:3:dir/sub/b.txt 0:0:directory/c\n./dir/empty ${nothing} 0:0:.\n`;
  tree = (await user.keep.collections.create({ manifest_text })).uuid;
  large = await storeInParts(PARTS);
});

describe("get", () => {
  it("gives a folder's contents, a file under a new name, or a file inside a folder", async () => {
    const root = scratchFolder();
    await user.keep.get(tree, join(root, "part"), { path: "/dir/" });
    await user.keep.get(tree, join(root, "renamed"), { path: "top.txt" });
    await user.keep.get(tree, join(root, "new/"), { path: "dir/a.txt" });
    await user.keep.get(tree, root, { path: "dir/sub/b.txt" });
    const wanted = {
      "part/a.txt": "aaa",
      "part/sub/b.txt": "bbb",
      "part/empty/": "",
      renamed: "top",
      "new/a.txt": "aaa",
    };
    expect(await digestTree(root)).toEqual(await digestTree(makeTree({ ...wanted, "b.txt": "bbb" })));
  });

  it("makes nothing for a path that isn't there, or for an empty destination", async () => {
    const root = scratchFolder();
    await expect(user.keep.get(tree, join(root, "copy"), { path: "di" })).rejects.toThrow('holds no "di"');
    await expect(user.keep.get(tree, "", { path: "top.txt" })).rejects.toThrow("name a destination");
    expect(readdirSync(root)).toEqual([]);
  });

  it.each(["other size", "bad"])("replaces a file that differs (%j) only with force", async (mine) => {
    const root = makeTree({ "dir/a.txt": mine, unrelated: "stays" });
    await expect(user.keep.get(tree, root)).rejects.toThrow(/a\.txt" exists and differs/);
    expect(read(root, "dir/a.txt")).toBe(mine);
    await user.keep.get(tree, root, { force: true });
    expect(await digestTree(root)).toEqual(await digestTree(makeTree({ ...FILES, unrelated: "stays" })));
  });

  it("fetches only the block that differs when it replaces a large file", async () => {
    const root = makeTree({ large: Buffer.from(LARGE).fill("x", 5 * MIB, 5 * MIB + 9) });
    expect(await user.keep.get(large, root, { force: true })).toEqual({
      files: 1,
      bytes: 8 * MIB,
      reusedBytes: 7 * MIB,
    });
    expect(await digestTree(root)).toEqual(await digestTree(makeTree({ large: LARGE })));
  });

  it.each([0o600, 0o755])("keeps the mode of a file that it replaces (%#)", async (mode) => {
    const root = makeTree({ "top.txt": "mine" });
    chmodSync(join(root, "top.txt"), mode);
    await user.keep.get(tree, root, { force: true });
    expect([read(root, "top.txt"), statSync(join(root, "top.txt")).mode & 0o777]).toEqual(["top", mode]);
  });

  it("leaves holes where a file has long runs of zeros", async () => {
    const sparse = Buffer.alloc(8 * MIB).fill("data", 3 * MIB, 3 * MIB + 100);
    const root = scratchFolder();
    await user.keep.get(await storeInParts([sparse]), root);
    expect(readFileSync(join(root, "large")).equals(sparse)).toBe(true);
    expect(statSync(join(root, "large")).blocks * 512).toBeLessThan(MIB);
  });

  it("never writes through a link in its destination", async () => {
    const outside = makeTree({ "a.txt": "out", "top.txt": "out" });
    const before = await digestTree(outside);
    const root = makeTree({ "dir/": "" });
    symlinkSync(outside, join(root, "dir/sub"));
    await expect(user.keep.get(tree, root, { force: true })).rejects.toThrow(/sub" is a symbolic link/);
    rmSync(join(root, "dir/sub"));
    symlinkSync(join(outside, "top.txt"), join(root, "top.txt"));
    linkSync(join(outside, "a.txt"), join(root, "dir/a.txt"));
    await user.keep.get(tree, root, { force: true });
    expect(await digestTree(root)).toEqual(await digestTree(makeTree(FILES)));
    expect(await digestTree(outside)).toEqual(before);
  });

  it("never puts a file in the place of a pipe or a device that is its destination", async () => {
    const pipe = join(scratchFolder(), "pipe");
    execFileSync("mkfifo", [pipe]);
    await expect(user.keep.get(tree, pipe, { path: "top.txt", force: true })).rejects.toThrow("give - to write");
    expect(statSync(pipe).isFIFO()).toBe(true);
  });

  it("refuses a name that no file can have", async () => {
    const { uuid } = await user.keep.collections.create({
      manifest_text: `. ${await user.keep.putBlock("x")} 0:1:a\\000b\n`,
    });
    await expect(user.keep.get(uuid, scratchFolder())).rejects.toThrow("holds a NUL");
  });

  it("survives one corrupt replica, and leaves no file under its name if all are", async () => {
    const uuid = await storeInParts([noise(MIB, "sound"), noise(MIB, "rots")]);
    const replicas = user.blockFiles().filter((path) => path.endsWith(BlockId.of(noise(MIB, "rots"), "sha256").hex));
    for (const [rotten, sound] of [replicas, replicas.toReversed()]) {
      writeFileSync(sound, noise(MIB, "rots"));
      writeFileSync(rotten, noise(MIB, "rotten"));
      expect((await user.keep.readFile(uuid, "large", { start: MIB })).equals(noise(MIB, "rots"))).toBe(true);
    }
    writeFileSync(replicas[0], noise(MIB, "rotten"));
    const root = scratchFolder();
    await expect(user.keep.get(uuid, root)).rejects.toThrow("can't read block");
    expect(existsSync(join(root, "large"))).toBe(false);
  });
});

describe("an interrupted get", () => {
  async function interrupted() {
    const root = scratchFolder();
    await expect(user.keep.get(large, root, stopAfter(4 * MIB))).rejects.toThrow("stopped");
    expect(readdirSync(root)).toEqual([expect.stringMatching(/^\.keepsweep-\w+\.part$/)]);
    return { root, partial: join(root, readdirSync(root)[0]) };
  }

  it("leaves only a partial file, and reuses its sound blocks when it is run again", async () => {
    const { root, partial } = await interrupted();
    writeFileSync(partial, "damage", { flag: "r+" });
    expect((await user.keep.get(large, root)).reusedBytes).toBeGreaterThanOrEqual(3 * MIB);
    expect(await digestTree(root)).toEqual(await digestTree(makeTree({ large: LARGE })));
  });

  it.each([symlinkSync, linkSync])("doesn't take a link for its partial file (%#)", async (link) => {
    const { root, partial } = await interrupted();
    const outside = makeTree({ file: "out" });
    rmSync(partial);
    link(join(outside, "file"), partial);
    await user.keep.get(large, root);
    expect([read(outside, "file"), statSync(join(root, "large")).size]).toEqual(["out", 8 * MIB]);
  });

  it("leaves finished files alone", async () => {
    const root = makeTree(FILES);
    const { ino } = statSync(join(root, "top.txt"));
    expect(await user.keep.get(tree, root)).toEqual({ files: 4, bytes: 9, reusedBytes: 9 });
    expect(statSync(join(root, "top.txt")).ino).toBe(ino);
  });
});

describe("a read that outlasts its signatures", () => {
  async function readSlowly(uuid: string, meanwhile: () => Promise<unknown>) {
    const chunks = [];
    const output = new Writable({
      write: (chunk, _, done) =>
        chunks.push(chunk) === 1
          ? meanwhile()
              .then(user.outlastSignatures)
              .then(() => done())
          : done(),
    });
    await user.keep.pipeFile(uuid, "large", output);
    return Buffer.concat(chunks);
  }

  it("gets new ones, for the content that it began with", async () => {
    const parts = [noise(MIB, "first"), noise(MIB, "second"), noise(MIB, "third")];
    const uuid = await storeInParts(parts);
    const found = await readSlowly(uuid, () => user.keep.put({ name: "large", content: "new" }, { update: uuid }));
    expect(found.equals(Buffer.concat(parts))).toBe(true);
  });

  it("says so if the collection has been trashed meanwhile", async () => {
    const uuid = await storeInParts([noise(MIB, "fourth"), noise(MIB, "fifth"), noise(MIB, "sixth")]);
    await expect(readSlowly(uuid, () => user.keep.collections.trash(uuid))).rejects.toThrow(
      "trashed while it was being read",
    );
  });
});
