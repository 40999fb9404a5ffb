import { equal } from "node:assert/strict";
import { join } from "node:path";
import type { Bench } from "../rig/bench.js";
import { type Goal, highest, interleave, printGoal, printTable, ratio } from "../rig/measure.js";
import { arvadosSite, ourPass, passOnOwnCatalog } from "../rig/pass.js";
import { Program } from "../rig/processes.js";
import { checkLists } from "../rig/stand-ins.js";
import { SeededStore } from "../rig/store.js";

const [OURS, OWN] = ["Keepsweep", "Keepsweep, own catalog and index"];
const MAP_DIFF = join(import.meta.dirname, "../rig/map-diff.js");

/** What the row `pass` measured, if it came earlier in this run. */
let secondsOf5m: number[] | undefined;

async function compare(bench: Bench, blockCount: number, goals: { speed?: Goal; memory?: Goal }, withOwn: boolean) {
  const store = new SeededStore(bench, bench.scaled(blockCount));
  const site = await arvadosSite(bench, store);
  async function theirPass(keepBalance: string) {
    const figures = await new Program(keepBalance, ["-config", site.theirConfig, "-once"]).finish();
    checkLists(store, site.keepstores);
    return figures;
  }
  async function mapDiff() {
    const program = new Program(process.execPath, ["--max-old-space-size=8192", MAP_DIFF, site.config]);
    const figures = await program.finish();
    equal(Number(program.stdout), 2 * (store.count - store.referenced));
    return figures;
  }
  const { keepBalance } = bench;
  const other = keepBalance ? "keep-balance" : "plain Map diff";
  const results = await interleave(bench.rounds(3), {
    [other]: keepBalance ? () => theirPass(keepBalance) : mapDiff,
    [OURS]: ourPass(bench, store, site),
    [OWN]: withOwn ? await passOnOwnCatalog(bench, store, await store.ownCatalog()) : undefined,
  });
  printTable(`A pass over ${store.count} blocks`, results);
  const overOurs = (name: string, figure: string) => ratio(results[name]?.[figure], results[OURS]?.[figure]);
  printGoal(`times as fast as ${other}`, overOurs(other, "seconds"), keepBalance ? goals.speed : {});
  printGoal(`memory of ${other} / ours`, overOurs(other, "peak MiB"), keepBalance ? goals.memory : {});
  printGoal("time on our own formats / on Arvados's", overOurs(OWN, "seconds"), { most: 1 });
  return results[OURS]?.seconds;
}

export async function pass(bench: Bench) {
  secondsOf5m = await compare(bench, 5_000_000, { speed: { least: 10 }, memory: { least: 8 } }, true);
}

export async function passSmall(bench: Bench) {
  await compare(bench, 1_000_000, { speed: { least: 6 } }, false);
}

export async function passHuge(bench: Bench) {
  const store = new SeededStore(bench, bench.scaled(50_000_000));
  const results = await interleave(bench.rounds(1), { [OURS]: ourPass(bench, store, await arvadosSite(bench, store)) });
  printTable(`A pass over ${store.count} blocks`, results);
  printGoal("peak MiB", highest(results[OURS]?.["peak MiB"]), { most: 1024 });
  printGoal("time / that of the row `pass`", ratio(results[OURS]?.seconds, secondsOf5m), { most: 12 });
}
