import { closest } from "fastest-levenshtein";
import { quote } from "../base/error.js";
import { DAY_MS, doubtAboutMinutes, durationInWords } from "../base/time.js";
import { type CategoryPolicy, KEEP_RULES, type KeepRule, type Policy } from "../format/api/retention-policy.js";
import { readYaml, SettingError, type Written } from "./document.js";

/** What follows from a valid policy that its author may not have meant. */

const MAX_WARNINGS = 50;
const PERIOD_MS: Record<KeepRule, number> = {
  last: 0,
  hourly: DAY_MS / 24,
  daily: DAY_MS,
  weekly: 7 * DAY_MS,
  monthly: (365 / 12) * DAY_MS,
  yearly: 365 * DAY_MS,
};
const USES = ["never_used", "unused"];
const AGES = [
  ["max_age"],
  ["noncurrent_age"],
  ...[...USES, "notice"].map((key) => ["revisions", key]),
  ...USES.map((key) => ["revisions", "newer_than_production", key]),
];

/** The categories that a workspace's collections have, each with the names of their properties. */
export type CategoriesInUse = ReadonlyMap<string, ReadonlySet<string>>;

/** Each names its line in `text`, which `policy` was read from. Without `inUse`, no rule is said to match nothing. */
export function policyWarnings(policy: Policy, text: string, source: string, inUse?: CategoriesInUse): string[] {
  return readYaml(text, source, (_, written) =>
    [...slipsOf(policy, written, inUse)]
      .slice(0, MAX_WARNINGS)
      .map(({ path, message }) => `${source} line ${written.lineOf(path)}: ${message}.`),
  );
}

function* slipsOf(
  { categories = {}, default_expiration_delay }: Policy,
  written: Written,
  inUse: CategoriesInUse | undefined,
) {
  function* minutes(path: string[]) {
    const doubt = doubtAboutMinutes(written.textOf(path) ?? "");
    if (doubt) yield new SettingError(path, doubt);
  }
  yield* minutes(["default_expiration_delay"]);
  for (const [name, category] of Object.entries(categories)) {
    const at = (...keys: string[]) => ["categories", name, ...keys];
    for (const keys of AGES) yield* minutes(at(...keys));
    for (const [key, problem] of limitsCuttingKeep(category)) yield new SettingError(at(key), problem);
    for (const [, problem] of limitsCuttingKeep({ keep: category.keep, max_age: default_expiration_delay })) {
      yield new SettingError(["default_expiration_delay"], problem);
    }
    const { count_per } = category;
    const properties = inUse?.get(name);
    if (inUse && !properties) {
      const problem = `no collection of the workspace has this category, so it governs nothing yet`;
      yield new SettingError(at(), problem + hint(name, inUse.keys(), "store some with --category"));
    } else if (properties && count_per !== undefined && !properties.has(count_per)) {
      const problem = `no collection of this category has the property ${quote(count_per)}, so all are counted together`;
      yield new SettingError(at("count_per"), problem + hint(count_per, properties, "store them with --property"));
    }
  }
}

function hint(given: string, known: Iterable<string>, otherwise: string): string {
  const names = [...known];
  return names.length > 0
    ? `: write ${quote(closest(given, names))} if you meant that, or ${otherwise}`
    : `: ${otherwise}`;
}

/** The keys whose limits would expire what a `keep` rule is meant to keep, each with the problem and its remedy. */
export function* limitsCuttingKeep({ keep = {}, max_age, max_count }: CategoryPolicy): Generator<[string, string]> {
  const rules = KEEP_RULES.filter((rule) => keep[rule] !== undefined).map((rule) => {
    const count = keep[rule] ?? Number.POSITIVE_INFINITY;
    return { count, periodMs: PERIOD_MS[rule], spelled: `keep.${rule}: ${keep[rule] ?? "unlimited"}` };
  });
  const remedy = "raise it or take it out, or keep fewer";
  // The oldest that a rule keeps may be from the very end of its period.
  const cut = rules.find(({ count, periodMs }) => max_age && periodMs > 0 && (count - 1) * periodMs >= max_age);
  if (max_age && cut) yield ["max_age", `${durationInWords(max_age)} cuts ${cut.spelled} short: ${remedy}`];
  // A coarser rule shares with the finer ones the collections of the time that those reach back over.
  let [needed, reachMs] = [0, 0];
  for (const { count, periodMs, spelled } of rules) {
    needed = Math.max(
      count,
      needed + count - (periodMs && needed ? Math.max(1, Math.ceil(reachMs / periodMs)) : 0),
      needed,
    );
    if (periodMs) reachMs = Math.max(reachMs, count * periodMs);
    if (max_count && needed > max_count) return yield ["max_count", `${max_count} cuts ${spelled} short: ${remedy}`];
  }
}
