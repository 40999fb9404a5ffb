import { formatDuration } from "../base/time.js";
import { formatSize } from "../format/api/retention-policy.js";
import { type HoldsByCollection, veto } from "./holds.js";
import type { Cause, Decision, Family, Hold, Proposal } from "./records.js";
import { propose } from "./rules.js";
import type { Terms } from "./terms.js";

export interface Records<H extends Hold> {
  readonly families: readonly Family[];
  readonly holds: HoldsByCollection<H>;
}

/**
 * Rules propose, and holds veto. A survey of more records than fit in memory takes the same two steps, and keeps only
 * the proposals between them.
 */
export function decide<H extends Hold>(
  { families, holds }: Records<H>,
  termsOf: (family: Family) => Terms,
  now: number,
): Decision<H>[] {
  return veto(
    families.flatMap((family) => propose(family, termsOf(family), now)),
    holds,
    now,
  );
}

const REASONS: Record<Cause, (limit: number) => string> = {
  expiration_delay: (limit) => `its expiration delay is ${formatDuration(limit)}`,
  max_age: (limit) => `max_age is ${formatDuration(limit)}`,
  max_count: (limit) => `max_count keeps the newest ${limit}`,
  keep: () => "no keep rule keeps it",
  max_bytes: (limit) => `newer collections fill the max_bytes of ${formatSize(limit)}`,
  noncurrent_age: (limit) => `noncurrent_age keeps a superseded version for ${formatDuration(limit)}`,
  never_used: (limit) => `never used in the ${formatDuration(limit)} after it was made`,
  unused: (limit) => `not used for ${formatDuration(limit)}`,
};

export function reasonFor({ action, cause, limit = 0 }: Proposal): string {
  if (action === "clear") return "it is held, or no longer meets the criteria";
  return cause ? REASONS[cause](limit) : "its bundle's two history periods are over";
}
