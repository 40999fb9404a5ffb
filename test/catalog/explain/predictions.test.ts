import fc from "fast-check";
import { expect, it } from "vitest";
import { BlockId } from "../../../src/format/block/block-id.js";
import { startSite } from "./site.js";

const contents = fc.uniqueArray(fc.integer({ min: 1, max: 14 }), { minLength: 1, maxLength: 4 });
const collection = fc.record({
  first: contents,
  second: fc.option(contents),
  keepsVersion: fc.boolean(),
  replication: fc.integer({ min: 1, max: 3 }),
  hash: fc.constantFrom("md5", "md5", "sha256"),
  deleted: fc.boolean(),
});
const world = fc.record({
  collections: fc.array(collection, { minLength: 3, maxLength: 6, size: "max" }),
  trashLifetime: fc.constantFrom("0", "6h"),
  rewritten: contents,
});
const blockOf = (number: number) => String(number).padEnd(10 * number, ".");

it("frees predicts the bytes that the collector deletes, and each goes within the times that why gave", async () => {
  let deletions = 0;
  const check = fc.asyncProperty(world, async ({ collections, trashLifetime, rewritten }) => {
    const site = await startSite({ BlobTrashLifetime: trashLifetime, PreserveVersionIfIdle: "-1" }, 3);
    try {
      const { root, clock } = site;
      const doomed: string[] = [];
      for (const [at, { first, second, keepsVersion, replication, hash, deleted }] of collections.entries()) {
        const uuid = await site.store(root, first.map(blockOf), { replication_desired: replication }, { hash });
        const manifest_text = second && (await site.manifest(root, second.map(blockOf), { hash }));
        if (manifest_text) await root.update(uuid, { manifest_text, preserve_version: keepsVersion });
        if (deleted || at === 0) doomed.push(uuid);
      }
      // Replicas settle and earlier garbage goes, so that only the delete changes anything afterwards.
      for (const amount of ["1h", "12h", "12h", "7h"]) await site.tick(amount);
      const before = site.onDisk();
      for (const hex of [...before.keys()].filter((key) => rewritten.includes(before.get(key) / 10))) {
        await site.send(Number(hex[0]), "TOUCH", `/${BlockId.fromHex(hex.slice(2))}`);
      }

      const predicted = await site.frees(doomed);
      for (const uuid of doomed) await root.trash(uuid);
      const promises = new Map();
      for (const key of before.keys()) promises.set(key, await site.why(BlockId.fromHex(key.slice(2)).name));

      const goneAt = new Map<string, number>();
      for (let ticks = 0; ticks < 17; ticks++) {
        await site.tick();
        const left = site.onDisk();
        for (const key of before.keys()) if (!left.has(key) && !goneAt.has(key)) goneAt.set(key, clock.now());
      }
      const left = new Set([...site.onDisk().keys()].map((key) => key.slice(2)));
      const freed = [...goneAt].filter(([key]) => !left.has(key.slice(2)));
      const surplus = [...goneAt].filter(([key]) => left.has(key.slice(2)));
      const bytesOf = (files) => files.reduce((sum, [key]) => sum + before.get(key), 0);
      expect(predicted.freed_bytes).toBe(bytesOf(freed) + bytesOf(surplus));
      expect(predicted.surplus_bytes).toBe(bytesOf(surplus));
      for (const [key, at] of freed) {
        for (const { earliest, latest } of [promises.get(key), predicted]) {
          expect(at).toBeGreaterThanOrEqual(Date.parse(earliest));
          expect(at).toBeLessThanOrEqual(Date.parse(latest));
        }
      }
      for (const [key, why] of promises) expect(why.earliest === null).toBe(left.has(key.slice(2)));
      deletions += freed.length;
    } finally {
      await site.stop();
    }
  });
  await fc.assert(check, { seed: 8, numRuns: Number(process.env.PROPERTY_RUNS ?? 4), endOnFailure: true });
  expect(deletions).toBeGreaterThan(20);
}, 300_000);
