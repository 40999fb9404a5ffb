import { formatDuration } from "../../base/time.js";

/** Milliseconds or a count. Null is `unlimited`, which for most limits means the same as leaving them out. */
export type Limit = number | null;

/** Each policy type holds numbers, or with `string` the text that files and the API spell them as. */
export interface UseLimits<Age = Limit> {
  readonly never_used?: Age;
  readonly unused?: Age;
}

export interface RevisionPolicy<Age = Limit> extends UseLimits<Age> {
  readonly newer_than_production?: UseLimits<Age>;
  readonly notice: NonNullable<Age>;
  readonly remind_every?: Age;
}

export const KEEP_RULES = ["last", "hourly", "daily", "weekly", "monthly", "yearly"] as const;
export type KeepRule = (typeof KEEP_RULES)[number];

/** A rule that is left out keeps nothing, and one that is `unlimited` keeps one of every period. */
export type KeepPolicy<Count = Limit> = { readonly [Rule in KeepRule]?: Count };

export interface CategoryPolicy<Age = Limit, Count = Limit> {
  readonly max_age?: Age;
  readonly max_count?: Count;
  readonly count_per?: string;
  readonly keep?: KeepPolicy<Count>;
  /** Of `keep`'s periods, such as `Europe/Berlin`. The default is UTC. */
  readonly time_zone?: string;
  /** Bytes, or a size such as `2TiB`. */
  readonly max_bytes?: Age;
  readonly noncurrent_age?: Age;
  readonly revisions?: RevisionPolicy<Age>;
  /** For new collections that name none. */
  readonly storage_classes?: readonly string[];
}

export interface Policy<Age = Limit, Count = Limit> {
  readonly default_expiration_delay?: Age;
  readonly categories?: Readonly<Record<string, CategoryPolicy<Age, Count>>>;
}

export type CategoryDocument = CategoryPolicy<string, number | "unlimited">;
export type PolicyDocument = Policy<string, number | "unlimited">;

export const CATEGORY_NAME = /^[a-z0-9][a-z0-9._-]{0,63}$/;

/** Spells a policy so that reading it again gives the same one. */
export function formatPolicy({ default_expiration_delay: delay, categories = {} }: Policy): PolicyDocument {
  return {
    ...(delay ? { default_expiration_delay: formatDuration(delay) } : {}),
    categories: Object.fromEntries(Object.entries(categories).map(([name, one]) => [name, formatCategory(one)])),
  };
}

const COUNTS: readonly string[] = ["max_count", ...KEEP_RULES];
const SIZE_UNITS = [..."KMGTP"].flatMap((prefix, at) => [
  [`${prefix}B`, 1000 ** (at + 1)] as const,
  [`${prefix}iB`, 1024 ** (at + 1)] as const,
]);

/** In the largest unit that loses nothing. */
export function formatSize(bytes: number): string {
  const [unit, size] = SIZE_UNITS.findLast(([, one]) => bytes % one === 0) ?? ["B", 1];
  return `${bytes / size}${unit}`;
}

export function formatCategory(
  policy: CategoryPolicy,
  spellAge: (ms: number) => string = formatDuration,
): CategoryDocument {
  function spell(key: string, value: unknown) {
    if (value === null) return "unlimited";
    if (typeof value !== "number" || COUNTS.includes(key)) return value;
    return key === "max_bytes" ? formatSize(value) : spellAge(value);
  }
  return JSON.parse(JSON.stringify(policy, spell));
}
