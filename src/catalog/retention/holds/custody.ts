import { KeepsweepError } from "../../../base/error.js";
import { formatOptionalTime, formatTime, toTheSecond } from "../../../base/time.js";
import { type Caller, requireRole, userHasRole } from "../../accounts/access.js";
import { recordAudit } from "../../audit.js";
import type { Catalog } from "../../catalog.js";
import type { Transaction } from "../../stores/transaction.js";
import type { CollectionRow } from "../../tables.js";
import { type HoldRow, holds } from "../tables.js";
import { holdsOn } from "./holders.js";

/** A hold is in the custody of one workspace, whose roles say who may end it. That is its target's, unless that moved. */

interface Acting {
  readonly catalog: Catalog;
  readonly transaction: Transaction;
  readonly actor: string;
  readonly now: number;
}

export const custodianOf = (hold: HoldRow, target: CollectionRow) => hold.custodian ?? target.owner_uuid;

export const lockedUntil = (lock: HoldRow) => toTheSecond(formatTime(lock.until ?? 0));

/** Nobody lifts a lock. Otherwise it takes a writer, and a manager for a bundle item or someone else's lease. */
export async function requireRightToEnd({ transaction }: Acting, caller: Caller, hold: HoldRow, target: CollectionRow) {
  if (hold.locked) {
    throw new KeepsweepError(
      "forbidden",
      `${hold.target} is locked until ${lockedUntil(hold)}: nobody can lift a lock, so wait until it ends`,
    );
  }
  if (hold.kind === "lease" && hold.placed_by === caller.user.uuid) return;
  const needed = hold.kind === "pin" || hold.kind === "link" ? "writer" : "manager";
  const why = hold.custodian && "the hold was placed before the collection moved";
  await requireRole(transaction, caller, custodianOf(hold, target), needed, why);
}

/** A move gives nobody the right to end a hold. It stays behind, unless a manager moves it, or its placer who could end it. */
export async function moveHolds(acting: Acting, caller: Caller, row: CollectionRow, destination: string) {
  const { catalog, transaction, actor, now } = acting;
  const inForce = new Set((await holdsOn(transaction, row.uuid, now)).map(({ id }) => id));
  for (const hold of await transaction.all(holds, { index: "collection", equal: [row.uuid] })) {
    const from = custodianOf(hold, row);
    const lasts = inForce.has(hold.id) && hold.kind !== "lease";
    if (lasts && hold.locked) await requireRole(transaction, caller, row.owner_uuid, "manager", "it is locked");
    const needed = hold.placed_by === actor && hold.kind !== "bundle" ? "writer" : "manager";
    const follows =
      hold.locked || from === destination || (await userHasRole(catalog.config, transaction, actor, from, needed));
    if (lasts && (hold.locked || !follows)) {
      await requireRole(transaction, caller, destination, "manager", "it has a hold that nobody there could end");
    }
    await transaction.put(holds, { ...hold, custodian: follows ? undefined : from });
  }
}

/** In the target's workspace, and in the one that has custody. */
export async function auditHold(acting: Acting, verb: string, hold: HoldRow, target: CollectionRow, more: object = {}) {
  const { catalog, transaction, actor } = acting;
  // The holder may be in a workspace that the readers of this record don't belong to.
  const pin = hold.kind === "pin" && {
    reason: hold.reason,
    until: formatOptionalTime(hold.until),
    locked: hold.locked,
  };
  for (const workspace of new Set([target.owner_uuid, custodianOf(hold, target)])) {
    const name = workspace === target.owner_uuid ? target.name : undefined;
    const details = { name, kind: hold.kind, hold: hold.id, ...pin, ...more };
    await recordAudit(catalog, transaction, { action: `hold.${verb}`, actor, target: target.uuid, workspace, details });
  }
}
