import { createHash } from "node:crypto";
import { expect, it } from "vitest";
import { BlockGroups, NONE } from "../../src/balancer/plan/block-groups.js";

const groups = new BlockGroups();

it.each([
  [4, 150_000],
  [8, 300],
  [8, 140_000],
])("groups digests of %i words as a Map does, in a shard of %i records", (digestWords, count) => {
  const stride = digestWords + 4;
  const digests = createHash("shake128", { outputLength: 4 * digestWords * count }).digest();
  const shard = new Int32Array(count * stride);
  const expected = new Map<string, number[]>();
  for (let number = 0; number < count; number++) {
    const block = digests.readUInt32LE(4 * number) % (count >> 1);
    const digest = Array.from({ length: digestWords }, (_, word) =>
      digests.readInt32LE(4 * (block * digestWords + word)),
    );
    shard.set([...digest, number, number, number, number], number * stride);
    const key = digest.join();
    expected.set(key, [...(expected.get(key) ?? []), number]);
  }

  groups.group(shard, digestWords);
  const found = Array.from(groups.places, (place) => {
    const rests = [];
    for (let at = place; at !== NONE; at = groups.next(at))
      rests.push(groups.records.subarray(at + digestWords, at + stride));
    return `${groups.records.subarray(place, place + digestWords)}: ${rests.sort((a, b) => a[0] - b[0])}`;
  });
  const plainly = Array.from(
    expected,
    ([digest, numbers]) => `${digest}: ${numbers.map((one) => [one, one, one, one])}`,
  );
  expect(found.sort().join("\n") === plainly.sort().join("\n")).toBe(true);
});
