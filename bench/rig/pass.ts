import { deepEqual, ok } from "node:assert/strict";
import { cpSync } from "node:fs";
import type { PassReport } from "../../src/format/wire/pass.js";
import { type Bench, scratchFolder } from "./bench.js";
import type { Contender } from "./measure.js";
import { startPostgres } from "./postgres.js";
import { freeUrl, keepsweep, type Program } from "./processes.js";
import { listening, startCatalog, writeConfig } from "./site.js";
import { checkLists, type StandIn, standInApi, standInKeepstores } from "./stand-ins.js";
import type { SeededStore } from "./store.js";

const servicesOf = (keepstores: StandIn[]) => ({
  InternalURLs: Object.fromEntries(keepstores.map(({ url, uuid }) => [url, { Rendezvous: uuid.slice(12) }])),
});

interface PassSite {
  readonly keepstores: StandIn[];
  readonly config: string;
  /** What serves the collections. */
  readonly source: Program;
}

export function ourPass(bench: Bench, store: SeededStore, { keepstores, config, source }: PassSite): Contender {
  return async () => {
    const before = source.usage().cpu;
    const program = keepsweep(bench, ["balancer", "--config", config, "--once", "--json"]);
    const figures = await program.finish();
    const { outcome, warnings, statistics, seconds }: PassReport = JSON.parse(program.stdout);
    ok(statistics, program.stdout);
    deepEqual(
      [outcome, warnings, statistics.total.replicas, statistics.balanced.blocks, statistics.garbage.blocks],
      ["done", [], 2 * store.count, store.referenced, store.count - store.referenced],
    );
    checkLists(store, keepstores);
    const steps = Object.entries(seconds).filter(([step]) => ["gather", "plan", "commit"].includes(step));
    return { ...figures, "catalog's CPU seconds": source.usage().cpu - before, ...Object.fromEntries(steps) };
  };
}

/** Arvados's table, API and text indexes. `theirConfig` is keep-balance's. */
export async function arvadosSite(bench: Bench, store: SeededStore): Promise<PassSite & { theirConfig: string }> {
  const postgres = await startPostgres(bench, await store.arvadosDatabase());
  // Reads the table once, so that the first contender doesn't pay for the disk.
  await postgres.query("SELECT sum(length(manifest_text)) FROM collections");
  const keepstores = await standInKeepstores(bench, store);
  const cluster = {
    ...postgres.settings,
    Services: {
      Controller: { ExternalURL: await standInApi(bench, store, keepstores) },
      Keepbalance: listening(await freeUrl()),
      Keepstore: servicesOf(keepstores),
    },
  };
  const config = writeConfig(scratchFolder(bench), { ...cluster, Keepsweep: { Catalog: "arvados" } });
  return { keepstores, config, source: postgres.server, theirConfig: writeConfig(scratchFolder(bench), cluster) };
}

/** A pass on packed indexes and a copy of `dataDir`. It has run once, since a running catalog is warm. */
export async function passOnOwnCatalog(bench: Bench, store: SeededStore, dataDir: string): Promise<Contender> {
  const folder = scratchFolder(bench);
  cpSync(dataDir, `${folder}/keepsweep-data`, { recursive: true });
  const keepstores = await standInKeepstores(bench, store, { own: true });
  const { config, program } = await startCatalog(bench, { Services: { Keepstore: servicesOf(keepstores) } }, folder);
  const run = ourPass(bench, store, { keepstores, config, source: program });
  await run();
  return run;
}
