import { trashCutoff } from "../../format/block/signature.js";
import type { Catalog } from "../catalog.js";
import { letGo, reasonToWait } from "../facts.js";
import { vouchForCatalog } from "../recovery/check.js";
import { skip } from "../stores/damage.js";
import type { Reader } from "../stores/reader.js";
import type { Transaction } from "../stores/transaction.js";
import { type CollectionRow, collections, isCurrent, type ReleasedRow, released, revocations } from "../tables.js";
import { dropManifestIfUnused } from "./manifests.js";
import { deleteRecord, holdsStopping } from "./save.js";

const ROWS_PER_TRANSACTION = 50;

/** Removes records whose `delete_at` has come, and forgets manifests that were released long ago. */
export async function reapCatalog(catalog: Catalog, signal?: AbortSignal): Promise<number> {
  const repeat = async (step: (transaction: Transaction) => Promise<number>) => {
    let total = 0;
    // The time is read before the clock is vouched for, so that a jump in between can't be acted on.
    for (let count = ROWS_PER_TRANSACTION; count === ROWS_PER_TRANSACTION && !signal?.aborted; total += count) {
      now = catalog.clock.now();
      count = (await reasonToWait(catalog)) ? 0 : await catalog.store.write(step);
    }
    return total;
  };
  let now = catalog.clock.now();
  if (!(await catalog.store.read((reader) => isAnythingDue(catalog, reader, now)))) return 0;
  await vouchForCatalog(catalog);
  const erased = await repeat((transaction) => eraseDue(catalog, transaction, now));
  await repeat((transaction) => forgetReleased(catalog, transaction, "overwritten", now));
  await repeat((transaction) => forgetReleased(catalog, transaction, "deleted", now));
  await repeat((transaction) => forgetRevocations(catalog, transaction, now));
  return erased;
}

async function eraseDue(catalog: Catalog, transaction: Transaction, now: number): Promise<number> {
  const changeOf = (row: CollectionRow) => ({ catalog, transaction, now, actor: row.trashed_by ?? "rule:delete_at" });
  const due: CollectionRow[] = [];
  for await (const row of transaction.scan(collections, { index: "delete_at", before: now + 1 })) {
    if (await hasStaleDate(transaction, row)) continue;
    const isFree = (await holdsStopping(changeOf(row), row, "erase")).length === 0;
    if (isFree && due.push(row) === ROWS_PER_TRANSACTION) break;
  }
  for (const row of due) {
    // An old version may just have gone with its collection.
    if (!(await transaction.get(collections, row.uuid))) continue;
    await deleteRecord(changeOf(row), row);
  }
  return due.length;
}

/** An old version bears its collection's dates, but misses a change that was made while its index entry was lost. */
async function hasStaleDate(reader: Reader, row: CollectionRow): Promise<boolean> {
  if (isCurrent(row) || row.trashed_alone) return false;
  const current = await reader.get(collections, row.current_version_uuid);
  return current !== undefined && current.delete_at !== row.delete_at;
}

async function isAnythingDue(catalog: Catalog, reader: Reader, now: number): Promise<boolean> {
  return Boolean(
    (await reader.first(collections, { index: "delete_at", before: now + 1, onDamaged: skip })) ??
      (await reader.first(released, longReleased(catalog, "overwritten", now))) ??
      (await reader.first(released, longReleased(catalog, "deleted", now))) ??
      (await reader.first(revocations, longEnded(catalog, now))),
  );
}

function longReleased({ config }: Catalog, cause: ReleasedRow["cause"], now: number) {
  const { BlobSigningTTL, BalancePeriod, BalanceTimeout, BlobTrashLifetime, BlobTrashCheckInterval } =
    config.Collections;
  // It outlasts its time as a root by the longest pass, whose cutoff may be that old, and by its blocks' stay in the trash.
  const blocksLastMs = BalanceTimeout + BalancePeriod + BlobTrashLifetime + BlobTrashCheckInterval;
  const keptMs = cause === "deleted" ? Math.max(blocksLastMs, config.Keepsweep.RecoveryPeriod) : blocksLastMs;
  const before = trashCutoff(now, BlobSigningTTL) - keptMs;
  return { index: "cause", equal: [cause], before, limit: ROWS_PER_TRANSACTION, onDamaged: skip } as const;
}

async function forgetReleased(catalog: Catalog, transaction: Transaction, cause: ReleasedRow["cause"], now: number) {
  const query = longReleased(catalog, cause, now);
  const old = await transaction.all(released, query);
  if (old.length > 0) await letGo(catalog, transaction, query.before);
  for (const row of old) {
    await transaction.delete(released, released.id(row));
    await dropManifestIfUnused(transaction, row.collection.manifest_id);
  }
  return old.length;
}

const longEnded = ({ signer }: Catalog, now: number) =>
  ({ index: "ended", before: trashCutoff(now, signer.ttlMs), limit: 1, onDamaged: skip }) as const;

/** One at a time, since they are long. */
async function forgetRevocations(catalog: Catalog, transaction: Transaction, now: number): Promise<number> {
  const row = await transaction.first(revocations, longEnded(catalog, now));
  if (!row) return 0;
  await letGo(catalog, transaction, row.at);
  await transaction.delete(revocations, row.id);
  catalog.endedPromises.forget();
  return ROWS_PER_TRANSACTION;
}
