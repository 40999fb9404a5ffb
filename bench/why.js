// Times `why` over HTTP on a catalog of many blocks, beside reading every manifest as a pass does.
//   npm run build && node bench/why.js [--blocks 5000000]
import { hash } from "node:crypto";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { rootUser } from "#built/catalog/accounts/access.js";
import { createProven } from "#built/catalog/collections/edit.js";
import { prepareManifest } from "#built/catalog/collections/manifests.js";
import { streamRoots } from "#built/catalog/roots.js";
import { Keepsweep } from "#built/client/index.js";
import { loadConfig } from "#built/config/config.js";
import { createLogger } from "#built/service/log.js";
import { startCluster } from "../dist/cmd/cli/cluster.js";
import { runtimeFor } from "../dist/cmd/cli/daemon.js";
import { freePorts, writeLocalConfig } from "../dist/cmd/cli/local-cluster.js";

const BLOCKS_EACH = 100;
const BLOCK_BYTES = 1_000_000;
const { values: flags } = parseArgs({ options: { blocks: { type: "string", default: "5000000" } } });
const count = Number(flags.blocks) / BLOCKS_EACH;
if (!Number.isInteger(count) || count < 10) throw new Error("--blocks must be a multiple of 100, and at least 1000");

const blockOf = (collection, at) => hash("md5", `${collection}/${at}`);

async function fill(catalog) {
  const root = { user: rootUser(catalog.config), token: "" };
  const uuids = [];
  for (let collection = 0; collection < count; collection++) {
    const locators = Array.from({ length: BLOCKS_EACH }, (_, at) => `${blockOf(collection, at)}+${BLOCK_BYTES}`);
    const manifest = await prepareManifest(`. ${locators.join(" ")} 0:${BLOCKS_EACH * BLOCK_BYTES}:data\n`, () => {});
    uuids.push((await createProven(catalog, root, {}, { ...manifest, safeUntilMs: Infinity }, {})).row.uuid);
  }
  return uuids;
}

async function time(name, rounds, work) {
  const spans = [];
  for (let round = 0; round < rounds; round++) {
    const began = performance.now();
    if (!(await work(round))) throw new Error(`${name} gave a wrong answer`);
    spans.push(performance.now() - began);
  }
  spans.sort((a, b) => a - b);
  return { name, median: spans[rounds >> 1], range: `${spans[0].toFixed(0)} to ${spans.at(-1).toFixed(0)}` };
}

const folder = await mkdtemp(join(tmpdir(), "keepsweep-bench-"));
const [port, balancer, ...keepstores] = await freePorts(4);
await writeLocalConfig(join(folder, "config.yml"), {
  ports: { catalog: port, balancer, keepstores },
  keepsweep: { Fsync: false },
});
const config = loadConfig(join(folder, "config.yml"));
const cluster = await startCluster(runtimeFor(config, createLogger("error")));
const client = new Keepsweep({ url: cluster.url, token: config.SystemRootToken });
try {
  const { catalog } = cluster.catalogs[0];
  await cluster.runNow();
  const uuids = await fill(catalog);
  const some = (round) => (round * 7919) % count;
  const isAll = (bytes) => Math.abs(bytes / (2 * count * BLOCKS_EACH * BLOCK_BYTES) - 1) < 0.02;
  const rows = [
    await time("read every manifest", 3, async () => {
      let roots = 0;
      for await (const batch of streamRoots(catalog, 0, undefined)) roots += batch.length;
      return roots === count;
    }),
    await time(
      "why BLOCK",
      11,
      async (round) => (await client.explain.why(blockOf(some(round), round))).chains[0][0].uuid === uuids[some(round)],
    ),
    await time(
      "why COLLECTION",
      11,
      async (round) => (await client.explain.why(uuids[some(round)])).state === "persisted",
    ),
    await time(
      "frees COLLECTION",
      5,
      async (round) => (await client.explain.frees([uuids[some(round)]])).shared_blocks === 0,
    ),
    await time("forecast", 1, async () => isAll((await client.explain.forecast()).stored_bytes.persisted)),
    await time("usage", 1, async () => isAll((await client.explain.usage()).items[0].stored_bytes)),
  ];
  console.log(`${count * BLOCKS_EACH} blocks in ${count} collections`);
  console.table(
    rows.map(({ name, median, range }) => ({
      name,
      "median ms": Math.round(median),
      range,
      "ratio to the first": (median / rows[0].median).toFixed(2),
    })),
  );
} finally {
  await client.close();
  await cluster.stop();
  await rm(folder, { recursive: true, force: true });
}
