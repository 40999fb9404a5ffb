import { equal, ok } from "node:assert/strict";
import { hash } from "node:crypto";
import { parseArgs } from "node:util";
import { formatTime } from "../../src/base/time.js";
import type { Caller } from "../../src/catalog/accounts/access.js";
import type { Catalog } from "../../src/catalog/catalog.js";
import { createCollection } from "../../src/catalog/collections/edit.js";
import { listCollections } from "../../src/catalog/collections/list.js";
import { prepareManifest, storeManifest } from "../../src/catalog/collections/manifests.js";
import { getCollection } from "../../src/catalog/collections/present.js";
import { reapCatalog } from "../../src/catalog/collections/reap.js";
import { streamBackup } from "../../src/catalog/recovery/backup.js";
import { streamRoots } from "../../src/catalog/roots.js";
import type { Backend, Entries } from "../../src/catalog/stores/backend.js";
import { type CollectionRow, collections } from "../../src/catalog/tables.js";
import { type Bench, scratchFolder } from "../rig/bench.js";
import { openCatalog, scatteredUuid, seedRows } from "../rig/catalog.js";
import { interleave, printTable, type Results, timed } from "../rig/measure.js";
import { uuidOf, writeConfig } from "../rig/site.js";

const FEW = 10_000;
const OWNERS = 20;
const START_MS = Date.UTC(2020, 0, 1);

const ownerOf = (at: number) => uuidOf("tpzed", (at % OWNERS) + 1);
const manifestOf = (at: number) => prepareManifest(`. ${hash("md5", `block ${at}`)}+1000 0:1000:file\n`, () => {});

/** One in a hundred expires some day. */
function load({ store }: Catalog, template: CollectionRow, from: number, to: number) {
  return seedRows(store, { from, to }, async (transaction, at) => {
    const [uuid, manifest, time] = [scatteredUuid(at), await manifestOf(at), START_MS + 1000 * at];
    const end = at % 100 === 0 ? Date.UTC(2200, 0, 1) + at : null;
    await storeManifest(transaction, manifest);
    await transaction.put(collections, {
      ...template,
      ...{ uuid, current_version_uuid: uuid, owner_uuid: ownerOf(at), name: `run ${at}` },
      ...{ created_at: time, modified_at: time, trash_at: end, delete_at: end },
      ...{ manifest_id: manifest.id, portable_data_hash: manifest.portableDataHash },
    });
  });
}

/** Counts the entries that are read, which no machine's speed or load can change. */
function counting(backend: Backend, counts: { read: number }): Backend {
  const counted = (entries: Entries): Entries => ({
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
    snapshot: () => backend.snapshot().then((snapshot) => ({ ...snapshot, ...counted(snapshot) })),
    transact: (work) => backend.transact((entries) => work(counted(entries))),
  };
}

interface Operation {
  readonly name: string;
  before?(): Promise<void>;
  run(): Promise<unknown>;
  readonly gives?: number;
  readonly times?: number;
}

async function operationsOn(catalog: Catalog, root: Caller): Promise<Operation[]> {
  const member = { user: { ...root.user, uuid: ownerOf(7), is_admin: false }, token: "member" };
  const { portableDataHash } = await manifestOf(7);
  const list = (caller: Caller, query: Parameters<typeof listCollections>[2]) => async () =>
    (await listCollections(catalog, caller, { count: "none", ...query })).items.length;
  const drain = async (stream: AsyncIterable<unknown>) => {
    for await (const _ of stream);
  };
  const middle = formatTime(START_MS + 500 * FEW);
  async function makeDue() {
    for (let count = 0; count < 100; count++) await createCollection(catalog, root, { is_trashed: true });
  }
  return [
    { name: "get by UUID", run: () => getCollection(catalog, member, scatteredUuid(7)) },
    { name: "get by hash", run: () => getCollection(catalog, member, portableDataHash) },
    { name: "list the newest 100", run: list(root, {}), gives: 100 },
    { name: "list a workspace's newest 100", run: list(member, {}), gives: 100 },
    {
      name: "list 100 after a created_at",
      run: list(root, { filters: [["created_at", ">", middle]], order: ["created_at", "uuid"] }),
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

async function measure(operations: Operation[], counts: { read: number }): Promise<Results> {
  const results: Results = {};
  for (const { name, before, run, gives, times = 21 } of operations) {
    async function once() {
      await before?.();
      counts.read = 0;
      const [seconds, result] = await timed(run);
      if (gives !== undefined) equal(result, gives, `${name} gave ${result}, not ${gives}`);
      return { "entries read": counts.read, ms: 1000 * seconds };
    }
    Object.assign(results, await interleave(times, { [name]: once }));
  }
  return results;
}

/**
 * Shows that lists and sweeps read only what they need, at 10,000 collections and again at many more. Its own options:
 * `--collections 1000000`, and `--postgres "host=… user=… dbname=…"` for an empty database, which is left full.
 */
export async function catalog(bench: Bench) {
  const options = { collections: { type: "string" }, postgres: { type: "string" } } as const;
  const { values: flags } = parseArgs({ args: bench.args, options });
  const many = Number(flags.collections ?? Math.max(2 * FEW, bench.scaled(1_000_000)));
  ok(Number.isInteger(many) && many > FEW, `--collections must be a whole number over ${FEW}`);
  const pairs = flags.postgres?.match(/\S+/g) ?? [];
  const Catalog = flags.postgres ? "postgresql" : "level";
  const config = writeConfig(scratchFolder(bench), {
    Collections: { DefaultTrashLifetime: 0 },
    PostgreSQL: { Connection: Object.fromEntries(pairs.map((pair) => pair.split(/=(.*)/, 2))) },
    Keepsweep: { Catalog },
  });
  const counts = { read: 0 };
  const site = await openCatalog(bench, config, (backend) => counting(backend, counts));
  ok(!(await site.catalog.store.read((reader) => reader.first(collections))), "the database is not empty");
  const [template, operations] = [await site.template(), await operationsOn(site.catalog, site.root)];
  for (const [from, to] of [
    [0, FEW],
    [FEW, many],
  ] as const) {
    await load(site.catalog, template, from, to);
    printTable(`${to} collections on ${Catalog}`, await measure(operations, counts));
  }
}
