import { randomBytes } from "node:crypto";
import fc from "fast-check";
import { afterEach, beforeEach, describe, expect, it } from "vitest";
import { collect } from "../../src/base/pacing.js";
import { type Backend, EVERY_KEY, LONG_VALUE_BYTES, SCAN_BATCH_BYTES } from "../../src/catalog/stores/backend.js";
import { openBackend } from "../../src/catalog/stores/open.js";
import { Store } from "../../src/catalog/stores/store.js";
import { jsonTable } from "../../src/catalog/stores/table.js";
import { testConfig, testRuntime } from "../support/config.js";
import { STORES, usePostgres } from "../support/stores.js";

const postgres = usePostgres();
const byBytes = (a: string, b: string) => Buffer.compare(Buffer.from(a), Buffer.from(b));

describe.each(STORES)("the %s backend", (kind) => {
  let backend: Backend;
  let open: () => Promise<Backend>;
  beforeEach(async () => {
    const runtime = testRuntime(testConfig(await postgres.settingsFor(kind)));
    open = () => openBackend(runtime);
    backend = await open();
  });
  afterEach(() => backend.close());

  const set = (values: Record<string, string | Buffer | undefined>) =>
    backend.transact(
      async () => new Map(Object.entries(values).map(([key, v]) => [key, v === undefined ? v : Buffer.from(v)])),
    );
  async function reading(work) {
    const snapshot = await backend.snapshot();
    return work(snapshot).finally(snapshot.close);
  }
  const texts = async (entries, ...keys: string[]) => (await entries.getMany(keys)).map((value) => value?.toString());
  const get = (...keys: string[]) => reading((snapshot) => texts(snapshot, ...keys));
  const batches = (range = {}) =>
    reading((snapshot) => collect(snapshot.scan({ ...EVERY_KEY, batchSize: 3, ...range })));

  it("gives values in the order asked, and tells an empty value from none", async () => {
    await set({ a: "1", b: "", "c\0é😀": "3", d: "4" });
    await set({ d: undefined, never: undefined });
    expect(await get("c\0é😀", "d", "b", "a", "a")).toEqual(["3", undefined, "", "1", "1"]);
    expect(await get()).toEqual([]);
  });

  it("gives back a long value whole, when asked for it and in a scan", async () => {
    const long = Buffer.concat([randomBytes(100_001), Buffer.alloc(LONG_VALUE_BYTES, "0123456")]);
    await set({ a: long, b: "", c: "1" });
    const got = await reading((snapshot) => snapshot.getMany(["a", "b", "c"]));
    for (const [a, ...rest] of [got, (await batches()).flat().map(([, value]) => value)]) {
      expect([long.equals(a), ...rest.map(String)]).toEqual([true, "", "1"]);
    }
  });

  it("keeps what was committed when it is opened again", async () => {
    await set({ a: "1" });
    await backend.close();
    backend = await open();
    expect(await get("a")).toEqual(["1"]);
  });

  it("scans any range in the order of UTF-8 bytes, either way", async () => {
    const key = fc.string({
      unit: fc.constantFrom("\0", "a", "B", "é", "\uffff", "😀", "\\"),
      minLength: 1,
      maxLength: 3,
    });
    const keys = [...new Set(fc.sample(key, { seed: 1, numRuns: 120 }))].sort(byBytes);
    await set(Object.fromEntries(keys.map((one) => [one, one])));
    const property = fc.asyncProperty(
      key,
      key,
      fc.boolean(),
      fc.integer({ min: 1, max: 40 }),
      async (gte, lt, reverse, batchSize) => {
        const wanted = keys.filter((one) => byBytes(one, gte) >= 0 && byBytes(one, lt) < 0);
        const found = await batches({ gte, lt, reverse, batchSize });
        expect(found.flat()).toEqual((reverse ? wanted.reverse() : wanted).map((one) => [one, Buffer.from(one)]));
        expect(found.every((batch) => batch.length >= 1 && batch.length <= batchSize)).toBe(true);
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 60 });
  });

  it.each([false, true])(
    "bounds a batch in bytes, and still gives every large value (reverse: %s)",
    async (reverse) => {
      const values = Object.fromEntries([..."abcde"].map((key) => [key, randomBytes(SCAN_BATCH_BYTES * 0.6 + 0.4)]));
      await set(values);
      const found = await batches({ batchSize: 100, reverse });
      expect(found.map((batch) => batch.length)).toEqual([2, 2, 1]);
      expect(found.flat().every(([key, value]) => value.equals(values[key]))).toBe(true);
    },
  );

  it("shows a snapshot nothing that is committed after it is taken, even before its first read", async () => {
    await set({ a: "1", b: "1" });
    await reading(async (snapshot) => {
      await set({ a: "2", b: undefined, c: "2" });
      expect(await texts(snapshot, "a", "b", "c")).toEqual(["1", "1", undefined]);
      expect((await collect(snapshot.scan({ ...EVERY_KEY, batchSize: 1 }))).flat().map(([key]) => key)).toEqual([
        "a",
        "b",
      ]);
    });
  });

  it("refuses to read a snapshot that was closed", async () => {
    const snapshot = await backend.snapshot();
    await snapshot.close();
    await expect(snapshot.getMany(["a"])).rejects.toThrow();
  });

  it("runs transactions one at a time", async () => {
    const increment = () =>
      backend.transact(
        async (entries) => new Map([["n", Buffer.from(`${Number((await texts(entries, "n"))[0] ?? 0) + 1}`)]]),
      );
    await Promise.all(Array.from({ length: 50 }, increment));
    expect(await get("n")).toEqual(["50"]);
  });

  it("runs one job of a name at a time, and frees the name even if the job throws", async () => {
    const nothing = async () => {};
    const failing = backend.exclusively("sweep", async () => {
      expect([await backend.exclusively("sweep", nothing), await backend.exclusively("other", nothing)]).toEqual([
        false,
        true,
      ]);
      throw new Error("job failed");
    });
    await expect(failing).rejects.toThrow("job failed");
    expect(await backend.exclusively("sweep", nothing)).toBe(true);
  });

  describe("under tables", () => {
    const pets = jsonTable<{ name: string; age: number }>("pets", (pet) => pet.name).indexedBy({
      age: (pet) => [pet.age],
    });

    it("changes nothing if a transaction throws, and goes on working", async () => {
      const store = await Store.open(backend);
      const failing = store.write(async (transaction) => {
        await transaction.put(pets, { name: "rex", age: 1 });
        throw new Error("changed my mind");
      });
      await expect(failing).rejects.toThrow("changed my mind");
      expect(await store.write((transaction) => transaction.all(pets))).toEqual([]);
    });

    it("keeps indexes in step, and shows a transaction its own changes", async () => {
      const store = await Store.open(backend);
      const model = new Map();
      const step = fc.record({ name: fc.constantFrom(..."abcdefgh"), age: fc.option(fc.nat(12)) });
      for (const steps of fc.sample(fc.array(step, { maxLength: 6 }), { seed: 2, numRuns: 40 })) {
        await store.write(async (transaction) => {
          for (const pet of steps) {
            await (pet.age === null ? transaction.delete(pets, pet.name) : transaction.put(pets, pet));
            model.set(pet.name, pet);
          }
          const wanted = [...model.values()]
            .filter(({ age }) => age >= 2)
            .sort((a, b) => a.age - b.age || byBytes(a.name, b.name));
          expect(await transaction.all(pets, { index: "age", from: 2 })).toEqual(wanted);
          expect(await transaction.all(pets, { index: "age", from: 2, reverse: true, limit: 2 })).toEqual(
            wanted.reverse().slice(0, 2),
          );
        });
      }
    });

    it("refuses a catalog of a newer format", async () => {
      await set({ format: '{"format": 999}' });
      await expect(Store.open(backend)).rejects.toThrow(/format 999.*upgrade Keepsweep/);
    });
  });
});
