import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { setImmediate } from "node:timers/promises";
import { build } from "esbuild";
import { describe, expect, it } from "vitest";
import { BucketVolume } from "../../../src/keepstore/volumes/s3/bucket-volume.js";
import { MemoryBucket } from "../../support/memory-bucket.js";
import { block, quietRuntime, store, textOf } from "../../support/volumes.js";
import { History } from "./s3-history.js";

const SEEDS = Number(process.env.KEEPSWEEP_TEST_SEEDS ?? 1500);

async function search(Volume, scenario: string, first: number, count: number) {
  const seen = new Set();
  for (let seed = first; seed < first + count; seed++) {
    const history = await new History(Volume, seed)[scenario]();
    if (history.violation) return { seen, failure: `${history.violation}, seed ${seed}:\n${history.trace.join("\n")}` };
    for (const event of history.seen) seen.add(event);
  }
  return { seen };
}

/** The volume's real source, with one guard cut out. */
async function without(guard: RegExp, replacement: string) {
  let cuts = 0;
  const cut = async ({ path }) => {
    const source = await readFile(path, "utf8");
    if (guard.test(source)) cuts++;
    return { contents: source.replace(guard, replacement), loader: "ts" };
  };
  const { outputFiles } = await build({
    entryPoints: ["src/keepstore/volumes/s3/bucket-volume.ts"],
    bundle: true,
    write: false,
    platform: "node",
    plugins: [{ name: "cut", setup: (bundler) => bundler.onLoad({ filter: /s3[\\/](replica|timing)\.ts$/ }, cut) }],
  });
  expect(cuts, `${guard} must match one file`).toBe(1);
  const module = { exports: {} };
  new Function("module", "require", outputFiles[0].text)(module, createRequire(import.meta.url));
  return module.exports.BucketVolume;
}

describe("keepstores that share a bucket", () => {
  it("lose no promised block, however writes, trashing and deletion interleave", { timeout: SEEDS * 80 }, async () => {
    const { failure, seen } = await search(BucketVolume, "collect", 0, SEEDS);
    expect(failure).toBeUndefined();
    expect([...seen]).toEqual(
      expect.arrayContaining([
        "a promised block was in the trash alone",
        "trash trashed",
        "trash changed",
        "trash failed",
        "delete true",
        "delete gave up",
        "untrash true",
        "touch false",
      ]),
    );
  });

  it("lose no repair that races the setting aside of the corrupt copy", async () => {
    const { failure, seen } = await search(BucketVolume, "repair", 0, 1000);
    expect(failure).toBeUndefined();
    expect(seen).toContain("a promised block was in the trash alone");
  });

  // The seed is the first that fails without the guard. If a change moves it, the search goes on from there.
  it.each([
    ["a reader restores what lost a race", /&& !this.timing.lostRace\(trashed, recent\)/, "", "collect", 1],
    ["a writer looks after its stamp", /return \(await this.stat\(\)\) !== undefined;/, "return true;", "collect", 21],
    ["a trasher checks after its copy", /if \(lateRefusal\)/, "if (false)", "collect", 321],
    ["the bucket's clock judges age", /if \(earlyMs <= 0\) return undefined/, "return undefined", "collect", 152],
    ["the bucket's clock judges the deadline", /if \(earlyMs <= 0\) return trashed/, "return trashed", "collect", 29],
    ["a trasher gives up when it is late", /this.keys.data, inTime/, "this.keys.data", "collect", 49],
    ["a deleter gives up when it is late", /this.keys.trash, inTime/, "this.keys.trash", "collect", 3965],
    ["a deleter restores what lost a race", /if \(this.timing.lostRace\(trashed, recent\) \|\|/, "if (", "collect", 76],
    ["a deleter renews a live block", /await this.bucket.put\(this.keys.recent\);(?=\s+\} else)/, "", "collect", 848],
    [
      "a deleter looks at the copy again",
      /if \(!\(await this.#dueCopy\(deadlineMs\)\)\)/,
      "if (false)",
      "collect",
      1122,
    ],
    ["a repair leaves a spare copy", /await this.bucket.put\(this.keys.trash, upload\)/, "", "repair", 4],
    ["a corrupt copy is checked again", /if \(!\(await unchanged\(\)\)\) return/, "if (false) return", "repair", 32],
  ])("would lose a block but that %s", async (_guard, source, replacement, scenario, seed) => {
    const { failure } = await search(await without(source, replacement), scenario, seed, 20_000);
    expect(failure).toMatch(/^(a promised block was lost|a reader missed a promised block|trash was deleted early)/);
  });
});

/** A trashed block whose deadline has come, and keepstores that stop before a chosen request until they are let go. */
async function dueBlock(Volume) {
  let nowMs = 0;
  const now = () => nowMs;
  const bucket = new MemoryBucket(now);
  const settings = { blobSigningTtlMs: 60_000, blobTrashLifetimeMs: 60_000, raceWindowMs: 1000, prefixLength: 0 };
  const open = (network?) => new Volume(bucket.connect(network), settings, { ...quietRuntime, clock: { uptime: now } });
  const [volume, foo] = [open(), block("foo")];
  const replica = await store(volume, foo);
  nowMs += 100_000;
  await volume.trash([replica], nowMs + 60_000);
  nowMs += 100_000;
  const [due] = await volume.findTrashed(foo.id);

  async function stopBefore(request: string, work) {
    let goOn: () => void;
    const gate = new Promise<void>((resolve) => {
      goOn = resolve;
    });
    const done = work(
      open(async ({ method, key }, apply) => {
        if (`${method} ${key.replace(foo.id.hex, "KEY")}` === request) await gate;
        return apply();
      }),
    );
    await setImmediate();
    return () => {
      goOn();
      return done;
    };
  }
  return { bucket, volume, foo, replica, due, stopBefore };
}

describe("interleavings too rare for the seeds to find", () => {
  it("a reader finds a block that is restored, and its trash copy deleted, between two of its requests", async () => {
    async function read(Volume) {
      const { bucket, volume, foo, due, stopBefore } = await dueBlock(Volume);
      bucket.store(`recent/${foo.id.hex}`, Buffer.alloc(0));
      const reader = await stopBefore("head trash/KEY", (slow) => textOf(slow, foo.id));
      await volume.stat(foo.id);
      expect(await volume.deleteTrashed(due, 0)).toBe(true);
      return reader();
    }
    expect(await read(BucketVolume)).toBe("foo");
    expect(await read(await without(/const restored = recent &&/, "const restored = undefined &&"))).toBeUndefined();
  });

  it("a write survives a trashing between its two requests, and a late delete of the old trash copy", async () => {
    async function write(Volume) {
      const { volume, foo, replica, due, stopBefore } = await dueBlock(Volume);
      const deleter = await stopBefore("delete trash/KEY", (slow) => slow.deleteTrashed(due, Number.MAX_VALUE));
      const writer = await stopBefore("put recent/KEY", (slow) => store(slow, foo));
      const trasher = await stopBefore("delete KEY", (slow) => slow.trash([replica], due.deadlineMs));
      for (const finish of [writer, deleter, trasher]) await finish();
      return textOf(volume, foo.id);
    }
    expect(await write(BucketVolume)).toBe("foo");
    expect(
      await write(await without(/Math.max\(data.modifiedMs, .*\)/, "(recent ?? data).modifiedMs")),
    ).toBeUndefined();
  });
});
