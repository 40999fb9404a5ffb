import fc from "fast-check";
import { expect, it } from "vitest";
import { chunkLength, USUAL_CHUNK_BYTES } from "../../src/client/snapshot/chunking.js";
import { chooseChunkBytes } from "../../src/client/snapshot/manifest.js";
import { MIB, noise } from "../support/trees.js";

function chunksOf(data: Buffer, mean: number): Buffer[] {
  const length = chunkLength(data.subarray(0, 2 * mean), mean);
  return length === 0 ? [] : [data.subarray(0, length), ...chunksOf(data.subarray(length), mean)];
}

it("cuts where every release has cut", () => {
  expect(chunksOf(noise(20 * MIB, "fixed"), USUAL_CHUNK_BYTES).map(({ length }) => length)).toMatchInlineSnapshot(`
    [
      3067751,
      3258288,
      2840636,
      3818025,
      4288481,
      3698339,
    ]
  `);
});

it("makes chunks of about the mean, from half of it to twice", () => {
  const lengths = chunksOf(noise(MIB, "mean"), 4096)
    .slice(0, -1)
    .map(({ length }) => length);
  expect([Math.min(...lengths) > 2048, Math.max(...lengths) <= 8192, Math.round(MIB / lengths.length / 1024)]).toEqual([
    true,
    true,
    4,
  ]);
  expect(chunkLength(Buffer.alloc(8192), 4096)).toBe(8192);
});

it("nearly always changes one chunk for a small insertion", () => {
  const data = noise(MIB / 4, "insertions");
  const before = new Set(chunksOf(data, 8192).map((chunk) => chunk.toString("latin1")));
  const changed = fc.sample(fc.noBias(fc.nat(data.length)), { seed: 1, numRuns: 100 }).map((at) => {
    const edited = Buffer.concat([data.subarray(0, at), Buffer.from("123456789"), data.subarray(at)]);
    return chunksOf(edited, 8192).filter((chunk) => !before.has(chunk.toString("latin1"))).length;
  });
  expect(changed.filter((count) => count === 1).length).toBeGreaterThan(95);
});

it("grows the chunks where the manifest would pass its limit", () => {
  const forTebibytes = (count: number) => chooseChunkBytes(10 * MIB, count * 2 ** 40) / MIB;
  expect([1, 2, 4, 25].map(forTebibytes)).toEqual([4, 8, 16, 32]);
  expect(() => forTebibytes(30)).toThrow("store them as several collections");
});
