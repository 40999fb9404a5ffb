import { KeepsweepError } from "../../base/error.js";
import type { CollectionRecord } from "./records.js";

/**
 * The one rule for changing a collection that is named by its content. Anyone can save the same data and share it with
 * anyone, so a hash stands only for the user's own copy, and only if there is just one.
 */

export type Copy = Pick<CollectionRecord, "uuid" | "owner_uuid" | "modified_by_user_uuid">;

export const COPIES_NAMED = 5;

/** It is in their home, or they saved it last. */
export const isOwnCopy = (copy: Copy, userUuid: string) =>
  copy.owner_uuid === userUuid || copy.modified_by_user_uuid === userUuid;

/** `copies` are those with this hash that the user can read. Undefined if there are none. */
export function ownCopy<T extends Copy>(hash: string, copies: readonly T[], userUuid: string): T | undefined {
  const own = copies.filter((copy) => isOwnCopy(copy, userUuid));
  if (own.length === 1 || copies.length === 0) return own[0];
  const named = (own.length > 0 ? own : copies).slice(0, COPIES_NAMED);
  const uuids = named.map(({ uuid }) => uuid).join(", ");
  throw new KeepsweepError(
    "invalid",
    named.length > 1
      ? `more than one collection has the content ${hash}: name one by its UUID (${uuids})`
      : `someone else saved the collection with the content ${hash}, in workspace ${named[0]?.owner_uuid}: if you mean it, name it by its UUID (${uuids})`,
  );
}
