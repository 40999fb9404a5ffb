import { KeepsweepError, quote } from "../../../base/error.js";
import { formatDuration, formatOptionalTime, formatTime } from "../../../base/time.js";
import type { Role } from "../../../format/api/records.js";
import type { BundleItemRecord, BundleRecord } from "../../../format/api/retention.js";
import { newUuid, UUID_TYPE } from "../../../format/api/uuid.js";
import { inForce } from "../../../retention/holds.js";
import { type HistoryPeriods, itemDates } from "../../../retention/runs.js";
import { type Caller, requireRole, userHasRole } from "../../accounts/access.js";
import { workspaceName } from "../../accounts/names.js";
import type { Catalog } from "../../catalog.js";
import { type Change, changeAs } from "../../collections/save.js";
import type { Reader } from "../../stores/reader.js";
import { collections } from "../../tables.js";
import { type BundleRow, bundles, type HoldRow, holds, type ItemRow, items } from "../tables.js";
import { auditHold } from "./custody.js";
import { mayRead, type Viewer } from "./holders.js";
import { findWritable, placeHold, viewerOf } from "./holds.js";
import { auditOwned, findOwned, type PageQuery, pageAfter } from "./owned.js";

const MAX_ITEMS = 100_000;

function bundleRecord(row: BundleRow): BundleRecord {
  const spell = (ms: number | null) => (ms === null ? null : formatDuration(ms));
  return {
    ...row,
    created_at: formatTime(row.created_at),
    full_history_retention_period: spell(row.full_history_retention_period),
    metadata_only_retention_period: spell(row.metadata_only_retention_period),
  };
}

const findBundle = (reader: Reader, caller: Caller, uuid: string, role: Role) =>
  findOwned(reader, caller, bundles, "bundle", uuid, role);

type NewBundle = Pick<BundleRow, "workspace" | "name"> & Partial<HistoryPeriods & Pick<BundleRow, "workflow_uuid">>;

export async function insertBundle(change: Change, given: NewBundle): Promise<BundleRow> {
  const { catalog, transaction, now } = change;
  const row: BundleRow = {
    uuid: newUuid(catalog.config.ClusterID, UUID_TYPE.bundle, catalog.random),
    workflow_uuid: null,
    full_history_retention_period: null,
    metadata_only_retention_period: null,
    item_count: 0,
    created_at: now,
    ...given,
  };
  await transaction.put(bundles, row);
  await auditOwned(change, "bundle.create", row, bundleRecord(row));
  return row;
}

export function createBundle(catalog: Catalog, caller: Caller, given: NewBundle): Promise<BundleRecord> {
  return changeAs(catalog, caller, async (change) => {
    await requireRole(change.transaction, caller, given.workspace, "writer");
    const other = await change.transaction.first(bundles, { index: "name", equal: [given.workspace, given.name] });
    if (other) {
      throw new KeepsweepError("invalid", `the name ${quote(given.name)} is taken, by ${other.uuid}: choose another`);
    }
    return bundleRecord(await insertBundle(change, given));
  });
}

export function getBundle({ store }: Catalog, caller: Caller, uuid: string): Promise<BundleRecord> {
  return store.read(async (reader) => bundleRecord(await findBundle(reader, caller, uuid, "reader")));
}

export function listBundles({ store }: Catalog, caller: Caller, query: PageQuery & { workspace: string }) {
  return store.read(async (reader) => {
    await requireRole(reader, caller, query.workspace, "reader");
    const rows = await reader.all(bundles, { index: "workspace", equal: [query.workspace], ...pageAfter(query) });
    return rows.map(bundleRecord);
  });
}

/** New periods apply to items that were removed earlier too, but a hold that has ended stays ended. */
export function setPeriods(catalog: Catalog, caller: Caller, uuid: string, periods: Partial<HistoryPeriods>) {
  return changeAs(catalog, caller, async (change) => {
    const before = await findBundle(change.transaction, caller, uuid, "writer");
    const bundle = { ...before, ...periods };
    await change.transaction.put(bundles, bundle);
    for (const item of await change.transaction.all(items, { index: "bundle", equal: [uuid] })) {
      if (item.removed_at !== null) await dateItem(change, bundle, item, item.removed_at);
    }
    await auditOwned(change, "bundle.update", bundle, { old: bundleRecord(before), new: bundleRecord(bundle) });
    return bundleRecord(bundle);
  });
}

/** Every way in which a bundle ends a hold sooner comes here, so that none is a way round a manager. */
async function cutShort(change: Change, bundle: BundleRow, hold: HoldRow, until: number): Promise<void> {
  const { catalog, transaction, actor, now } = change;
  const manages = (user: string) => userHasRole(catalog.config, transaction, user, bundle.workspace, "manager");
  if (!actor.startsWith("rule:") && !(await manages(actor)) && (await manages(hold.placed_by))) {
    throw new KeepsweepError(
      "forbidden",
      `a manager added the item ${quote(hold.reason)}, and this would end its hold: ask a manager of workspace ${quote(await workspaceName(transaction, bundle.workspace))}`,
    );
  }
  // The bundle's own workspace learns of it from the bundle's record.
  const target = await transaction.get(collections, hold.target);
  if (!target || (target.owner_uuid === bundle.workspace && !hold.custodian)) return;
  await auditHold(change, until > now ? "shorten" : "lift", hold, target, { until: formatTime(until) });
}

async function dateItem(change: Change, bundle: BundleRow, item: ItemRow, removedAt: number) {
  const { transaction, now } = change;
  const { held_until, erase_at } = itemDates(removedAt, bundle);
  const hold = await transaction.get(holds, item.uuid);
  const stillHolds = hold && inForce(hold, now);
  const endsSooner = stillHolds && held_until !== null && inForce(hold, held_until);
  if (endsSooner) await cutShort(change, bundle, hold, held_until);
  if (stillHolds) await transaction.put(holds, { ...hold, until: held_until });
  const dated = { ...item, removed_at: removedAt, held_until: stillHolds ? held_until : item.held_until, erase_at };
  await transaction.put(items, dated);
  return dated;
}

export function deleteBundle(catalog: Catalog, caller: Caller, uuid: string): Promise<BundleRecord> {
  return changeAs(catalog, caller, async (change) => {
    const bundle = await findBundle(change.transaction, caller, uuid, "writer");
    if (bundle.workflow_uuid) {
      throw new KeepsweepError("invalid", `this bundle goes with its workflow: delete the run ${bundle.workflow_uuid}`);
    }
    await eraseBundle(change, bundle);
    return bundleRecord(bundle);
  });
}

export async function eraseBundle(change: Change, bundle: BundleRow): Promise<void> {
  const { transaction } = change;
  for (const { uuid } of await transaction.all(items, { index: "bundle", equal: [bundle.uuid] })) {
    const hold = await transaction.get(holds, uuid);
    if (hold && inForce(hold, change.now)) await cutShort(change, bundle, hold, change.now);
    await transaction.delete(items, uuid);
    await transaction.delete(holds, uuid);
  }
  await transaction.delete(bundles, bundle.uuid);
  await auditOwned(change, "bundle.delete", bundle, { item_count: bundle.item_count });
}

async function itemRecord(viewer: Viewer, row: ItemRow, now: number): Promise<BundleItemRecord> {
  const { uuid, name, properties, created_by, removed_by } = row;
  const owner = (await viewer.reader.get(collections, row.collection_uuid))?.owner_uuid ?? row.collection_workspace;
  const whenRemoved = inForce({ until: row.held_until }, now) ? "full_history" : "metadata_only";
  return {
    uuid,
    name,
    collection_uuid: (await mayRead(viewer, owner)) ? row.collection_uuid : null,
    properties,
    state: row.removed_at === null ? "active" : whenRemoved,
    created_at: formatTime(row.created_at),
    created_by,
    removed_at: formatOptionalTime(row.removed_at),
    removed_by,
    held_until: formatOptionalTime(row.held_until),
    erase_at: formatOptionalTime(row.erase_at),
  };
}

export function listItems({ store, config, clock }: Catalog, caller: Caller, uuid: string, query: PageQuery) {
  return store.read(async (reader) => {
    await findBundle(reader, caller, uuid, "reader");
    const records: BundleItemRecord[] = [];
    for (const row of await reader.all(items, { index: "bundle", equal: [uuid], ...pageAfter(query) })) {
      records.push(await itemRecord({ config, reader, caller }, row, clock.now()));
    }
    return records;
  });
}

type NewItem = Pick<ItemRow, "name" | "collection_uuid"> & Partial<Pick<ItemRow, "properties">>;

export function addItem(catalog: Catalog, caller: Caller, uuid: string, given: NewItem): Promise<BundleItemRecord> {
  return changeAs(catalog, caller, async (change) => {
    const { transaction, now, actor } = change;
    const bundle = await findBundle(transaction, caller, uuid, "writer");
    const target = await findWritable(change, caller, given.collection_uuid);
    if (await transaction.first(items, { index: "active", equal: [uuid, given.name] })) {
      throw new KeepsweepError("invalid", `the bundle has an item ${quote(given.name)}: remove that, or rename this`);
    }
    if (bundle.item_count >= MAX_ITEMS) {
      throw new KeepsweepError("invalid", `a bundle has at most ${MAX_ITEMS} items with its history: start another`);
    }
    const row: ItemRow = {
      uuid: newUuid(catalog.config.ClusterID, UUID_TYPE.bundleItem, catalog.random),
      bundle_uuid: uuid,
      workspace: bundle.workspace,
      properties: {},
      ...given,
      collection_uuid: target.uuid,
      collection_workspace: target.owner_uuid,
      created_at: now,
      created_by: actor,
      removed_at: null,
      removed_by: null,
      held_until: null,
      erase_at: null,
    };
    await transaction.put(items, row);
    await transaction.put(bundles, { ...bundle, item_count: bundle.item_count + 1 });
    const internal = bundle.workflow_uuid !== null;
    await placeHold(change, target, { id: row.uuid, kind: "bundle", holder: uuid, reason: row.name, internal });
    await auditOwned(change, "bundle.add", bundle, { item: row.name, hold: row.uuid });
    return itemRecord(viewerOf(change, caller), row, now);
  });
}

export function removeItem(catalog: Catalog, caller: Caller, uuid: string, name: string): Promise<BundleItemRecord> {
  return changeAs(catalog, caller, async (change) => {
    const bundle = await findBundle(change.transaction, caller, uuid, "writer");
    const item = await change.transaction.first(items, { index: "active", equal: [uuid, name] });
    if (!item) {
      throw new KeepsweepError("not_found", `the bundle has no item ${quote(name)}: see \`keepsweep bundle show\``);
    }
    const removed = await dateItem(change, bundle, { ...item, removed_by: change.actor }, change.now);
    await auditOwned(change, "bundle.remove", bundle, { item: name, hold: item.uuid });
    return itemRecord(viewerOf(change, caller), removed, change.now);
  });
}

export async function eraseItem(change: Change, item: ItemRow): Promise<void> {
  const { transaction } = change;
  await transaction.delete(items, item.uuid);
  await transaction.delete(holds, item.uuid);
  const bundle = await transaction.get(bundles, item.bundle_uuid);
  if (!bundle) return;
  await transaction.put(bundles, { ...bundle, item_count: bundle.item_count - 1 });
  await auditOwned(change, "bundle.erase_item", bundle, { item: item.name, hold: item.uuid });
}
