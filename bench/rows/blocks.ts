import { createHash } from "node:crypto";
import { closeSync, fsyncSync, openSync, renameSync, rmSync, writevSync } from "node:fs";
import { join } from "node:path";
import { type HashName, MAX_BLOCK_BYTES } from "../../src/format/block/block-id.js";
import { type Bench, scratchFolder } from "../rig/bench.js";
import { Connection, removeBlocks, transfer } from "../rig/load.js";
import { type Figures, highest, interleave, median, printGoal, printTable, ratio, secondsOf } from "../rig/measure.js";
import { type Block, BlockMaker, makeBlockFolders } from "../rig/seeded.js";
import { type Keepstore, startArvadosKeepstore, startKeepstore } from "../rig/site.js";

const DISK = "plain write and sync";

async function keepstores(bench: Bench) {
  const all = {
    arvados: await startArvadosKeepstore(bench),
    unsynced: await startKeepstore(bench, { Keepsweep: { Fsync: false } }),
    synced: await startKeepstore(bench),
  };
  // As on any volume that has been in use for a while.
  for (const keepstore of Object.values(all)) if (keepstore) makeBlockFolders(keepstore.root);
  return all;
}

/** What a durable write costs at least: the data, a sync, a rename and a sync of the folder, one block at a time. */
async function writeAndSync(bench: Bench, blocks: Block[]) {
  const folder = scratchFolder(bench);
  const closeSynced = (file: number) => {
    fsyncSync(file);
    closeSync(file);
  };
  const seconds = await secondsOf(() => {
    for (const { hex, pieces } of blocks) {
      const file = openSync(join(folder, "draft"), "w");
      writevSync(file, pieces);
      closeSynced(file);
      renameSync(join(folder, "draft"), join(folder, hex));
      closeSynced(openSync(folder, "r"));
    }
  });
  rmSync(folder, { recursive: true });
  return seconds;
}

export async function large(bench: Bench) {
  const { arvados, unsynced, synced } = await keepstores(bench);
  const maker = new BlockMaker(bench.seed, MAX_BLOCK_BYTES);
  const count = 4 * bench.scaled(2);
  const rate = (seconds: number) => (count * maker.size) / 1e6 / seconds;
  const onServer = (keepstore: Keepstore, hash: HashName, methods: ("put" | "get")[]) => async () => {
    const figures: Figures = {};
    for (const clients of [1, 4]) {
      const blocks = maker.make(hash, count);
      for (const method of methods)
        figures[`${method.toUpperCase()} ×${clients}`] = rate(await transfer(keepstore, method, blocks, clients));
      removeBlocks(keepstore, blocks);
    }
    return { ...figures, "peak MiB": keepstore.program.usage().mib };
  };
  const hashing = (hash: HashName) => async () => ({
    baseline: count ** -1 * rate(await secondsOf(() => createHash(hash).update(maker.body).digest())),
  });
  const results = await interleave(bench.rounds(5), {
    Arvados: arvados && onServer(arvados, "md5", ["put", "get"]),
    MD5: onServer(unsynced, "md5", ["put", "get"]),
    "SHA-256": onServer(unsynced, "sha256", ["put", "get"]),
    "MD5, synced": onServer(synced, "md5", ["put"]),
    "SHA-256, synced": onServer(synced, "sha256", ["put"]),
    "MD5 on one core": hashing("md5"),
    "SHA-256 on one core": hashing("sha256"),
    [DISK]: async () => ({ baseline: rate(await writeAndSync(bench, maker.make("md5", count))) }),
  });
  printTable("64 MiB blocks, MB/s by clients", results);
  for (const [hash, least] of Object.entries({ MD5: 1, "SHA-256": 1.5 })) {
    for (const figure of ["GET ×1", "GET ×4", "PUT ×1", "PUT ×4"]) {
      const [ours, theirs] = [results[hash]?.[figure], results.Arvados?.[figure]];
      if (theirs) printGoal(`${hash} ${figure} / Arvados`, ratio(ours, theirs), { least });
      else printGoal(`${hash} ${figure} / one core's hash rate`, ratio(ours, results[`${hash} on one core`]?.baseline));
      const syncedRates = results[`${hash}, synced`]?.[figure];
      if (!syncedRates) continue;
      const bound = Math.min(theirs ? least * median(theirs) : median(ours), median(results[DISK]?.baseline));
      const what = `the lower of the disk's rate and ${theirs ? "the unsynced goal" : "the unsynced rate"}`;
      printGoal(`${hash} ${figure} synced / ${what}`, median(syncedRates) / bound, { least: 0.8 });
    }
  }
}

export async function small(bench: Bench) {
  const { arvados, unsynced, synced } = await keepstores(bench);
  const maker = new BlockMaker(bench.seed, 4096);
  const onServer = (keepstore: Keepstore, hash: HashName, count: number) => async () => {
    const blocks = maker.make(hash, count);
    const figures: Figures = {};
    for (const method of ["put", "get"] as const) {
      const before = keepstore.program.usage().cpu;
      figures[`${method.toUpperCase()}/s`] = count / (await transfer(keepstore, method, blocks, 16));
      figures[`CPU µs/${method.toUpperCase()}`] = (1e6 * (keepstore.program.usage().cpu - before)) / count;
    }
    removeBlocks(keepstore, blocks);
    return { ...figures, "peak MiB": keepstore.program.usage().mib };
  };
  const [many, few] = [bench.scaled(10_000), bench.scaled(2000)];
  const contenders = {
    Arvados: arvados && onServer(arvados, "md5", many),
    MD5: onServer(unsynced, "md5", many),
    "SHA-256": onServer(unsynced, "sha256", many),
    "MD5, synced": onServer(synced, "md5", few),
    [DISK]: async () => ({ "PUT/s": 200 / (await writeAndSync(bench, maker.make("md5", 200))) }),
  };
  // The first round only warms up.
  await interleave(1, contenders);
  const results = await interleave(bench.rounds(5), contenders);
  printTable("4 KiB blocks, 16 clients", results);
  printGoal("GET / Arvados", ratio(results.MD5?.["GET/s"], results.Arvados?.["GET/s"]), { least: 1.5 });
  printGoal("PUT / Arvados", ratio(results.MD5?.["PUT/s"], results.Arvados?.["PUT/s"]), { least: 1 });
  printGoal(`synced PUT / ${DISK}`, ratio(results["MD5, synced"]?.["PUT/s"], results[DISK]?.["PUT/s"]));
  printGoal("peak MiB", unsynced.program.usage().mib, { most: 256 });
}

export async function crowd(bench: Bench) {
  const maker = new BlockMaker(bench.seed, MAX_BLOCK_BYTES);
  const count = bench.scaled(200);
  const results = await interleave(bench.rounds(1), {
    async Keepsweep() {
      const [keepstore, blocks] = [await startKeepstore(bench), maker.make("sha256", count)];
      const upload = async (block: Block) => {
        const connection = await Connection.open(keepstore.url);
        const { status, head } = await connection.put(block, 503).finally(() => connection.socket.destroy());
        if (status === 503 && !/^retry-after: \d+/im.test(head)) throw new Error("a 503 has no Retry-After");
      };
      const seconds = await secondsOf(() => Promise.all(blocks.map(upload)));
      const stored = blocks.filter(({ locator }) => locator);
      await transfer(keepstore, "get", stored.slice(0, 4), 4);
      removeBlocks(keepstore, stored);
      const { mib } = keepstore.program.usage();
      return { stored: stored.length, "503 with Retry-After": count - stored.length, seconds, "peak MiB": mib };
    },
  });
  printTable(`${count} uploads of 64 MiB at once, synced`, results);
  printGoal("peak MiB", highest(results.Keepsweep?.["peak MiB"]), { most: 512 });
}
