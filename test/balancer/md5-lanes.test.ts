import { hash } from "node:crypto";
import { expect, it } from "vitest";
import { assembleMd5Lanes } from "../../src/balancer/plan/md5-lanes.js";
import { Ranking } from "../../src/balancer/plan/ranking.js";
import { BlockId, HASH_NAMES } from "../../src/format/block-id.js";

it("assembles its SIMD code", () => {
  expect(assembleMd5Lanes()?.compress).toBeTypeOf("function");
});

it("weighs as the library does, for any number of servers, also when rankings take turns", () => {
  const cases = HASH_NAMES.flatMap((name) =>
    [1, 3, 4, 5, 9].map((count) => {
      const keys = Array.from({ length: count }, (_, at) => hash("md5", `${count} ${at}`).slice(0, 15));
      return { name, keys, ranking: new Ranking(name, keys) };
    }),
  );
  for (let block = 0; block < 50; block++) {
    for (const { name, keys, ranking } of cases) {
      const id = BlockId.of(String(block), name);
      const expected = keys.map((key) => hash("md5", id.name + key, "buffer").readUInt32BE(0));
      expect([...ranking.weigh(new Int32Array(Uint8Array.from(id.digest).buffer), 0)]).toEqual(expected);
    }
  }
});
