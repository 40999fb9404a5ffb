import fc from "fast-check";
import { expect, it } from "vitest";
import { entriesIn, readContents, textOf } from "../../src/console/collections/file-list.js";
import { bytePath, escapeName, pathText } from "../../src/format/manifest/path.js";
import { readTree } from "../../src/format/manifest/tree.js";

const BLOCK = "acbd18db4cc2f85cedef654fccc4a4d8+3";

const name = fc
  .oneof(
    fc.string({ unit: "binary", maxLength: 4 }),
    fc.constantFrom("a", "a b", "1:2:c", "\\040", "\u2028"),
    fc.uint8Array({ maxLength: 4 }).map(Buffer.from),
  )
  .map((given) => bytePath(given))
  .filter((path) => !/^\.{0,2}$|\//.test(path));
const path = fc.array(name, { minLength: 1, maxLength: 2 }).map((parts) => parts.map(escapeName).join("/"));
const segment = fc.tuple(fc.nat(3), path).map(([size, spelled]) => `0:${size}:${spelled}`);
const stream = fc
  .tuple(fc.option(path), fc.array(segment, { minLength: 1, maxLength: 5 }))
  .map(([folder, segments]) => `${folder === null ? "." : `./${folder}`} ${BLOCK} ${segments.join(" ")}\n`);

it("finds the same names and sizes as the client's reader", () => {
  fc.assert(
    fc.property(fc.array(stream, { maxLength: 4 }), (streams) => {
      const files = [...readTree(streams.join("")).files.values()];
      expect([...readContents(streams.join("")).files]).toEqual(files.map((file) => [file.path, file.size]));
      for (const file of files) expect(textOf(file.path)).toBe(pathText(file.path));
    }),
    { seed: 8, numRuns: 300 },
  );
});

it("lists folders first, with their totals, and empty ones too", () => {
  const contents = readContents(
    `. ${BLOCK} 0:1:a 0:2:b/c 0:3:b/d/e\n./z d41d8cd98f00b204e9800998ecf8427e+0 0:0:\\056\n`,
  );
  expect(entriesIn(contents, "")).toEqual([
    { path: "b/", isFolder: true, size: 5, files: 2 },
    { path: "z/", isFolder: true, size: 0, files: 0 },
    { path: "a", isFolder: false, size: 1, files: 1 },
  ]);
  expect(entriesIn(contents, "b/").map((entry) => entry.path)).toEqual(["b/d/", "b/c"]);
  expect([entriesIn(contents, "z/"), [...contents.blocks]]).toEqual([[], [BLOCK]]);
});
