import type { Policy } from "../format/api/retention-policy.js";
import { isRanked } from "./ranking.js";
import { type Family, NEVER, type Version } from "./records.js";
import { prospectOf } from "./rules.js";
import type { Terms } from "./terms.js";

/** How long a cache may point at data that only the rules will remove. Holds don't count: they can end at any time. */

/** Whole seconds, strictly below. Null is unlimited. */
const secondsBelow = (ms: number) => (ms === NEVER ? null : Math.max(0, Math.ceil(ms / 1000) - 1));

/** Under `max_count`, `keep` or `max_bytes`, newer collections can push one out at any moment. */
const shortestLife = ({ policy }: Terms) => (policy.max_count || isRanked(policy) ? 0 : (policy.max_age ?? NEVER));

export function categoryCacheAge(terms: Terms, workspace: Policy): number | null {
  return secondsBelow(Math.min(shortestLife(terms), workspace.default_expiration_delay || NEVER) + terms.trashLifetime);
}

export function collectionCacheAge(family: Family, version: Version, terms: Terms, now: number): number | null {
  const timeLeft = (one: Version) => {
    const prospect = prospectOf(family, one, terms, now);
    const byRule = Math.max(0, (prospect?.due_at ?? NEVER) - now);
    return Math.min((one.delete_at ?? NEVER) - now, byRule + (prospect?.action === "purge" ? 0 : terms.trashLifetime));
  };
  return secondsBelow(Math.min(timeLeft(family.current), timeLeft(version), shortestLife(terms) + terms.trashLifetime));
}
