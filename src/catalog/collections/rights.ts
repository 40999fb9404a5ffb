import { KeepsweepError } from "../../base/error.js";
import { formatTime, toTheSecond } from "../../base/time.js";
import { type Caller, requireRole, roleIn } from "../accounts/access.js";
import { lockedUntil, moveHolds } from "../retention/holds/custody.js";
import { holdsOn } from "../retention/holds/holders.js";
import { termsOf } from "../retention/terms.js";
import { type CollectionRow, wantedReplication } from "../tables.js";
import { END_OF_TIME } from "./lifecycle.js";
import { type Change, differing, requireUnheld } from "./save.js";

/** What an update needs beyond a writer's role, because it would weaken what a manager has set. */
export async function admitUpdate(change: Change, caller: Caller, before: CollectionRow, after: CollectionRow) {
  if (differing(["owner_uuid", "category", "delete_at"], before, after).length > 0) {
    await guardTrashPeriod(change, caller, before, after);
  }
  await guardLockedReplicas(change, before, after);
  if (after.owner_uuid !== before.owner_uuid) await moveHolds(change, caller, before, after.owner_uuid);
}

/** A period can be cut short by a date, by another category, or by a move to where the rules are laxer or one's own. */
async function guardTrashPeriod(change: Change, caller: Caller, before: CollectionRow, after: CollectionRow) {
  const { config } = change.catalog;
  const { transaction } = change;
  const requireManager = (why: string) => requireRole(transaction, caller, before.owner_uuid, "manager", why);
  const { trashLifetime } = await termsOf(config, transaction, before);
  if (after.trash_at !== null && after.delete_at !== null) {
    const earliest = Math.min(before.delete_at ?? END_OF_TIME, after.trash_at + trashLifetime);
    if (after.delete_at < earliest) {
      await requireManager(`a delete_at before ${toTheSecond(formatTime(earliest))} shortens its stay in the trash`);
      await requireUnheld(change, before, "erase");
    }
  }
  if (differing(["owner_uuid", "category"], before, after).length === 0) return;
  const isShorter = (await termsOf(config, transaction, after)).trashLifetime < trashLifetime;
  if (after.owner_uuid === before.owner_uuid) {
    if (isShorter) await requireManager("that category has a shorter stay in the trash");
  } else if (trashLifetime > config.Collections.DefaultTrashLifetime) {
    const setsTheRules = (await roleIn(transaction, caller, after.owner_uuid)) === "manager";
    if (isShorter || setsTheRules)
      await requireManager("the move would end the long stay in the trash that it has here");
  }
}

async function guardLockedReplicas({ catalog, transaction, now }: Change, before: CollectionRow, after: CollectionRow) {
  const wanted = (row: CollectionRow) => wantedReplication(catalog.config, row);
  const hasFewerClasses = after.storage_classes_desired.length < before.storage_classes_desired.length;
  if (wanted(after) >= wanted(before) && !hasFewerClasses) return;
  const lock = (await holdsOn(transaction, before.uuid, now)).find(({ locked }) => locked);
  if (!lock) return;
  throw new KeepsweepError(
    "forbidden",
    `${lock.target} is locked until ${lockedUntil(lock)}: it can't have fewer replicas or storage classes before then`,
  );
}
