import { hash } from "node:crypto";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { BlockId } from "../../src/format/block/block-id.js";
import { bytePath, escapeName, unescapeName } from "../../src/format/manifest/path.js";
import { readTree } from "../../src/format/manifest/tree.js";
import { writeManifest } from "../../src/format/manifest/writer.js";
import { damaged, fuzz, SEEDED } from "./fuzzing.js";
import { summarizeManifest } from "./summary.js";

const CONTENT = new Map(
  ["foo", "barbaz", ""].flatMap((text) => ["md5", "sha256"].map((kind) => [BlockId.of(text, kind).name, text])),
);
const [FOO, , , BARBAZ, EMPTY] = [...CONTENT].map(([name, text]) => `${name}+${text.length}`);
const SIGNATURE = `+A${"0123456789".repeat(4)}@7fffffff`;
const SAMPLES = [
  `. ${FOO}${SIGNATURE} ${BARBAZ} 0:3:a 2:5:b\\040c 0:0:empty 8:1:a\n./d/é ${EMPTY} 0:0:\\056\n`,
  `./x ${BARBAZ}+Zone ${EMPTY} ${FOO} 1:7:y/z 0:1:\\377\n./x/y ${FOO} 0:3:z\n`,
];

function contents(manifest: string) {
  const read = ({ locator, offset, size }) =>
    (CONTENT.get(locator.id.name) ?? "?").padEnd(locator.size, "?").substr(offset, size);
  return Object.fromEntries(
    [...readTree(manifest).files].map(([path, file]) => [path, file.extents.map(read).join("")]),
  );
}

describe("a manifest", () => {
  it("joins a file's segments, across blocks and streams", () => {
    expect(contents(SAMPLES[0])).toEqual({ a: "fooz", "b c": "obarb", empty: "" });
    expect(contents(SAMPLES[1])).toEqual({ "x/y/z": "arbazfofoo", "x/\xff": "b" });
    expect([...readTree(SAMPLES[0]).folders]).toEqual([bytePath("d/é")]);
  });

  it("has a portable data hash that ignores hints", () => {
    const bare = SAMPLES[0].replace(SIGNATURE, "");
    const portableDataHash = `${hash("md5", bare)}+${Buffer.byteLength(bare)}`;
    expect(summarizeManifest(SAMPLES[0])).toEqual({ portableDataHash, fileCount: 3, fileSizeTotal: 9 });
  });

  it.each([
    [`. ${FOO} 0:3:a`, "must end with a newline"],
    [`. ${FOO} 0:3:a\r\n`, "carriage return"],
    [`\ufeff. ${FOO} 0:3:a\n`, "byte-order mark"],
    [`. ${FOO} 0:3:a\n\n`, "line 2: it is blank"],
    [`. ${FOO}\n`, "at least one locator and one"],
    [". 0:0:a\n", "needs a locator"],
    [`. ${FOO} 1:3:a\n`, "reaches past its 3 bytes"],
    [`. ${FOO} 0:3:../a\n`, '".." part'],
    [`. ${FOO} 0:3:\\056\\056\\057a\n`, '".." part'],
    [`. ${FOO} 0:3:/a\n`, "has an empty"],
    [`./.. ${FOO} 0:3:a\n`, "stream name"],
    [`. ${FOO} 0:3:a\\b\n`, "backslashes written"],
    [`. ${FOO} 0:3:\ud800\n`, "must be UTF-8"],
    [`. ${FOO} 0:3:a\n./a ${FOO} 0:3:b\n`, "both a file and a folder"],
    [`. ${FOO.replace("+3", "+67108865")} 0:3:a\n`, "at most 64 MiB"],
    [`. ${EMPTY.replace("+0", "+3")} 0:3:a\n`, "can't have the size 3"],
    [`. ${FOO} 0:3:${"a".repeat(4097)}\n`, "over 4096 bytes"],
    [`./${"a".repeat(4097)} ${EMPTY} 0:0:.\n`, "over 4096 bytes"],
  ])("is refused with the reason (%#)", (manifest, reason) => {
    expect(() => summarizeManifest(manifest)).toThrow(reason);
  });

  it("is refused, or names only paths inside the collection and survives being written again", () => {
    fuzz(damaged(SAMPLES, " \n:/.\\+0159"), summarizeManifest, (summary, text) => {
      const tree = readTree(text);
      const parts = [...tree.files.keys(), ...tree.folders].flatMap((path) => path.split("/"));
      expect(parts.filter((part) => ["", ".", ".."].includes(part))).toEqual([]);
      const rewritten = writeManifest(tree);
      expect(contents(rewritten)).toEqual(contents(text));
      expect(summarizeManifest(rewritten)).toMatchObject({
        fileCount: tree.files.size,
        fileSizeTotal: summary.fileSizeTotal,
      });
    });
  });

  it("is written with one sorted stream for each folder, and each block once in it", () => {
    const tree = readTree(`./e ${EMPTY} 0:0:.\n. ${FOO} ${BARBAZ} ${FOO} 0:9:b 9:3:a 0:0:d/none\n`);
    expect(writeManifest(tree)).toBe(`. ${FOO} ${BARBAZ} 0:3:a 0:9:b\n./d ${EMPTY} 0:0:none\n./e ${EMPTY} 0:0:\\056\n`);
  });
});

describe("a name", () => {
  it("keeps UTF-8 as it is, and escapes what would break a manifest", () => {
    expect(escapeName(bytePath("é😀 a:b\\c\n"))).toBe("é😀\\040a\\072b\\134c\\012");
    expect(escapeName(bytePath(Buffer.from([0xc3, 0xa9, 0xff])))).toBe("\\303\\251\\377");
  });

  it("survives whatever its bytes", () => {
    const text = fc.string({ unit: "binary", minLength: 1 }).map((name) => bytePath(name));
    const bytes = fc.uint8Array({ minLength: 1 }).map((name) => bytePath(Buffer.from(name)));
    const property = fc.property(fc.oneof(text, bytes), (name) => {
      const spelled = Buffer.from(escapeName(name)).toString();
      expect(spelled).not.toMatch(/[ \n:]/);
      expect(unescapeName(spelled)).toBe(name);
    });
    fc.assert(property, SEEDED);
  });
});
