import { KEEP_RULES, type KeepPolicy, type KeepRule } from "../format/api/retention-policy.js";
import type { Calendar } from "./calendar.js";
import { NEVER } from "./records.js";

/** The `keep` rules, with restic's meaning. */

/** One rule's reason to keep a collection. */
export interface Claim {
  readonly rule: KeepRule;
  /** The rule's count, or `NEVER` for unlimited. */
  readonly limit: number;
  /** How much of that count newer collections have used. */
  readonly used: number;
  /** The period that it is the newest of. Undefined under `last`, and for an oldest that is kept only as that. */
  readonly period: string | undefined;
}

/** For each of a group's times, newest first, the rules that keep it. */
export function claimsOn(times: readonly number[], keep: KeepPolicy, calendar: Calendar): Claim[][] {
  const rules = KEEP_RULES.filter((rule) => keep[rule] !== undefined).map((rule) => ({
    rule,
    limit: keep[rule] ?? NEVER,
    seen: new Set<string>(),
  }));
  return times.map((time, at) =>
    rules.flatMap(({ rule, limit, seen }): Claim[] => {
      if (rule === "last") return at < limit ? [{ rule, limit, used: at, period: undefined }] : [];
      const used = seen.size;
      if (used >= limit) return [];
      const period = calendar.nameOf(rule, time);
      if (seen.add(period).size > used) return [{ rule, limit, used, period }];
      return at === times.length - 1 ? [{ rule, limit, used, period: undefined }] : [];
    }),
  );
}

export function claimInWords({ rule, limit, period }: Claim): string {
  if (rule !== "last")
    return period ? `the ${rule} one for ${period}` : `the oldest, while ${rule} has count left over`;
  return limit === 1 ? "the last one" : `one of the last${limit === NEVER ? ", which all stay" : ` ${limit}`}`;
}
