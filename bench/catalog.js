// Shows that lists and sweeps read only what they need, by timing them at 10,000 collections and again at many more.
//   npm run build && node bench/catalog.js [--collections 1000000] [--postgres "host=… user=… dbname=…"]
// The PostgreSQL database must be empty, and is left full.
import { hash } from "node:crypto";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { systemClock } from "#built/base/clock.js";
import { formatTime } from "#built/base/time.js";
import { rootUser } from "#built/catalog/accounts/access.js";
import { createCatalog } from "#built/catalog/catalog.js";
import { createCollection } from "#built/catalog/collections/edit.js";
import { listCollections } from "#built/catalog/collections/list.js";
import { prepareManifest } from "#built/catalog/collections/manifests.js";
import { getCollection } from "#built/catalog/collections/present.js";
import { reapCatalog } from "#built/catalog/collections/reap.js";
import { streamBackup } from "#built/catalog/recovery/backup.js";
import { streamRoots } from "#built/catalog/roots.js";
import { openBackend } from "#built/catalog/stores/open.js";
import { rowKey } from "#built/catalog/stores/reader.js";
import { Store } from "#built/catalog/stores/store.js";
import { indexKeysOf } from "#built/catalog/stores/transaction.js";
import { collections, fingerprints, manifests } from "#built/catalog/tables.js";
import { parseConfig } from "#built/config/config.js";
import { secureRandom } from "#built/format/api/uuid.js";
import { createLogger } from "#built/service/log.js";

const FEW = 10_000;
const OWNERS = 20;
const START_MS = Date.UTC(2020, 0, 1);
const { values: flags } = parseArgs({
  options: { collections: { type: "string", default: "1000000" }, postgres: { type: "string" } },
});
const many = Number(flags.collections);
if (!Number.isInteger(many) || many <= FEW) throw new Error(`--collections must be a whole number over ${FEW}`);

const uuidOf = (at) => `zzzzz-4zz18-${hash("md5", `${at}`).slice(0, 15)}`;
const ownerOf = (at) => `zzzzz-tpzed-${String((at % OWNERS) + 1).padStart(15, "0")}`;
const manifestOf = (at) => prepareManifest(`. ${hash("md5", `block ${at}`)}+1000 0:1000:file\n`, () => {});

/** Writes rows as a save would, less its checks and audit record. One in a hundred expires some day. */
async function load({ store }, template, from, to) {
  for (let start = from; start < to; start += 5000) {
    const changes = new Map();
    for (let at = start; at < Math.min(start + 5000, to); at++) {
      const [uuid, manifest, time] = [uuidOf(at), await manifestOf(at), START_MS + 1000 * at];
      const end = at % 100 === 0 ? Date.UTC(2200, 0, 1) + at : null;
      const row = {
        ...template,
        ...{ uuid, current_version_uuid: uuid, owner_uuid: ownerOf(at), name: `run ${at}` },
        ...{ created_at: time, modified_at: time, trash_at: end, delete_at: end },
        ...{ manifest_id: manifest.id, portable_data_hash: manifest.portableDataHash },
      };
      for (const key of indexKeysOf(collections, row)) changes.set(key, Buffer.from(uuid));
      changes.set(rowKey(collections, uuid), collections.encode(row));
      changes.set(rowKey(manifests, manifest.id), manifest.bytes);
      changes.set(rowKey(fingerprints, manifest.id), manifest.fingerprint);
    }
    await store.backend.transact(async () => changes);
  }
}

/** Counts the entries that are read, which no machine's speed or load can change. */
function counting(backend, counts) {
  const counted = (entries) => ({
    ...entries,
    getMany(keys) {
      counts.read += keys.length;
      return entries.getMany(keys);
    },
    async *scan(range) {
      for await (const batch of entries.scan(range)) {
        counts.read += batch.length;
        yield batch;
      }
    },
  });
  return {
    ...backend,
    snapshot: () => backend.snapshot().then(counted),
    transact: (work) => backend.transact((entries) => work(counted(entries))),
  };
}

async function operationsOn(catalog, root) {
  const member = { user: { ...root.user, uuid: ownerOf(7), is_admin: false }, token: "member" };
  const { portableDataHash } = await manifestOf(7);
  const list = (caller, query) => async () =>
    (await listCollections(catalog, caller, { count: "none", ...query })).items.length;
  const drain = async (stream) => {
    for await (const _ of stream);
  };
  const middle = [["created_at", ">", formatTime(START_MS + 500 * FEW)]];
  async function makeDue() {
    for (let count = 0; count < 100; count++) await createCollection(catalog, root, { is_trashed: true });
  }
  return [
    { name: "get by UUID", run: () => getCollection(catalog, member, uuidOf(7)) },
    { name: "get by hash", run: () => getCollection(catalog, member, portableDataHash) },
    { name: "list the newest 100", run: list(root, {}), gives: 100 },
    { name: "list a workspace's newest 100", run: list(member, {}), gives: 100 },
    {
      name: "list 100 after a created_at",
      run: list(root, { filters: middle, order: ["created_at", "uuid"] }),
      gives: 100,
    },
    { name: "list by name in a workspace", run: list(member, { filters: [["name", "=", "run 7"]] }), gives: 1 },
    { name: "create", run: () => createCollection(catalog, root, {}) },
    { name: "sweep, none due", run: () => reapCatalog(catalog), gives: 0 },
    { name: "sweep, 100 due", before: makeDue, run: () => reapCatalog(catalog), gives: 100, times: 1 },
    { name: "count everything", run: list(root, { count: "exact" }), gives: 100, times: 1 },
    { name: "stream the roots", run: () => drain(streamRoots(catalog, 0, undefined)), times: 1 },
    { name: "back up", run: () => drain(streamBackup(catalog)), times: 1 },
  ];
}

async function measure({ name, before, run, gives, times = 21 }, counts) {
  const spans = [];
  for (let round = 0; round < times; round++) {
    await before?.();
    counts.read = 0;
    const began = performance.now();
    const result = await run();
    spans.push(performance.now() - began);
    if (gives !== undefined && result !== gives) throw new Error(`${name} gave ${result}, not ${gives}`);
  }
  return { ms: spans.sort((a, b) => a - b)[times >> 1], read: counts.read };
}

const folder = await mkdtemp(join(tmpdir(), "keepsweep-bench-"));
const Connection = Object.fromEntries(
  (flags.postgres ?? "")
    .split(/\s+/)
    .filter(Boolean)
    .map((pair) => pair.split(/=(.*)/, 2)),
);
const cluster = {
  SystemRootToken: "bench",
  Collections: { BlobSigningKey: "bench", DefaultTrashLifetime: 0 },
  PostgreSQL: { Connection },
  Keepsweep: { Catalog: flags.postgres ? "postgresql" : "level" },
};
const config = parseConfig({ Clusters: { zzzzz: cluster } }, { folder, env: {} });
const runtime = { config, clock: systemClock, random: secureRandom, log: createLogger("silent") };
const [backend, counts] = [await openBackend(runtime), { read: 0 }];
try {
  const catalog = createCatalog(runtime, await Store.open(counting(backend, counts)), []);
  if (await catalog.store.read((reader) => reader.first(collections))) throw new Error("the database is not empty");
  const root = { user: rootUser(config), token: "bench" };
  const { row: template } = await createCollection(catalog, root, {});
  const operations = await operationsOn(catalog, root);
  const results = [];
  for (const [from, to] of [
    [0, FEW],
    [FEW, many],
  ]) {
    await load(catalog, template, from, to);
    console.error(`loaded ${to} collections after ${Math.round(process.uptime())} s`);
    const measured = [];
    for (const operation of operations) measured.push(await measure(operation, counts));
    results.push(measured);
  }
  console.log(
    `| ${config.Keepsweep.Catalog} | entries read at ${FEW} | at ${many} | ms at ${FEW} | at ${many} | ratio |`,
  );
  for (const [at, { name }] of operations.entries()) {
    const [few, all] = results.map((measured) => measured[at]);
    const times = [few.ms, all.ms, all.ms / few.ms].map((figure) => figure.toFixed(1));
    console.log(`| ${[name, few.read, all.read, ...times].join(" | ")} |`);
  }
} finally {
  await backend.close();
  await rm(folder, { recursive: true, force: true });
}
