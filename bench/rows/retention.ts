import { equal, ok } from "node:assert/strict";
import { hash } from "node:crypto";
import { cp, mkdir } from "node:fs/promises";
import { setTimeout } from "node:timers/promises";
import { parseArgs } from "node:util";
import { writeFact } from "../../src/catalog/facts.js";
import { link, pin } from "../../src/catalog/retention/holds/holds.js";
import { collections } from "../../src/catalog/tables.js";
import { Keepsweep } from "../../src/client/index.js";
import { type Bench, scratchFolder, withEndings } from "../rig/bench.js";
import { openCatalog, scatteredUuid, seedRows } from "../rig/catalog.js";
import { TOKEN } from "../rig/http.js";
import { highest, median, printGoal, printTable, secondsOf } from "../rig/measure.js";
import { type Daemon, startCatalog, writeConfig } from "../rig/site.js";

const DAY = 86_400_000;

/** Even collections are logs, whose oldest 1% are past max_age. Odd ones are exports, in 100 counts that are 1% over. */
const categoriesFor = (total: number) => ({
  logs: { max_age: "100d" },
  export: { max_count: (0.99 * total) / 200, count_per: "survey" },
});

async function fill(bench: Bench, config: string, total: number) {
  const { catalog, root, template } = await openCatalog(bench, config);
  const stored = (at: number) => catalog.store.read((reader) => reader.get(collections, scatteredUuid(at)));
  const [first, empty] = [await stored(0), await template()];
  const now = first ? first.created_at + 200 * DAY : Date.now();
  let from = 0;
  while (from < total && (await stored(from + 4999))) from += 5000;
  await seedRows(catalog.store, { from, to: total }, (transaction, at) => {
    const [uuid, created_at] = [scatteredUuid(at), now - (at < total / 100 ? 200 : 50) * DAY + at];
    return transaction.put(collections, {
      ...{ ...empty, uuid, current_version_uuid: uuid, name: `run ${at}`, created_at, modified_at: created_at },
      category: at % 2 ? "export" : "logs",
      properties: { survey: `survey ${(at >> 1) % 100}`, checksum: hash("md5", uuid) },
      portable_data_hash: `${hash("md5", `content ${at}`)}+60`,
    });
  });
  // A tenth of the due ones are linked in pairs, and a hundredth are pinned.
  for (let at = 0; at < total / 100; at += 20) await link(catalog, root, scatteredUuid(at + 1), scatteredUuid(at));
  for (let at = 2; at < total / 100; at += 100) await pin(catalog, root, scatteredUuid(at), {});
  await catalog.store.write((transaction) => writeFact(transaction, "job_starts", { retention: Date.now() }));
}

/** Reads and writes ten times a second until `work` is done, and samples the catalog's memory. */
async function beside(client: Keepsweep, { program }: Daemon, uuid: string, work: () => Promise<unknown>) {
  const [reads, writes, unmapped]: [number[], number[], number[]] = [[], [], []];
  let isDone = false;
  async function use() {
    while (!isDone) {
      reads.push(1000 * (await secondsOf(() => client.collections.get(uuid, { select: ["name"] }))));
      writes.push(1000 * (await secondsOf(() => client.collections.create({}))));
      unmapped.push(program.usage().unmappedMib);
      await setTimeout(100);
    }
  }
  const working = program.during(work).finally(() => {
    isDone = true;
  });
  const [figures] = await Promise.all([working, use()]);
  return {
    ...{ ...figures, "less mapped files": highest(unmapped) },
    ...{ "read ms": median(reads), "worst read": highest(reads) },
    ...{ "write ms": median(writes), "worst write": highest(writes) },
  };
}

/**
 * A retention run over many collections, 1% of them due, in a catalog that is being used meanwhile. Its own options:
 * `--collections 1000000`; `--prepare FOLDER` only fills the catalog, and can be resumed; `--from FOLDER` measures a
 * copy of that.
 */
export async function retention(bench: Bench) {
  const text = { type: "string" } as const;
  const { values: flags } = parseArgs({ args: bench.args, options: { collections: text, prepare: text, from: text } });
  const total = Number(flags.collections ?? 100_000 * bench.scaled(10));
  ok(total > 0 && total % 100_000 === 0, "--collections must be a multiple of 100000");
  const folder = flags.prepare ?? scratchFolder(bench);
  await mkdir(folder, { recursive: true });
  if (flags.from) await cp(flags.from, folder, { recursive: true });
  const settings = { Keepsweep: { Retention: { Categories: categoriesFor(total) } } };
  await withEndings(bench, (filling) => fill(filling, writeConfig(folder, settings), total));
  if (flags.prepare) return;

  const catalog = await startCatalog(bench, settings, folder);
  const client = new Keepsweep({ url: catalog.url, token: TOKEN });
  bench.onRowEnd(() => client.close());
  const measure = (work: () => Promise<unknown>) => beside(client, catalog, scatteredUuid(total - 1), work);
  const idle = await measure(() => setTimeout(5000));
  const run = await measure(async () => {
    const { expired, held } = await client.retention.run();
    equal(expired.count + held.count, total / 100, "the run did not find 1% of the collections due");
  });
  const preview = await measure(() => client.retention.preview());
  const scan = await measure(() => client.collections.list({ limit: 0 }));
  printTable(`${total} collections`, { idle, run, "preview after it": preview, "count by a full scan": scan });
  printGoal("time of the run / of the scan", run.seconds / scan.seconds);
}
