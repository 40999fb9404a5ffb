// A retention run over many collections, 1% of them due, in a catalog process that is being used meanwhile.
//   npm run build && node bench/retention.js [--collections 1000000] [--prepare FOLDER | --from FOLDER]
// Filling the catalog takes longest. --prepare does only that, and can be resumed; --from measures a copy of its result.
// It needs about 1 GiB of room in the temporary folder for each million. Memory is read from /proc, so on Linux only.
import { spawn } from "node:child_process";
import { hash } from "node:crypto";
import { once } from "node:events";
import { cp, mkdir, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";
import { systemClock } from "#built/base/clock.js";
import { rootUser } from "#built/catalog/accounts/access.js";
import { createCatalog } from "#built/catalog/catalog.js";
import { createCollection } from "#built/catalog/collections/edit.js";
import { writeFact } from "#built/catalog/facts.js";
import { link, pin } from "#built/catalog/retention/holds/holds.js";
import { openBackend } from "#built/catalog/stores/open.js";
import { rowKey } from "#built/catalog/stores/reader.js";
import { Store } from "#built/catalog/stores/store.js";
import { indexKeysOf } from "#built/catalog/stores/transaction.js";
import { collections } from "#built/catalog/tables.js";
import { Keepsweep } from "#built/client/index.js";
import { loadConfig } from "#built/config/config.js";
import { secureRandom } from "#built/format/api/uuid.js";
import { createLogger } from "#built/service/log.js";

const MAIN = fileURLToPath(new URL("../dist/cmd/main.js", import.meta.url));
const TOKEN = "bench-root-token";
const DAY = 86_400_000;
const { values: flags } = parseArgs({
  options: {
    collections: { type: "string", default: "1000000" },
    prepare: { type: "string" },
    from: { type: "string" },
  },
});
const total = Number(flags.collections);
if (!(total > 0 && total % 100_000 === 0)) throw new Error("--collections must be a multiple of 100000");

const uuidOf = (at) => `zzzzz-4zz18-${hash("md5", `${at}`).slice(0, 15)}`;

/** Even collections are logs, whose oldest 1% are past max_age. Odd ones are exports, in 100 counts that are 1% over. */
const CATEGORIES = {
  logs: { max_age: "100d" },
  export: { max_count: (0.99 * total) / 200, count_per: "survey" },
};

async function fill(config) {
  const backend = await openBackend({ config });
  const runtime = { config, clock: systemClock, random: secureRandom, log: createLogger("silent") };
  const catalog = createCatalog(runtime, await Store.open(backend), []);
  const root = { user: rootUser(config), token: TOKEN };
  const stored = (at) => catalog.store.read((reader) => reader.get(collections, uuidOf(at)));
  const first = await stored(0);
  const now = first ? first.created_at + 200 * DAY : Date.now();
  const { row: template } = await createCollection(catalog, root, {});
  for (let start = 0; start < total; start += 5000) {
    if (await stored(start)) continue;
    const changes = new Map();
    for (let at = start; at < start + 5000; at++) {
      const [uuid, created_at] = [uuidOf(at), now - (at < total / 100 ? 200 : 50) * DAY + at];
      const row = { ...template, uuid, current_version_uuid: uuid, name: `run ${at}`, created_at };
      row.modified_at = created_at;
      row.category = at % 2 ? "export" : "logs";
      row.properties = { survey: `survey ${(at >> 1) % 100}`, checksum: hash("md5", uuid) };
      row.portable_data_hash = `${hash("md5", `content ${at}`)}+60`;
      for (const key of indexKeysOf(collections, row)) changes.set(key, Buffer.from(uuid));
      changes.set(rowKey(collections, uuid), collections.encode(row));
    }
    await backend.transact(async () => changes);
  }
  // A tenth of the due ones are linked in pairs, and a hundredth are pinned.
  for (let at = 0; at < total / 100; at += 20) await link(catalog, root, uuidOf(at + 1), uuidOf(at));
  for (let at = 2; at < total / 100; at += 100) await pin(catalog, root, uuidOf(at), {});
  await catalog.store.write((transaction) => writeFact(transaction, "job_starts", { retention: Date.now() }));
  await backend.close();
}

/** /proc counts in hundredths of a second. */
async function cpuSeconds(pid) {
  const fields = (await readFile(`/proc/${pid}/stat`, "utf8")).split(") ")[1].split(" ");
  return (Number(fields[11]) + Number(fields[12])) / 100;
}

/** Reads and writes ten times a second until `work` is done, and samples the catalog's memory. */
async function beside(client, pid, work) {
  const waits = { read: [], write: [] };
  const requests = {
    read: () => client.collections.get(uuidOf(total - 1), { select: ["name"] }),
    write: () => client.collections.create({}),
  };
  const [startMs, peak] = [performance.now(), { VmHWM: 0, RssAnon: 0 }];
  const startCpu = await cpuSeconds(pid);
  let endMs;
  const working = work().finally(() => {
    endMs = performance.now();
  });
  while (endMs === undefined) {
    for (const [kind, request] of Object.entries(requests)) {
      const askedMs = performance.now();
      await request();
      waits[kind].push(performance.now() - askedMs);
    }
    const status = await readFile(`/proc/${pid}/status`, "utf8");
    for (const name in peak) peak[name] = Math.max(peak[name], status.match(`${name}:\\s+(\\d+)`)[1] / 1024);
    await setTimeout(100);
  }
  const spread = (all) => `${all.sort((a, b) => a - b)[all.length >> 1].toFixed(1)} / ${all.at(-1).toFixed(0)}`;
  const { expired, held } = (await working) ?? {};
  return {
    seconds: Number(((endMs - startMs) / 1000).toFixed(1)),
    "CPU seconds": Math.round((await cpuSeconds(pid)) - startCpu),
    expired: expired?.count ?? 0,
    held: held?.count ?? 0,
    "peak MiB": Math.round(peak.VmHWM),
    "less mapped files": Math.round(peak.RssAnon),
    "read ms, median / most": spread(waits.read),
    "write ms": spread(waits.write),
  };
}

async function measure(url, pid) {
  const client = new Keepsweep({ url, token: TOKEN });
  const steps = {
    idle: () => setTimeout(5000),
    run: () => client.retention.run(),
    "preview after it": () => client.retention.preview(),
    "count by a full scan": () => client.collections.list({ limit: 0 }),
  };
  const results = {};
  for (const [name, step] of Object.entries(steps)) results[name] = await beside(client, pid, step);
  await client.close();
  console.table(results);
  const { run, "count by a full scan": scan } = results;
  console.log(`The run took ${(run.seconds / scan.seconds).toFixed(1)} times as long as the scan.`);
  if (run.expired + run.held !== total / 100) throw new Error("the run did not find 1% of the collections due");
}

async function benchmarkIn(folder) {
  await mkdir(folder, { recursive: true });
  if (flags.from) await cp(flags.from, folder, { recursive: true });
  const probe = createServer();
  await once(probe.listen(0, "127.0.0.1"), "listening");
  const [url, path] = [`http://127.0.0.1:${probe.address().port}/`, join(folder, "config.yml")];
  const cluster = {
    SystemRootToken: TOKEN,
    Collections: { BlobSigningKey: "bench-key" },
    Services: { Controller: { InternalURLs: { [url]: {} } } },
    Keepsweep: { Retention: { Categories: CATEGORIES } },
  };
  await writeFile(path, JSON.stringify({ Clusters: { zzzzz: cluster } }));
  await fill(loadConfig(path));
  await once(probe.close(), "close");
  if (flags.prepare) return;
  const child = spawn(process.execPath, [MAIN, "catalog", "--config", path], { stdio: ["ignore", "ignore", "pipe"] });
  const closed = once(child, "close");
  try {
    await once(child.stderr, "data");
    child.stderr.resume();
    await measure(url, child.pid);
  } finally {
    child.kill();
    await closed;
  }
}

const folder = flags.prepare ?? (await mkdtemp(join(tmpdir(), "keepsweep-bench-")));
await benchmarkIn(folder).finally(() => flags.prepare ?? rm(folder, { recursive: true }));
