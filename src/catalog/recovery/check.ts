import type { CheckResult } from "../../format/api/status.js";
import { runPeriodically, type Stoppable } from "../../service/periodic.js";
import type { Catalog } from "../catalog.js";
import { hearKeepstores } from "../cluster/marks.js";
import { isDoubted } from "../facts.js";
import * as retention from "../retention/tables.js";
import { EVER_RELEASED, rootsWithManifests } from "../roots.js";
import { DamageList, skip } from "../stores/damage.js";
import { indexSpace, Reader } from "../stores/reader.js";
import type { Table } from "../stores/table.js";
import * as core from "../tables.js";

const CHECK_EVERY_MS = 86_400_000;

/** Every table but the manifests, which are reached through the records that name them. */
export const SEALED_TABLES: readonly Table<unknown>[] = [
  core.collections,
  core.released,
  core.fingerprints,
  core.users,
  core.tokens,
  core.workspaces,
  core.members,
  core.audit,
  core.marks,
  core.passReports,
  core.facts,
  core.revocations,
  core.quotas,
  retention.policies,
  retention.holds,
  retention.departures,
  retention.bundles,
  retention.items,
  retention.runs,
  retention.notices,
  retention.reports,
];

const spacesOf = (table: Table<unknown>) => [
  table.name,
  ...Object.keys(table.indexes).map((index) => indexSpace(table, index)),
];

/** Reads a whole snapshot. What it finds takes the place of the damage that was known, since some of that may be mended. */
export async function checkSnapshot({ store, log }: Catalog, { entries }: Reader, signal?: AbortSignal) {
  const found = new DamageList();
  const reader = new Reader(entries, found.note);
  let roots = 0;
  for await (const batch of rootsWithManifests(reader, EVER_RELEASED, skip)) {
    signal?.throwIfAborted();
    roots += batch.length;
  }
  await reader.prove(undefined, signal);
  for (const table of SEALED_TABLES) {
    // A row that has vanished can still be named by an index.
    for (const index of found.touches(table.name) ? Object.keys(table.indexes) : []) {
      for await (const _ of reader.batches(table, { index, onDamaged: skip })) signal?.throwIfAborted();
    }
  }
  store.damage.replaceWith(found);
  if (found.summary) log.error({ damage: found.summary }, "the catalog is damaged, so nothing is deleted");
  return { roots, damage: found.all, doubted: await isDoubted(reader) } satisfies CheckResult;
}

export function checkCatalog(catalog: Catalog, signal?: AbortSignal): Promise<CheckResult> {
  return catalog.store.read((reader) => checkSnapshot(catalog, reader, signal));
}

/** At each start, and daily. */
export function startChecking(catalog: Catalog): Stoppable {
  let checkedAt: number | undefined;
  async function run(signal: AbortSignal): Promise<void> {
    const startedAt = catalog.clock.now();
    await checkCatalog(catalog, signal);
    checkedAt = startedAt;
  }
  return runPeriodically({ name: "check", intervalMs: CHECK_EVERY_MS, lastStart: () => checkedAt, run }, catalog);
}

/**
 * For a job that is about to trash or erase records. It looks for signs of a rollback, and of a missing hold or user of a
 * manifest, so that `reasonToWait` can give them.
 */
export async function vouchForCatalog(catalog: Catalog, alsoRelyingOn: readonly Table<unknown>[] = []): Promise<void> {
  const manifestUsers = [indexSpace(core.collections, "manifest"), indexSpace(core.released, "manifest")];
  const spaces = [...manifestUsers, ...spacesOf(retention.holds), core.facts.name];
  await hearKeepstores(catalog);
  await catalog.store.read(async (reader) => {
    for (const space of [...spaces, ...alsoRelyingOn.map(({ name }) => name)]) await reader.prove(space);
  });
}
