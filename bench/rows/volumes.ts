import { equal, ok } from "node:assert/strict";
import { lstatSync, readdirSync, renameSync } from "node:fs";
import { unlink } from "node:fs/promises";
import { setTimeout } from "node:timers/promises";
import { MAX_BLOCK_BYTES } from "../../src/format/block/block-id.js";
import { type Bench, scratchFolder } from "../rig/bench.js";
import { call, callForChunks, metric } from "../rig/http.js";
import { removeBlocks, transfer } from "../rig/load.js";
import { interleave, median, printGoal, printTable, ratio, secondsOf } from "../rig/measure.js";
import { latencyDuring } from "../rig/probe.js";
import { until } from "../rig/processes.js";
import { BlockMaker, makeBlockFolders, NumberedBlocks, placeBlock, seededVolume } from "../rig/seeded.js";
import { type Keepstore, startArvadosKeepstore, startKeepstore, volumeUuid } from "../rig/site.js";

const INDEX_PATH = `/mounts/${volumeUuid(0)}/blocks`;

function* filesOf(root: string) {
  for (const folder of readdirSync(root).filter((name) => /^[0-9a-f]{3}$/.test(name)))
    for (const name of readdirSync(`${root}/${folder}`)) yield `${root}/${folder}/${name}`;
}

function checkIndex(text: Buffer, blocks: NumberedBlocks, count: number) {
  const lines = text.toString("latin1").split("\n");
  equal(lines.splice(-2).join(), ",", "the index must end with a blank line");
  const seen = new Uint8Array(count);
  for (const line of lines) {
    const number = blocks.numberOf(line.slice(0, 32), count);
    equal(line.slice(32), `+${blocks.size(number)} ${blocks.seconds(number)}000000000`);
    equal(seen[number], 0, "a block is listed twice");
    seen[number] = 1;
  }
  equal(lines.length, count);
}

export async function index(bench: Bench) {
  const [count, blocks] = [bench.scaled(1_000_000), new NumberedBlocks(bench.seed)];
  const root = await seededVolume(bench, "volume", count);
  untrashAll(root);
  const listing = async ({ url, program }: Keepstore) => {
    let chunks: Buffer[] = [];
    const figures = await program.during(async () => {
      chunks = await callForChunks(url, INDEX_PATH);
    });
    checkIndex(Buffer.concat(chunks), blocks, count);
    return figures;
  };
  const statAll = async () => ({
    seconds: await secondsOf(() => {
      for (const path of filesOf(root)) lstatSync(path);
    }),
  });
  // Fills the kernel's cache, and lets a new volume's folders settle.
  await Promise.all([setTimeout(2500), statAll()]);
  const [arvados, ours] = [await startArvadosKeepstore(bench, root), await startKeepstore(bench, { root })];
  await listing(ours);
  const maker = new BlockMaker(bench.seed, 4096);
  const results = await interleave(bench.rounds(3), {
    Arvados: arvados && (() => listing(arvados)),
    "readdir and stat": arvados ? undefined : statAll,
    Keepsweep: () => listing(ours),
    async "Keepsweep, after writes to most folders"() {
      const written = maker.make("sha256", bench.scaled(10_000));
      await transfer(ours, "put", written, 16);
      const figures = await listing(ours).finally(() => removeBlocks(ours, written));
      await setTimeout(2100);
      await call(ours.url, INDEX_PATH);
      return figures;
    },
    async "Keepsweep, first after a start"() {
      const fresh = await startKeepstore(bench, { root });
      return listing(fresh).finally(() => fresh.program.stop());
    },
  });
  printTable(`Index of ${count} blocks`, results);
  const other = arvados ? "Arvados" : "readdir and stat";
  for (const name of Object.keys(results).filter((one) => one !== other)) {
    const goal = name === "Keepsweep" && arvados ? { least: 10 } : {};
    printGoal(`${name}: times as fast as ${other}`, ratio(results[other]?.seconds, results[name]?.seconds), goal);
  }
}

function trashList(blocks: NumberedBlocks, count: number, first = 0) {
  const entry = (number: number) =>
    `{"locator":"${blocks.hex(number)}+${blocks.size(number)}","block_mtime":${blocks.seconds(number)}000000000,"mount_uuid":"${volumeUuid(0)}"}`;
  return Buffer.from(`[${Array.from({ length: count }, (_, at) => entry(first + at))}]`);
}

/** A scrape is work for the keepstore too, so they are few: each comes after most of the time that seems to be left. */
async function workOff({ url }: Keepstore, list: Buffer) {
  await call(url, "/trash", "PUT", list);
  let last = { left: 0, now: 0 };
  const isDone = async () => {
    const left = await metric(url, /^arvados_keepstore_trash_queue_(pending|inprogress)_entries/);
    if (left === 0) return true;
    const now = performance.now();
    const leftMs = last.left > left ? (left * (now - last.now)) / (last.left - left) : 100;
    last = { left, now };
    await setTimeout(Math.min(0.7 * leftMs, 500));
    return false;
  };
  await until("the trash list is worked off", isDone, 5);
}

/** Returns how many were in the trash. */
function untrashAll(root: string) {
  const trashed = [...filesOf(root)].filter((path) => /\.trash\.\d+$/.test(path));
  for (const path of trashed) renameSync(path, path.replace(/\.trash\.\d+$/, ""));
  return trashed.length;
}

export async function trash(bench: Bench) {
  const [count, blocks] = [bench.scaled(100_000), new NumberedBlocks(bench.seed)];
  const [root, list] = [await seededVolume(bench, "garbage", count), trashList(blocks, count)];
  untrashAll(root);
  const timed = (work: () => unknown, cpu: () => number) => async () => {
    const before = cpu();
    const seconds = await secondsOf(work);
    const figures = { "blocks/s": count / seconds, "CPU µs/block": (1e6 * (cpu() - before)) / count };
    equal(untrashAll(root), count);
    return figures;
  };
  const onServer = (keepstore: Keepstore) =>
    timed(
      () => workOff(keepstore, list),
      () => keepstore.program.usage().cpu,
    );
  const ownCpu = () => (process.cpuUsage().user + process.cpuUsage().system) / 1e6;
  const [arvados, ours] = [await startArvadosKeepstore(bench, root), await startKeepstore(bench, { root })];
  await call(ours.url, INDEX_PATH);
  const results = await interleave(bench.rounds(5), {
    Arvados: arvados && onServer(arvados),
    Keepsweep: onServer(ours),
    "plain rename": timed(() => {
      for (const path of filesOf(root)) renameSync(path, `${path}.trash.9999999999`);
    }, ownCpu),
  });
  printTable(`Trash list of ${count}`, results);
  const rateOf = (name: string) => results[name]?.["blocks/s"];
  printGoal("Keepsweep / Arvados", ratio(rateOf("Keepsweep"), rateOf("Arvados")), { least: 1.5 });
  printGoal("Keepsweep / plain rename", ratio(rateOf("Keepsweep"), rateOf("plain rename")));
}

export async function latency(bench: Bench) {
  const [count, blocks] = [bench.scaled(1_000_000), new NumberedBlocks(bench.seed)];
  const [root, list] = [await seededVolume(bench, "volume", count), trashList(blocks, bench.scaled(100_000))];
  untrashAll(root);
  const [smallMaker, largeMaker] = [new BlockMaker(bench.seed, 4096), new BlockMaker(bench.seed, MAX_BLOCK_BYTES)];
  const busy = (keepstore: Keepstore) => async () => {
    const [block] = smallMaker.make("md5", 1);
    ok(block);
    const read = largeMaker.make("md5", 2);
    await transfer(keepstore, "put", [block, ...read], 1);
    let chores = true;
    const repeat = async (work: () => Promise<unknown>) => {
      while (chores) await work();
    };
    const write = async () => {
      const more = largeMaker.make("md5", 2);
      await transfer(keepstore, "put", more, 2);
      await Promise.all(more.map(({ hex }) => unlink(`${root}/${hex.slice(0, 3)}/${hex}`)));
    };
    const figures = await latencyDuring({ url: keepstore.url, block }, () =>
      Promise.all([
        repeat(() => transfer(keepstore, "get", read, 2)),
        repeat(write),
        Promise.all([call(keepstore.url, INDEX_PATH), workOff(keepstore, list)]).finally(() => {
          chores = false;
        }),
      ]),
    );
    removeBlocks(keepstore, [block, ...read]);
    equal(untrashAll(root), bench.scaled(100_000));
    return figures;
  };
  const ours = await startKeepstore(bench, { root });
  await call(ours.url, INDEX_PATH);
  const results = await interleave(bench.rounds(3), { Keepsweep: busy(ours) });
  printTable("4 KiB GET during four 64 MiB transfers, an index and a trash list", results);
  printGoal("99th percentile, ms", median(results.Keepsweep?.["99th percentile ms"]), { most: 50 });
}

export async function sweep(bench: Bench) {
  const [blocks, due] = [new NumberedBlocks(bench.seed), bench.scaled(10_000)];
  const Collections = { BlobTrashLifetime: "1s", BlobTrashCheckInterval: "3s" };
  const sweeping = async (root: string, first: number) => {
    const keepstore = await startKeepstore(bench, { root, Collections });
    await call(keepstore.url, INDEX_PATH);
    const lastSweep = () => metric(keepstore.url, /^keepsweep_keepstore_last_sweep_timestamp/);
    const nextSweep = async () => {
      const before = await lastSweep();
      await until("a sweep ends", async () => (await lastSweep()) > before, 20);
    };
    return async () => {
      for (let number = first; number < first + due; number++) placeBlock(root, blocks, number);
      await nextSweep();
      await workOff(keepstore, trashList(blocks, due, first));
      const deleted = () => metric(keepstore.url, /^keepsweep_keepstore_deleted_blocks_total/);
      const before = await deleted();
      await until("the trash is deleted", async () => (await deleted()) === before + due, 20);
      const endedAt = Date.now() / 1000;
      await setTimeout(200);
      const seconds = endedAt - (await lastSweep());
      equal(untrashAll(root), 0);
      return { seconds };
    };
  };
  const [count, empty] = [bench.scaled(1_000_000), scratchFolder(bench)];
  makeBlockFolders(empty);
  const results = await interleave(bench.rounds(3), {
    "no other blocks": await sweeping(empty, count),
    [`${count} other blocks`]: await sweeping(await seededVolume(bench, "volume", count), count),
  });
  printTable(`Sweep of ${due} due blocks`, results);
  const [onEmpty, onFull] = Object.values(results);
  printGoal("time on the full volume / on the empty one", ratio(onFull?.seconds, onEmpty?.seconds));
}
