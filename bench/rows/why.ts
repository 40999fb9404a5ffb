import { ok } from "node:assert/strict";
import { hash } from "node:crypto";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { startCluster } from "../../cmd/serve/cluster.js";
import { runtimeFor } from "../../cmd/serve/daemon.js";
import { freePorts, writeLocalConfig } from "../../cmd/serve/local-cluster.js";
import { rootUser } from "../../src/catalog/accounts/access.js";
import type { Catalog } from "../../src/catalog/catalog.js";
import { createProven } from "../../src/catalog/collections/edit.js";
import { prepareManifest } from "../../src/catalog/collections/manifests.js";
import { endedPromises } from "../../src/catalog/collections/proof.js";
import { streamRoots } from "../../src/catalog/roots.js";
import { Keepsweep } from "../../src/client/index.js";
import { loadConfig } from "../../src/config/config.js";
import { createLogger } from "../../src/service/log.js";
import { type Bench, scratchFolder } from "../rig/bench.js";
import { interleave, printGoal, printTable, ratio, timed } from "../rig/measure.js";

const BLOCKS_EACH = 100;
const BLOCK_BYTES = 1_000_000;
const BASELINE = "read every manifest";

const blockOf = (collection: number, at: number) => hash("md5", `${collection}/${at}`);

async function fill(catalog: Catalog, count: number) {
  const root = { user: rootUser(catalog.config), token: "" };
  const { epoch } = await endedPromises(catalog);
  const uuids: string[] = [];
  for (let collection = 0; collection < count; collection++) {
    const locators = Array.from({ length: BLOCKS_EACH }, (_, at) => `${blockOf(collection, at)}+${BLOCK_BYTES}`);
    const manifest = await prepareManifest(`. ${locators.join(" ")} 0:${BLOCKS_EACH * BLOCK_BYTES}:data\n`, () => {});
    uuids.push((await createProven(catalog, root, {}, { ...manifest, safeUntilMs: Infinity, epoch }, {})).row.uuid);
  }
  return uuids;
}

function time(name: string, rounds: number, isRight: (round: number) => Promise<boolean>) {
  let round = 0;
  return interleave(rounds, {
    async [name]() {
      const [seconds, wasRight] = await timed(() => isRight(round++));
      ok(wasRight, `${name} gave a wrong answer`);
      return { ms: 1000 * seconds };
    },
  });
}

/** In this process, so that the catalog can be filled and read without HTTP. */
async function startSite(bench: Bench) {
  const path = join(scratchFolder(bench), "config.yml");
  const [catalog = 0, balancer = 0, ...keepstores] = await freePorts(4);
  await writeLocalConfig(path, { ports: { catalog, balancer, keepstores }, keepsweep: { Fsync: false } });
  const config = loadConfig(path);
  const cluster = await startCluster(runtimeFor(config, createLogger("error")));
  bench.onRowEnd(() => cluster.stop());
  const client = new Keepsweep({ url: cluster.url, token: config.SystemRootToken });
  bench.onRowEnd(() => client.close());
  await cluster.runNow();
  ok(cluster.catalogs[0]);
  return { catalog: cluster.catalogs[0].catalog, explain: client.explain };
}

/** Explanations over HTTP, beside reading every manifest as a pass does. Its own option: `--blocks 5000000`. */
export async function why(bench: Bench) {
  const { blocks } = parseArgs({ args: bench.args, options: { blocks: { type: "string" } } }).values;
  const count = blocks ? Number(blocks) / BLOCKS_EACH : bench.scaled(50_000);
  ok(Number.isInteger(count) && count >= 10, "--blocks must be a multiple of 100, and at least 1000");
  const { catalog, explain } = await startSite(bench);
  const uuids = await fill(catalog, count);
  const some = (round: number) => (round * 7919) % count;
  const uuidIn = (round: number) => String(uuids[some(round)]);
  const isAll = (bytes = 0) => Math.abs(bytes / (2 * count * BLOCKS_EACH * BLOCK_BYTES) - 1) < 0.02;
  const results = {
    ...(await time(BASELINE, 3, async () => {
      let roots = 0;
      for await (const batch of streamRoots(catalog, 0, undefined)) roots += batch.length;
      return roots === count;
    })),
    ...(await time("why BLOCK", 11, async (round) => {
      const { chains } = await explain.why(blockOf(some(round), round));
      return chains[0]?.[0]?.uuid === uuidIn(round);
    })),
    ...(await time("why COLLECTION", 11, async (round) => (await explain.why(uuidIn(round))).state === "persisted")),
    ...(await time("frees COLLECTION", 5, async (round) => (await explain.frees([uuidIn(round)])).shared_blocks === 0)),
    ...(await time("forecast", 1, async () => isAll((await explain.forecast()).stored_bytes.persisted))),
    ...(await time("usage", 1, async () => isAll((await explain.usage()).items[0]?.stored_bytes))),
  };
  printTable(`${count * BLOCKS_EACH} blocks in ${count} collections`, results);
  for (const [name, { ms }] of Object.entries(results).slice(1))
    printGoal(`${name} / ${BASELINE}`, ratio(ms, results[BASELINE]?.ms));
}
