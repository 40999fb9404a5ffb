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

function firstEnd(family: Family, version: Version, terms: Terms, now: number): Pick<Expiry, "due_at" | "prospect"> {
  if (inTrash(version, now)) return { due_at: NEVER };
  let first: Pick<Expiry, "due_at" | "prospect"> = { due_at: version.trash_at ?? NEVER };
  for (const one of version.uuid === family.current.uuid ? [version] : [version, family.current]) {
    const prospect = prospectOf(family, one, terms, now);
    if (prospect && prospect.due_at < first.due_at) first = { due_at: prospect.due_at, prospect };
  }
  return first;
}

export function expiryOf(family: Family, version: Version, terms: Terms, now: number): Expiry {
  const first = firstEnd(family, version, terms, now);
  const kept = first.due_at > now && !inTrash(version, now) ? family.standing?.kept?.() : undefined;
  const until = Math.max(kept?.until ?? NEVER, family.current.spared_until ?? 0, now);
  return { version, ...first, kept_as: kept?.reasons ?? [], expected_at: until < first.due_at ? until : NEVER };
}

export const soonestEnd = ({ due_at, expected_at }: Expiry) => Math.min(due_at, expected_at);

/** Each trashing and purge by rule that is to come, or due already, unless something else ends its subject first. */
export function prospects(family: Family, terms: Terms, now: number): Proposal[] {
  return [family.current, ...family.old].flatMap((version) => {
    const { prospect } = firstEnd(family, version, terms, now);
    return prospect?.uuid === version.uuid ? [prospect] : [];
  });
}
