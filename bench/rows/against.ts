import { equal } from "node:assert/strict";
import { Endpoint, openConnections } from "../../src/service/http/endpoint.js";
import { type Bench, scratchFolder, withEndings } from "../rig/bench.js";
import { TOKEN } from "../rig/http.js";
import { type Contender, interleave, numbered, printGoal, printTable, ratio, secondsOf, sum } from "../rig/measure.js";
import { otherTree } from "../rig/other-tree.js";
import { arvadosSite, ourPass, passOnOwnCatalog } from "../rig/pass.js";
import { startPostgres } from "../rig/postgres.js";
import { NumberedBlocks } from "../rig/seeded.js";
import { COLLECTIONS, signedLocator, startCluster } from "../rig/site.js";
import { SeededStore } from "../rig/store.js";

const BLOCKS_PER_SAVE = 10;
const WARM_UP_ROUNDS = 2;

/** The goal is for the first figure. */
async function compare(
  bench: Bench,
  title: string,
  rounds: number,
  figures: string[],
  prepare: (bench: Bench) => Promise<Contender>,
) {
  const [tree, other] = [await otherTree(bench), String(bench.against)];
  const results = await withEndings(bench, async (part) =>
    interleave(bench.rounds(rounds), { [other]: await prepare({ ...part, tree }), "this tree": await prepare(part) }),
  );
  printTable(title, results);
  for (const [at, figure] of figures.entries()) {
    const slowdown = ratio(results["this tree"]?.[figure], results[other]?.[figure]);
    printGoal(`${figure}, this tree / ${other}`, slowdown, at === 0 ? { most: 1.1 } : {});
  }
}

/** The pass of the row `pass`, in this tree and in another. */
export async function passAgainst(bench: Bench) {
  const store = new SeededStore(bench, bench.scaled(5_000_000));
  const [title, figures] = [`A pass over ${store.count} blocks`, ["seconds", "CPU seconds", "catalog's CPU seconds"]];
  await withEndings(bench, async (part) => {
    const site = await arvadosSite(part, store);
    await compare(part, `${title}, on Arvados's table`, 5, figures, async (one) => ourPass(one, store, site));
  });
  await compare(bench, `${title}, on our own catalog`, 5, figures, async (one) =>
    passOnOwnCatalog(one, store, await store.ownCatalog({ firstFormat: one.tree !== bench.tree })),
  );
}

/** One client saves collections, one after another, in a cluster with two keepstores. */
async function saving(bench: Bench, onPostgres: boolean): Promise<Contender> {
  const postgres = onPostgres ? await startPostgres(bench, scratchFolder(bench)) : undefined;
  const settings = postgres && { ...postgres.settings, Keepsweep: { Catalog: "postgresql" } };
  const { catalog, keepstores } = await startCluster(bench, 2, settings);
  const others = [...keepstores.map(({ program }) => program), ...(postgres ? [postgres.server] : [])];
  const [connections, blocks, count] = [openConnections(), new NumberedBlocks(bench.seed), bench.scaled(1000)];
  bench.onRowEnd(() => connections.destroy());
  const endpoint = new Endpoint(catalog.url, TOKEN, connections);
  let blocksUsed = 0;
  function newManifest(): string {
    const locators = numbered(BLOCKS_PER_SAVE, () => signedLocator(blocks.hex(blocksUsed++), 1000));
    return `. ${locators.join(" ")} 0:${1000 * BLOCKS_PER_SAVE}:data\n`;
  }
  const cpuOfOthers = () => sum(others.map((program) => program.usage().cpu));
  async function run() {
    const [manifests, ownBefore, othersBefore] = [
      numbered(count, newManifest),
      catalog.program.usage().cpu,
      cpuOfOthers(),
    ];
    const seconds = await secondsOf(async () => {
      for (const manifest_text of manifests) {
        const saved = await endpoint.json<{ file_size_total: number }>("POST", COLLECTIONS, {
          json: { manifest_text },
        });
        equal(saved.file_size_total, 1000 * BLOCKS_PER_SAVE);
      }
    });
    const [own, rest] = [catalog.program.usage().cpu - ownBefore, cpuOfOthers() - othersBefore];
    const each = (total: number) => (1000 * total) / count;
    return { ms: each(seconds), "CPU ms, all servers": each(own + rest), "catalog's CPU ms": each(own) };
  }
  await interleave(WARM_UP_ROUNDS, { run });
  return run;
}

export async function saveAgainst(bench: Bench) {
  for (const store of ["Level", "PostgreSQL"]) {
    const figures = ["ms", "CPU ms, all servers"];
    await compare(bench, `A save on ${store}`, 9, figures, (one) => saving(one, store === "PostgreSQL"));
  }
}
