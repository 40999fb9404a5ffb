import { type Family, inTrash, NEVER, type Proposal, type Version } from "./records.js";
import { prospectOf } from "./rules.js";
import type { Terms } from "./terms.js";

/** What is next in store for a collection or version. Every view shows this, so that they agree. */
export interface Expiry {
  readonly version: Version;
  /** When a date or a rule first ends it, or `NEVER`. A version also ends with its collection. */
  readonly due_at: number;
  /** The rule's proposal, unless `trash_at` comes first. */
  readonly prospect?: Proposal;
  /** Why `keep` keeps it. */
  readonly kept_as: readonly string[];
  /** When newer collections are likely to push it out, if that is before `due_at`. Else `NEVER`. */
  readonly expected_at: number;
}

export function expiryOf(family: Family, version: Version, terms: Terms, now: number): Expiry {
  const { current, standing } = family;
  const none = { version, due_at: NEVER, kept_as: [], expected_at: NEVER };
  if (inTrash(current, now) || inTrash(version, now)) return none;
  let first: Pick<Expiry, "due_at" | "prospect"> = { due_at: version.trash_at ?? NEVER };
  for (const one of version.uuid === current.uuid ? [current] : [version, current]) {
    const prospect = prospectOf(family, one, terms, now);
    if (prospect && prospect.due_at < first.due_at) first = { due_at: prospect.due_at, prospect };
  }
  const kept = first.due_at > now ? standing?.kept?.() : undefined;
  const until = Math.max(kept?.until ?? NEVER, current.spared_until ?? 0, now);
  return { ...none, ...first, kept_as: kept?.reasons ?? [], expected_at: until < first.due_at ? until : NEVER };
}

export const soonestEnd = ({ due_at, expected_at }: Expiry) => Math.min(due_at, expected_at);
