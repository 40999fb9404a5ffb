import { KeepsweepError } from "../../base/error.js";
import { formatOptionalTime, formatTime } from "../../base/time.js";
import type { CollectionState } from "../../format/api/records.js";

export interface TrashDates {
  readonly trash_at: number | null;
  readonly delete_at: number | null;
}

/** Dates as the API spells them, to the nanosecond. Only their milliseconds decide anything. */
export type ExactDates = { readonly [Field in keyof TrashDates]?: string };

export interface TrashChange {
  readonly trash_at?: number | null;
  readonly delete_at?: number | null;
  readonly is_trashed?: boolean;
}

/** The latest time that the API can spell. As a `delete_at` it means never. */
export const END_OF_TIME = Date.UTC(9999, 11, 31);

/** State follows from the dates and the clock alone, never from whether a sweep has run. */
export function stateOf({ trash_at, delete_at }: TrashDates, now: number): CollectionState {
  if (trash_at === null || delete_at === null) return "persisted";
  if (now < trash_at) return "expiring";
  return now < delete_at ? "trashed" : "deleted";
}

export function isTrashed({ trash_at }: TrashDates, now: number): boolean {
  return trash_at !== null && trash_at <= now;
}

const UP_TO_MILLISECONDS = "2030-01-31T09:00:00.000".length;

/** A date as it was given, unless it has changed since. */
export function spellDate(ms: number | null, exact: string | undefined): string | null {
  const plain = formatOptionalTime(ms);
  return plain && exact?.startsWith(plain.slice(0, UP_TO_MILLISECONDS)) ? exact : plain;
}

/** What is worth storing of how the dates were given. A `delete_at` that was not given ends as `trash_at` does. */
export function exactDates({ trash_at, delete_at }: TrashDates, given: ExactDates): ExactDates | undefined {
  if (trash_at === null || delete_at === null) return undefined;
  const trash = spellDate(trash_at, given.trash_at) ?? "";
  const following = formatTime(delete_at).slice(0, UP_TO_MILLISECONDS) + trash.slice(UP_TO_MILLISECONDS);
  const end =
    given.delete_at && spellDate(delete_at, given.delete_at) === given.delete_at ? given.delete_at : following;
  return trash === formatTime(trash_at) && end === formatTime(delete_at)
    ? undefined
    : { trash_at: trash, delete_at: end };
}

/** The dates after a change. Whichever of the three fields it leaves alone follows from the others. */
export function applyTrashChange(before: TrashDates, change: TrashChange, now: number, lifetimeMs: number): TrashDates {
  const changed = (field: keyof TrashDates) => change[field] !== undefined && change[field] !== before[field];
  let { trash_at = before.trash_at, delete_at = before.delete_at } = change;
  if (changed("trash_at")) {
    if (trash_at !== null) trash_at = Math.max(trash_at, now);
  } else if (change.is_trashed !== undefined && change.is_trashed !== isTrashed(before, now)) {
    if (!change.is_trashed) return { trash_at: null, delete_at: null };
    trash_at = now;
  }
  if (trash_at !== before.trash_at && !changed("delete_at")) {
    delete_at = trash_at === null ? null : Math.min(trash_at + lifetimeMs, END_OF_TIME);
  }
  if ((trash_at === null) !== (delete_at === null)) {
    throw new KeepsweepError("invalid", "trash_at and delete_at must both be set, or both be null");
  }
  if (trash_at !== null && delete_at !== null && delete_at < trash_at) {
    throw new KeepsweepError("invalid", `delete_at must not be before trash_at, which is ${formatTime(trash_at)}`);
  }
  return { trash_at, delete_at };
}
