import { messageOf } from "../../base/error.js";
import type { RevisionPolicy } from "../../format/api/retention-policy.js";
import { isPortableDataHash } from "../../format/manifest/summary.js";
import { NEVER } from "../../retention/records.js";
import { type Caller, roleIn } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";
import { isTrashed } from "../collections/lifecycle.js";
import {
  auditCollection,
  type Change,
  changeAs,
  markVersion,
  versionsOf,
  withdrawNotice,
} from "../collections/save.js";
import type { Reader } from "../stores/reader.js";
import { type CollectionRow, collections, isCurrent } from "../tables.js";
import { findWritable } from "./holds/holds.js";
import { termsOf } from "./terms.js";

/** What people do that keeps a version: using it, saying "keep this", and marking it as production. */

const COARSEST_USE_MS = 60_000;
const MAX_VERSIONS_USED_BY_HASH = 1000;

async function markUsed(change: Change, row: CollectionRow): Promise<void> {
  await markVersion(change, await withdrawNotice(change, row), { last_used_at: change.now });
}

/** A use so soon after the last changes no date that matters, and isn't worth a write. */
function isFresh(row: CollectionRow, revisions: RevisionPolicy, now: number): boolean {
  const shortest = Math.min(revisions.unused ?? NEVER, revisions.newer_than_production?.unused ?? NEVER);
  return !row.notice && now - (row.last_used_at ?? -NEVER) < Math.min(shortest / 1000, COARSEST_USE_MS);
}

/** The rows on which a fetch of `id` must be recorded. By hash, it is a use of each version with that content. */
export async function usedBy(
  { config, clock }: Catalog,
  reader: Reader,
  caller: Caller,
  id: string,
  row: CollectionRow,
) {
  const query = { index: "portable_data_hash", equal: [id], limit: MAX_VERSIONS_USED_BY_HASH } as const;
  const others = isPortableDataHash(id) ? await reader.all(collections, query) : [];
  const used: string[] = [];
  for (const one of [row, ...others.filter(({ uuid }) => uuid !== row.uuid)]) {
    const { revisions } = (await termsOf(config, reader, one)).policy;
    if (!revisions || isTrashed(one, clock.now()) || isFresh(one, revisions, clock.now())) continue;
    if (await roleIn(reader, caller, one.owner_uuid)) used.push(one.uuid);
  }
  return used;
}

/** A catalog that can't write still serves reads, and can't expire anything either. */
export async function recordUses(catalog: Catalog, caller: Caller, uuids: readonly string[]): Promise<void> {
  if (uuids.length === 0) return;
  await changeAs(catalog, caller, async (change) => {
    for (const row of await change.transaction.getMany(collections, uuids)) {
      if (row && !isTrashed(row, change.now)) await markUsed(change, row);
    }
  }).catch((error) => catalog.log.warn({ uuid: uuids[0], error: messageOf(error) }, "a use could not be recorded"));
}

export function keepVersion(catalog: Catalog, caller: Caller, uuid: string): Promise<void> {
  return changeAs(catalog, caller, async (change) => {
    const row = await findWritable(change, caller, uuid);
    await markUsed(change, row);
    await auditCollection(change, "keep", row, {});
  });
}

/** Marking the current version goes back to the default, in which production follows each update. */
export function markProduction(catalog: Catalog, caller: Caller, uuid: string): Promise<void> {
  return changeAs(catalog, caller, async (change) => {
    const row = await withdrawNotice(change, await findWritable(change, caller, uuid));
    const current = await findWritable(change, caller, row.current_version_uuid);
    const former = (await versionsOf(change.transaction, current)).find(
      ({ version, uuid }) => version === current.production_version && uuid !== row.uuid,
    );
    if (former) await markVersion(change, former, { exposed_at: change.now });
    await markVersion(change, current, { production_version: isCurrent(row) ? undefined : row.version });
    await auditCollection(change, "production", row, {});
  });
}
