import { hash } from "node:crypto";
import { expect, it } from "vitest";
import { assembleMd5Lanes } from "../../src/balancer/plan/md5-lanes.js";
import { Ranking } from "../../src/balancer/plan/ranking.js";
import { BlockId, HASH_NAMES } from "../../src/format/block/block-id.js";

it("assembles its SIMD code", () => {
  expect(assembleMd5Lanes()?.compress).toBeTypeOf("function");
});

it("weighs as the library does, for any number of servers, in any order, also when rankings take turns", () => {
  const cases = HASH_NAMES.flatMap((name) =>
    [1, 3, 4, 5, 9].map((count) => {
      const keys = Array.from({ length: count }, (_, at) => hash("md5", `${count} ${at}`).slice(0, 15));
      const ids = Array.from({ length: 50 }, (_, block) => BlockId.of(String(block), name));
      const records = new Int32Array(Uint8Array.from(Buffer.concat(ids.map(({ digest }) => digest))).buffer);
      const places = ids.map(({ digest }, at) => (at * digest.length) / 4);
      return { keys, ids, records, places, ranking: new Ranking(name, keys) };
    }),
  );
  for (const index of [...new Array(50).keys(), 48, 47, 3, 5, 9, 0]) {
    for (const { keys, ids, records, places, ranking } of cases) {
      const expected = keys.map((key) => hash("md5", ids[index].name + key, "buffer").readUInt32BE(0));
      expect([...ranking.weigh(records, places, index)]).toEqual(expected);
    }
  }
});
