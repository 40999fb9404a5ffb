import { deepEqual, equal } from "node:assert/strict";
import { cpSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { interleave, printGoal, printTable, ratio } from "../rig/measure.js";
import { startPostgres } from "../rig/postgres.js";
import { freeUrl, keepsweep, Program } from "../rig/processes.js";
import { call, listening, scratchFolder, writeConfig } from "../rig/site.js";
import { checkLists, standInApi, standInKeepstores } from "../rig/stand-ins.js";
import { SeededStore } from "../rig/store.js";

const [THEIRS, OURS, OWN, PLAIN] = ["keep-balance", "Keepsweep", "Keepsweep, own catalog and index", "plain Map diff"];
const MAP_DIFF = fileURLToPath(new URL("../rig/map-diff.js", import.meta.url));

/** From the program's start to its exit. */
const timed = (start, check) => async () => {
  const [began, program] = [performance.now(), start()];
  const { mib, cpu } = await program.finish();
  const seconds = (performance.now() - began) / 1000;
  return { seconds, "CPU seconds": cpu, "peak MiB": mib, ...check(program.stdout) };
};

function ourPass(bench, store, keepstores, config) {
  return timed(
    () => keepsweep(bench, ["balancer", "--config", config, "--once", "--json"]),
    (stdout) => {
      const { outcome, warnings, statistics, seconds } = JSON.parse(stdout);
      deepEqual(
        [outcome, warnings, statistics.total.replicas, statistics.balanced.blocks, statistics.garbage.blocks],
        ["done", [], 2 * store.count, store.referenced, store.count - store.referenced],
      );
      checkLists(store, keepstores);
      return { gather: seconds.gather, plan: seconds.plan, commit: seconds.commit };
    },
  );
}

const servicesOf = (keepstores) => ({
  InternalURLs: Object.fromEntries(keepstores.map(({ url, uuid }) => [url, { Rendezvous: uuid.slice(12) }])),
});

async function onArvados(bench, store) {
  const postgres = await startPostgres(await store.arvadosDatabase());
  bench.onRowEnd(postgres.stop);
  // Reads the table once, so that the first contender doesn't pay for the disk.
  await postgres.query("SELECT sum(length(manifest_text)) FROM collections");
  const keepstores = await standInKeepstores(bench, store);
  const cluster = {
    PostgreSQL: { Connection: postgres.Connection },
    Services: {
      Controller: { ExternalURL: await standInApi(bench, store, keepstores) },
      Keepbalance: listening(await freeUrl()),
      Keepstore: servicesOf(keepstores),
    },
  };
  const [theirs, ours] = [cluster, { ...cluster, Keepsweep: { Catalog: "arvados" } }].map((settings) =>
    writeConfig(scratchFolder(bench), settings),
  );
  const keepBalance = timed(
    () => new Program(bench.keepBalance, ["-config", theirs, "-once"]),
    () => checkLists(store, keepstores),
  );
  const mapDiff = timed(
    () => new Program(process.execPath, ["--max-old-space-size=8192", MAP_DIFF, ours]),
    (stdout) => equal(Number(stdout), 2 * (store.count - store.referenced)),
  );
  return {
    ...(bench.keepBalance ? { [THEIRS]: keepBalance } : { [PLAIN]: mapDiff }),
    [OURS]: ourPass(bench, store, keepstores, ours),
  };
}

async function onOwnCatalog(bench, store) {
  const [folder, url] = [scratchFolder(bench), await freeUrl()];
  cpSync(await store.ownCatalog(), `${folder}/keepsweep-data`, { recursive: true });
  const keepstores = await standInKeepstores(bench, store, { own: true });
  const config = writeConfig(folder, { Services: { Controller: listening(url), Keepstore: servicesOf(keepstores) } });
  const catalog = keepsweep(bench, ["catalog", "--config", config]);
  bench.onRowEnd(() => catalog.stop());
  await catalog.answering(() => call(url, "/_health/ping"));
  const run = ourPass(bench, store, keepstores, config);
  // A running catalog is warm, as PostgreSQL is.
  await run();
  return run;
}

async function compare(bench, blockCount, goals, withOwn) {
  const store = new SeededStore(bench, bench.scaled(blockCount));
  const contenders = { ...(await onArvados(bench, store)), [OWN]: withOwn && (await onOwnCatalog(bench, store)) };
  const results = await interleave(bench.rounds(3), contenders);
  printTable(`A pass over ${store.count} blocks`, results);
  const [other, { speed, memory }] = bench.keepBalance ? [THEIRS, goals] : [PLAIN, {}];
  printGoal(`times as fast as ${other}`, ratio(results[other].seconds, results[OURS].seconds), speed);
  printGoal(`memory of ${other} / ours`, ratio(results[other]["peak MiB"], results[OURS]["peak MiB"]), memory);
  printGoal("time on our own formats / on Arvados's", ratio(results[OWN]?.seconds, results[OURS].seconds), { most: 1 });
  return results[OURS];
}

export async function pass(bench) {
  bench.earlier.pass = await compare(bench, 5_000_000, { speed: { least: 10 }, memory: { least: 8 } }, true);
}

export const passSmall = (bench) => compare(bench, 1_000_000, { speed: { least: 6 } }, false);

export async function passHuge(bench) {
  const store = new SeededStore(bench, bench.scaled(50_000_000));
  const results = await interleave(bench.rounds(1), { [OURS]: (await onArvados(bench, store))[OURS] });
  printTable(`A pass over ${store.count} blocks`, results);
  printGoal("peak MiB", Math.max(...results[OURS]["peak MiB"]), { most: 1024 });
  printGoal("time / that of the row `pass`", ratio(results[OURS].seconds, bench.earlier.pass?.seconds), { most: 12 });
}
