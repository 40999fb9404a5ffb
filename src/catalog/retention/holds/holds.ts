import { hash } from "node:crypto";
import { KeepsweepError, quote } from "../../../base/error.js";
import { formatDuration } from "../../../base/time.js";
import type { HoldRecord } from "../../../format/api/retention.js";
import { randomText } from "../../../format/api/uuid.js";
import { inForce } from "../../../retention/holds.js";
import { type Caller, requireRole, roleIn } from "../../accounts/access.js";
import type { Catalog } from "../../catalog.js";
import { findCollection } from "../../collections/find.js";
import { type Change, changeAs, keepFromTrash } from "../../collections/save.js";
import { type CollectionRow, collections } from "../../tables.js";
import { type HoldRow, holds, items } from "../tables.js";
import { auditHold, custodianOf, lockedUntil, requireRightToEnd } from "./custody.js";
import { holdsOn, presentHold, presentHolds } from "./holders.js";

/** Placing and ending pins, links and leases. */

/** Enough for a download, which renews it. A reader may ask for no more. */
export const SHORT_LEASE_MS = 15 * 60_000;
const LONGEST_LEASE_MS = 7 * 86_400_000;
const MAX_LEASES_PER_USER = 1000;
const ID_CHARS = 20;

/** The same for the same parts, so that placing a hold twice leaves one. */
const idOf = (...parts: string[]) => hash("sha256", parts.join("\0")).slice(0, ID_CHARS);

export const viewerOf = ({ catalog, transaction }: Change, caller: Caller) => ({
  config: catalog.config,
  reader: transaction,
  caller,
});

export function findWritable({ transaction, now }: Change, caller: Caller, id: string, includeTrash = false) {
  return findCollection(transaction, caller, id, { now, includeTrash, role: "writer", copy: "own" });
}

type Placing = Pick<HoldRow, "id" | "kind"> &
  Partial<Pick<HoldRow, "holder" | "until" | "reason" | "internal" | "locked">>;

/** The caller has checked the right to place it. */
export async function placeHold(change: Change, target: CollectionRow, placing: Placing): Promise<HoldRow> {
  const { transaction, actor, now } = change;
  const on = { target: target.uuid, collection: target.current_version_uuid };
  // Placing a hold again is no way to take it over.
  const earlier = await transaction.get(holds, placing.id);
  const custodian = earlier && inForce(earlier, now) ? earlier.custodian : undefined;
  const hold = { holder: null, custodian, ...on, ...placing, placed_by: actor, created_at: now };
  const row = { ...hold, until: hold.until ?? null, reason: hold.reason ?? "" };
  await transaction.put(holds, row);
  if (row.kind === "lease") return row;
  await keepFromTrash(change, target);
  await auditHold(change, "place", row, target);
  return row;
}

async function lift(change: Change, caller: Caller, hold: HoldRow, target: CollectionRow): Promise<void> {
  await requireRightToEnd(change, caller, hold, target);
  await change.transaction.delete(holds, hold.id);
  if (hold.kind !== "lease" || hold.placed_by !== change.actor) await auditHold(change, "lift", hold, target);
}

interface Pinning {
  readonly reason?: string;
  readonly until?: number;
  readonly lock?: boolean;
}

/** Each user has one pin on a target: a second replaces it. A target has one lock, which can only grow. */
export function pin(catalog: Catalog, caller: Caller, id: string, { lock, ...given }: Pinning) {
  return changeAs(catalog, caller, async (change) => {
    const { transaction, actor, now } = change;
    const target = await findWritable(change, caller, id);
    if (given.until !== undefined && given.until <= now) {
      throw new KeepsweepError("invalid", "until is in the past: give a later time, or none to pin it for good");
    }
    const lockId = idOf("lock", target.uuid);
    const stored = await transaction.get(holds, lockId);
    const earlier = stored && inForce(stored, now) ? stored : undefined;
    if (lock) await requireRightToLock(change, caller, target, given.until, earlier);
    const replaces = earlier && (lock || earlier.placed_by === actor);
    if (replaces && given.until !== undefined && given.until < (earlier.until ?? 0)) {
      throw new KeepsweepError(
        "forbidden",
        `${target.uuid} is locked until ${lockedUntil(earlier)}: nobody can shorten a lock, so give a later time`,
      );
    }
    const placing = lock
      ? { id: lockId, locked: true, until: given.until, reason: given.reason || earlier?.reason }
      : { id: idOf("pin", target.uuid, actor), ...given };
    const own = lock ? undefined : await transaction.get(holds, placing.id);
    if (own && given.until !== undefined && inForce(own, given.until))
      await requireRightToEnd(change, caller, own, target);
    return presentHold(viewerOf(change, caller), await placeHold(change, target, { kind: "pin", ...placing }));
  });
}

async function requireRightToLock(
  { catalog, transaction, now }: Change,
  caller: Caller,
  target: CollectionRow,
  until: number | undefined,
  earlier: HoldRow | undefined,
): Promise<void> {
  await requireRole(transaction, caller, target.owner_uuid, "manager", "a lock can never be lifted");
  if (until === undefined)
    throw new KeepsweepError("invalid", "a lock can never be lifted, so it needs an end: give until");
  const { MaxLockPeriod } = catalog.config.Keepsweep.Retention;
  if (MaxLockPeriod === 0 || until <= Math.max(now + MaxLockPeriod, earlier?.until ?? 0)) return;
  throw new KeepsweepError(
    "invalid",
    `a lock may reach ${formatDuration(MaxLockPeriod)} ahead (Keepsweep.Retention.MaxLockPeriod): give an earlier time, and lengthen it later`,
  );
}

/** Removes everyone's pins on it. */
export function unpin(catalog: Catalog, caller: Caller, id: string): Promise<HoldRecord[]> {
  return changeAs(catalog, caller, async (change) => {
    const target = await findWritable(change, caller, id, true);
    const all = await holdsOn(change.transaction, target.current_version_uuid, change.now);
    const pins = all.filter((hold) => hold.kind === "pin" && hold.target === target.uuid);
    if (pins.length === 0) {
      throw new KeepsweepError("not_found", `${id} is not pinned: \`keepsweep holds ${id}\` shows what keeps it`);
    }
    for (const hold of pins) await lift(change, caller, hold, target);
    return presentHolds(viewerOf(change, caller), pins);
  });
}

/** An old version as the source stands for its collection. */
async function findSource({ transaction, now }: Change, caller: Caller, id: string, includeTrash = false) {
  return (await findCollection(transaction, caller, id, { now, includeTrash, copy: "own" })).current_version_uuid;
}

export function link(catalog: Catalog, caller: Caller, from: string, to: string): Promise<HoldRecord> {
  return changeAs(catalog, caller, async (change) => {
    const source = await findSource(change, caller, from);
    const target = await findWritable(change, caller, to);
    if (source === target.current_version_uuid) {
      throw new KeepsweepError("invalid", "a collection can't keep itself or its own versions: pin it instead");
    }
    const id = idOf("link", source, target.uuid);
    return presentHold(viewerOf(change, caller), await placeHold(change, target, { id, kind: "link", holder: source }));
  });
}

export function unlink(catalog: Catalog, caller: Caller, from: string, to: string): Promise<HoldRecord> {
  return changeAs(catalog, caller, async (change) => {
    const source = await findSource(change, caller, from, true);
    const target = await findWritable(change, caller, to, true);
    const hold = await change.transaction.get(holds, idOf("link", source, target.uuid));
    if (!hold) {
      throw new KeepsweepError("not_found", `${from} has no link to ${to}: \`keepsweep holds ${to}\` shows its holds`);
    }
    await lift(change, caller, hold, target);
    return presentHold(viewerOf(change, caller), hold);
  });
}

async function leaseEnd({ transaction, now }: Change, caller: Caller, target: CollectionRow, ms = SHORT_LEASE_MS) {
  if (ms <= 0 || ms > LONGEST_LEASE_MS) {
    const longest = formatDuration(LONGEST_LEASE_MS);
    throw new KeepsweepError("invalid", `a lease lasts more than 0 and at most ${longest}: use a pin for longer`);
  }
  await requireRole(transaction, caller, target.owner_uuid, ms > SHORT_LEASE_MS ? "writer" : "reader");
  return now + ms;
}

export function lease(catalog: Catalog, caller: Caller, id: string, given: { duration?: number; reason?: string }) {
  return changeAs(catalog, caller, async (change) => {
    const { transaction, now, actor } = change;
    const target = await findCollection(transaction, caller, id, { now, copy: "any own" });
    const others = await holdsOn(transaction, target.current_version_uuid, now);
    if (others.filter(({ kind, placed_by }) => kind === "lease" && placed_by === actor).length >= MAX_LEASES_PER_USER) {
      throw new KeepsweepError("invalid", `you have ${MAX_LEASES_PER_USER} leases on this collection: release some`);
    }
    const until = await leaseEnd(change, caller, target, given.duration);
    const placing = { id: randomText(ID_CHARS, catalog.random), kind: "lease", until, reason: given.reason } as const;
    return presentHold(viewerOf(change, caller), await placeHold(change, target, placing));
  });
}

async function findHold({ transaction, now }: Change, caller: Caller, id: string) {
  const hold = await transaction.get(holds, id);
  const target = hold && inForce(hold, now) ? await transaction.get(collections, hold.target) : undefined;
  for (const workspace of hold && target ? [target.owner_uuid, custodianOf(hold, target)] : []) {
    if (hold && target && (await roleIn(transaction, caller, workspace))) return { hold, target };
  }
  throw new KeepsweepError("not_found", `you have no hold ${quote(id)}: it may have ended`);
}

export function renewLease(catalog: Catalog, caller: Caller, id: string, duration?: number): Promise<HoldRecord> {
  return changeAs(catalog, caller, async (change) => {
    const { hold, target } = await findHold(change, caller, id);
    if (hold.kind !== "lease" || hold.placed_by !== change.actor) {
      throw new KeepsweepError("forbidden", "only a lease of your own can be renewed: take a new one");
    }
    // Otherwise a reader could keep a deleted record from ever being erased.
    const until = Math.min(await leaseEnd(change, caller, target, duration), hold.created_at + LONGEST_LEASE_MS);
    const renewed = { ...hold, until };
    await change.transaction.put(holds, renewed);
    return presentHold(viewerOf(change, caller), renewed);
  });
}

/** Ends any hold but a lock, also one whose holder is in a workspace that the caller can't see. */
export function releaseHold(catalog: Catalog, caller: Caller, id: string): Promise<HoldRecord> {
  return changeAs(catalog, caller, async (change) => {
    const { transaction, actor, now } = change;
    const { hold, target } = await findHold(change, caller, id);
    const item = hold.kind === "bundle" ? await transaction.get(items, id) : undefined;
    if (item) {
      const removal = { removed_at: item.removed_at ?? now, removed_by: item.removed_by ?? actor };
      await transaction.put(items, { ...item, ...removal, held_until: now });
    }
    await lift(change, caller, hold, target);
    return presentHold(viewerOf(change, caller), hold);
  });
}
