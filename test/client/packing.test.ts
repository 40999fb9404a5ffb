import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { planBlocks } from "../../src/client/put/packing.js";

const MIB = 2 ** 20;
const file = (name, size) => ({ path: name, packingName: name, size });
/** Like node_modules: many folders, with a few small files each. */
const TREE = Array.from({ length: 3000 }, (_, at) =>
  file(`package-${at >> 2}/file-${at % 4}.js`, (at * 7919) % 20_000),
);

const blocksOf = (files) =>
  [...planBlocks(files)].map(({ pieces }) => pieces.map(({ file, size }) => `${file.path}:${size}`).join());

describe("packing", () => {
  it("puts the small files of many folders in one block", () => {
    expect(blocksOf(TREE).length).toBeGreaterThan(20);
    expect(blocksOf(TREE).length).toBeLessThan(60);
  });

  it("makes at most two new blocks when one small file is changed, added or removed", () => {
    const before = new Set(blocksOf(TREE));
    const property = fc.property(fc.nat(2999), fc.nat(MIB - 1), (at, size) => {
      const edits = [
        TREE.with(at, file(TREE[at].path, size)),
        TREE.toSpliced(at, 0, file("new", size)),
        TREE.toSpliced(at, 1),
      ];
      return edits.every((files) => blocksOf(files).filter((block) => !before.has(block)).length <= 2);
    });
    fc.assert(property, { seed: 7, numRuns: 25 });
  });

  it("gives a large file blocks of its own, without disturbing the pack around it", () => {
    const blocks = blocksOf([file("a", 1), file("large", 129 * MIB), file("z", 1)]);
    expect(blocks).toEqual([`large:${64 * MIB}`, `large:${64 * MIB}`, `large:${MIB}`, "a:1,z:1"]);
  });

  it("ends a pack by 9 MiB even if no name does", () => {
    const sizes = [...planBlocks(Array(100).fill(file("a", 500_000)))].map(({ size }) => size);
    expect(Math.max(...sizes)).toBe(8_500_000);
  });
});
