import { isDeepStrictEqual } from "node:util";
import { KeepsweepError, quote } from "../../format/error.js";
import { formatOptionalTime, formatTime } from "../../format/time.js";
import { recordAudit } from "../audit.js";
import type { Catalog } from "../context.js";
import { promiseTime } from "../facts.js";
import type { Transaction } from "../stores/transaction.js";
import { type CollectionRow, collections, isCurrent, type ReleasedRow, released } from "../tables.js";
import { MAX_NAME_CHARS } from "./attributes.js";
import { isTrashed } from "./lifecycle.js";

/** Every change to a collection's row goes through `saveCollection` or `eraseCollection`. */

export interface Change {
  readonly catalog: Catalog;
  readonly transaction: Transaction;
  /** A user's UUID, or `rule:NAME`. */
  readonly actor: string;
  readonly now: number;
}

/** What old versions take from the current one. */
const FOLLOWED = [
  "owner_uuid",
  "category",
  "trash_at",
  "delete_at",
  "trashed_by",
  "replication_desired",
  "storage_classes_desired",
] as const;

export const differing = <Field extends keyof CollectionRow>(
  fields: readonly Field[],
  a: CollectionRow,
  b: CollectionRow,
) => fields.filter((field) => !isDeepStrictEqual(a[field], b[field]));

export async function saveCollection(
  change: Change,
  before: CollectionRow | undefined,
  proposed: CollectionRow,
  { ensureUniqueName = false } = {},
): Promise<CollectionRow> {
  const { transaction, actor, now } = change;
  const redated =
    (before?.trash_at ?? null) !== proposed.trash_at || (before?.delete_at ?? null) !== proposed.delete_at;
  const trashed_by = redated ? (proposed.trash_at === null ? null : actor) : proposed.trashed_by;
  const row = { ...proposed, trashed_by, name: await freeName(change, proposed, ensureUniqueName) };
  await transaction.put(collections, row);
  if (before && differing(FOLLOWED, before, row).length > 0) {
    const followed = Object.fromEntries(FOLLOWED.map((field) => [field, row[field]]));
    for (const version of await versionsOf(transaction, row))
      await transaction.put(collections, { ...version, ...followed });
  }
  const dates = { trash_at: formatOptionalTime(row.trash_at), delete_at: formatOptionalTime(row.delete_at) };
  await auditCollection(change, actionOf(before, row, redated, now), row, redated ? dates : {});
  return row;
}

function actionOf(before: CollectionRow | undefined, after: CollectionRow, redated: boolean, now: number): string {
  if (!before) return "create";
  if (!redated || isTrashed(before, now) === isTrashed(after, now)) return "update";
  return isTrashed(after, now) ? "trash" : "untrash";
}

export function versionsOf(transaction: Transaction, row: CollectionRow): Promise<CollectionRow[]> {
  return transaction.all(collections, { index: "versions", equal: [row.uuid] });
}

/** Removes a record for good, with its old versions. Their manifests are released. */
export async function eraseCollection(change: Change, row: CollectionRow): Promise<void> {
  for (const erased of [...(await versionsOf(change.transaction, row)), row]) {
    await change.transaction.delete(collections, erased.uuid);
    await releaseManifest(change, erased, "deleted");
    await auditCollection(change, "delete", erased, {
      deleted_at: formatTime(Math.min(row.delete_at ?? change.now, change.now)),
    });
  }
}

/** Signatures given out for this manifest may still be in use, so it stays a root until they have all expired. */
export async function releaseManifest(change: Change, collection: CollectionRow, cause: ReleasedRow["cause"]) {
  const { catalog, transaction, actor } = change;
  await transaction.put(released, { collection, cause, actor, released_at: await promiseTime(catalog, transaction) });
}

function auditCollection({ catalog, transaction, actor }: Change, action: string, row: CollectionRow, more: object) {
  const { uuid: target, owner_uuid: workspace, name, version, portable_data_hash, file_size_total: bytes } = row;
  const details = { name, version, portable_data_hash, bytes, ...more };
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
