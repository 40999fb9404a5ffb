import { isDeepStrictEqual } from "node:util";
import { KeepsweepError, quote } from "../../base/error.js";
import { formatOptionalTime, formatTime } from "../../base/time.js";
import { MAX_NAME_CHARS } from "../../format/api/records.js";
import type { RetentionMarks } from "../../retention/records.js";
import { type Caller, findUser, userHasRole } from "../accounts/access.js";
import { requireWithinQuotas } from "../accounts/quotas.js";
import { recordAudit } from "../audit.js";
import type { Catalog } from "../catalog.js";
import { releaseTime } from "../facts.js";
import { auditHold } from "../retention/holds/custody.js";
import { HOLDS_NAMED, holdsKeeping, listHolders, presentHolds } from "../retention/holds/holders.js";
import { departures, departuresId, type HoldRow, holds, noticeId, notices } from "../retention/tables.js";
import type { Reader } from "../stores/reader.js";
import type { Transaction } from "../stores/transaction.js";
import { type CollectionRow, collections, isCurrent, type ReleasedRow, released } from "../tables.js";
import { exactDates, isTrashed, stateOf } from "./lifecycle.js";

/** Every change that can trash or erase a collection goes through this file. */

export interface Change {
  readonly catalog: Catalog;
  readonly transaction: Transaction;
  /** A user's UUID, or `rule:NAME`. */
  readonly actor: string;
  readonly now: number;
  /** A rule's reason, for the audit log. */
  readonly reason?: string;
  /** The collections that this transaction trashes together. Their links to each other hold nothing. */
  readonly leaving?: ReadonlySet<string>;
}

/** One transaction in a user's name. */
export function changeAs<T>(catalog: Catalog, { user }: Caller, work: (change: Change) => Promise<T>): Promise<T> {
  return catalog.store.write(async (transaction) => {
    const result = await work({ catalog, transaction, actor: user.uuid, now: catalog.clock.now() });
    await requireWithinQuotas(transaction);
    return result;
  });
}

/** What old versions take from the current one. One that was trashed alone takes only the first part. */
const PLACEMENT = ["owner_uuid", "category", "replication_desired", "storage_classes_desired"] as const;
const FOLLOWED = [...PLACEMENT, "trash_at", "delete_at", "exact_dates", "trashed_by", "spared_until"] as const;
/** What decides among which others a collection is counted or ranked, if any. */
const COUNTED = ["owner_uuid", "category", "properties", "trash_at"] as const;

export const differing = <Field extends keyof CollectionRow>(
  fields: readonly Field[],
  a: CollectionRow,
  b: CollectionRow,
) => fields.filter((field) => !isDeepStrictEqual(a[field], b[field]));

const isRule = ({ actor }: Pick<Change, "actor">) => actor.startsWith("rule:");

/**
 * The one hold check. Nothing that is pinned, linked or bundled gets a `trash_at`. A lease stops the rules, and keeps
 * a record from being erased, but lets a person trash it.
 */
export async function holdsStopping(
  change: Pick<Change, "actor" | "now" | "leaving"> & { readonly transaction: Reader },
  row: CollectionRow,
  deed: "trash" | "erase",
): Promise<HoldRow[]> {
  const keeping = await holdsKeeping(change.transaction, row, change.now, change.leaving);
  // A hold on a collection doesn't reach a version that was in the trash before it.
  return keeping.filter(({ kind, target }) =>
    kind === "lease" ? deed === "erase" || isRule(change) : !row.trashed_alone || target === row.uuid,
  );
}

export async function requireUnheld(change: Change, row: CollectionRow, deed: "trash" | "erase"): Promise<void> {
  const stopping = await holdsStopping(change, row, deed);
  if (stopping.length === 0) return;
  const { catalog, transaction: reader, actor } = change;
  const user = await findUser(catalog.config, reader, actor);
  const named = await presentHolds({ ...catalog, reader, caller: user && { user } }, stopping.slice(0, HOLDS_NAMED));
  throw new KeepsweepError(
    "invalid",
    `${row.uuid} is held by ${listHolders(named, stopping.length)}. End those holds first: see \`keepsweep holds ${row.uuid}\``,
  );
}

export async function saveCollection(
  change: Change,
  before: CollectionRow | undefined,
  proposed: CollectionRow,
  { ensureUniqueName = false } = {},
): Promise<CollectionRow> {
  const { catalog, transaction, actor, now } = change;
  const redated =
    (before?.trash_at ?? null) !== proposed.trash_at || (before?.delete_at ?? null) !== proposed.delete_at;
  if (before && redated && proposed.trash_at !== null) await requireUnheld(change, before, "trash");
  const action = actionOf(before, proposed, redated, now);
  const trashed_by = redated ? (proposed.trash_at === null ? null : actor) : proposed.trashed_by;
  const exact_dates = exactDates(proposed, proposed.exact_dates ?? {});
  const row = { ...proposed, trashed_by, exact_dates, name: await freeName(change, proposed, ensureUniqueName) };
  if (action === "untrash") row.spared_until = now + catalog.config.Collections.DefaultTrashLifetime;
  if (!isCurrent(row)) row.trashed_alone = isTrashed(row, now) || undefined;
  await transaction.put(collections, row);
  const dates = { trash_at: formatOptionalTime(row.trash_at), delete_at: formatOptionalTime(row.delete_at) };
  const moved = before && before.owner_uuid !== row.owner_uuid && { from: before.owner_uuid, to: row.owner_uuid };
  if (moved) for (const side of [before, row]) await auditCollection(change, "move", side, moved);
  if (!moved || redated) await auditCollection(change, action, row, redated ? dates : {});
  if (!before) return row;
  if (!isCurrent(row)) return action === "update" ? row : withdrawNotice(change, row);

  if (differing(FOLLOWED, before, row).length > 0) await updateVersions(change, before, row);
  if (!isRule(change) && !isTrashed(before, now) && differing(COUNTED, before, row).length > 0) {
    const id = departuresId(before);
    await transaction.put(departures, { id, count: ((await transaction.get(departures, id))?.count ?? 0) + 1 });
  }
  if (action !== "untrash") return row;
  await restoreTargets(change, row);
  // In a cycle of links, that may have changed this row too.
  return (await transaction.get(collections, row.uuid)) ?? row;
}

async function updateVersions(change: Change, before: CollectionRow, current: CollectionRow): Promise<void> {
  const followed = (fields: readonly (keyof CollectionRow)[]) =>
    Object.fromEntries(fields.map((field) => [field, current[field]]));
  const voidsNotices = differing(["owner_uuid", "category", "trash_at"], before, current).length > 0;
  // Other terms may purge sooner, so their period runs from the move.
  const moved = differing(["owner_uuid", "category"], before, current).length > 0 && { exposed_at: change.now };
  for (const version of await versionsOf(change.transaction, current)) {
    const fields = version.trashed_alone ? PLACEMENT : differing(FOLLOWED, before, current);
    const row = { ...version, ...followed(fields), ...moved };
    await change.transaction.put(collections, row);
    if (voidsNotices && !row.trashed_alone) await withdrawNotice(change, row);
  }
}

/** Takes a version that was trashed alone back into its collection. */
export async function restoreVersion(change: Change, version: CollectionRow): Promise<CollectionRow> {
  const current = (await change.transaction.get(collections, version.current_version_uuid)) as CollectionRow;
  if (isTrashed(current, change.now)) {
    throw new KeepsweepError("invalid", `its collection is in the trash too: untrash ${current.uuid} first`);
  }
  return saveCollection(change, version, { ...version, trash_at: current.trash_at, delete_at: current.delete_at });
}

/** Takes every date off something that has just become held, and off the collection that it is part of. */
export async function keepFromTrash(change: Change, target: CollectionRow): Promise<void> {
  const { transaction, now } = change;
  const stored = (await transaction.get(collections, target.current_version_uuid)) as CollectionRow;
  // Its name and properties as they are now are worth a version too, however soon the next update comes.
  const current = { ...stored, preserve_version: stored.preserve_version || isCurrent(target) };
  await transaction.put(collections, current);
  if (current.trash_at !== null) {
    const undated = { ...current, trash_at: null, delete_at: null, modified_at: now };
    await saveCollection(change, current, undated, { ensureUniqueName: true });
  }
  for (const version of await versionsOf(transaction, current)) {
    if (version.uuid === target.uuid && version.trashed_alone) await restoreVersion(change, version);
    else if (version.notice && (isCurrent(target) || version.uuid === target.uuid)) {
      await withdrawNotice(change, version);
    }
  }
}

/**
 * A restored collection's links hold again, and bring back what they point at if the actor could do so directly.
 * Otherwise a link lives on only if its target needs no change, and whoever placed it could place it today.
 */
async function restoreTargets(change: Change, source: CollectionRow): Promise<void> {
  const { catalog, transaction, actor, now } = change;
  for (const link of await transaction.all(holds, { index: "source", equal: [source.uuid] })) {
    const [target, collection] = await transaction.getMany(collections, [link.target, link.collection]);
    const writes = async (user: string) =>
      target !== undefined && userHasRole(catalog.config, transaction, user, target.owner_uuid, "writer");
    const exists = target && collection && [target, collection].every((row) => stateOf(row, now) !== "deleted");
    const revives = exists && ((await writes(actor)) || (target.trash_at === null && (await writes(link.placed_by))));
    if (target) await auditHold(change, revives ? "revive" : "lift", link, target);
    await (revives ? keepFromTrash(change, target) : transaction.delete(holds, link.id));
  }
}

/** For retention's own notes on a version, which are no edit and can't trash it. */
export async function markVersion({ transaction }: Change, row: CollectionRow, marks: RetentionMarks) {
  const marked = { ...row, ...marks };
  await transaction.put(collections, marked);
  return marked;
}

/** Clears an old version's date, and what its owners were told. */
export async function withdrawNotice(change: Change, row: CollectionRow): Promise<CollectionRow> {
  if (isCurrent(row)) return row;
  await forgetNotices(change, row);
  return markVersion(change, row, { expire_at: undefined, notice: undefined });
}

async function forgetNotices({ transaction }: Change, row: CollectionRow): Promise<void> {
  for (const notice of await transaction.all(notices, { equal: [row.uuid] })) {
    await transaction.delete(notices, noticeId(notice));
  }
}

function actionOf(before: CollectionRow | undefined, after: CollectionRow, redated: boolean, now: number): string {
  if (!before) return "create";
  if (!redated || isTrashed(before, now) === isTrashed(after, now)) return "update";
  return isTrashed(after, now) ? "trash" : "untrash";
}

export function versionsOf(reader: Reader, row: CollectionRow): Promise<CollectionRow[]> {
  return reader.all(collections, { index: "versions", equal: [row.uuid] });
}

/** Removes a record for good, with its old versions. Their manifests are released. */
export async function deleteRecord(change: Change, row: CollectionRow): Promise<void> {
  const { transaction } = change;
  await requireUnheld(change, row, "erase");
  const ended = [
    ...(await transaction.all(holds, { index: "collection", equal: [row.current_version_uuid] })),
    ...(await transaction.all(holds, { index: "source", equal: [row.uuid] })),
  ];
  for (const { id, target } of ended) if (isCurrent(row) || target === row.uuid) await transaction.delete(holds, id);
  for (const erased of [...(await versionsOf(transaction, row)), row]) {
    await transaction.delete(collections, erased.uuid);
    if (!isCurrent(erased)) await forgetNotices(change, erased);
    await releaseManifest(change, erased, "deleted");
    await auditCollection(change, "delete", erased, {
      deleted_at: formatTime(Math.min(row.delete_at ?? change.now, change.now)),
    });
  }
}

/** Signatures given out for this manifest may still be in use, so it stays a root until they have all expired. */
export async function releaseManifest(change: Change, collection: CollectionRow, cause: ReleasedRow["cause"]) {
  const { catalog, transaction, actor } = change;
  await transaction.put(released, { collection, cause, actor, released_at: await releaseTime(catalog, transaction) });
}

export function auditCollection(change: Change, action: string, row: CollectionRow, more: object) {
  const { catalog, transaction, actor, reason } = change;
  const { uuid: target, owner_uuid: workspace, name, version, portable_data_hash, file_size_total: bytes } = row;
  const details = { name, version, portable_data_hash, bytes, ...(reason && { reason }), ...more };
  return recordAudit(catalog, transaction, { action: `collection.${action}`, actor, target, workspace, details });
}

async function freeName({ transaction, now }: Change, row: CollectionRow, ensureUnique: boolean): Promise<string> {
  if (row.name === "" || !isCurrent(row) || isTrashed(row, now)) return row.name;
  for await (const other of transaction.scan(collections, { index: "name", equal: [row.owner_uuid, row.name] })) {
    if (other.uuid === row.uuid || isTrashed(other, now)) continue;
    const suffix = ` (${row.uuid.slice(-15)})`;
    if (ensureUnique) return row.name.slice(0, MAX_NAME_CHARS - suffix.length).replace(/\p{Surrogate}$/u, "") + suffix;
    throw new KeepsweepError(
      "invalid",
      `the name ${quote(row.name)} is taken in this workspace, by ${other.uuid}: choose another, or update that collection`,
    );
  }
  return row.name;
}
