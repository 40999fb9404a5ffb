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

export interface CategoryPolicy<Age = Limit, Count = Limit> {
  readonly max_age?: Age;
  readonly max_count?: Count;
  readonly count_per?: string;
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

export function formatCategory(policy: CategoryPolicy): CategoryDocument {
  const spell = (key: string, value: unknown) =>
    value === null ? "unlimited" : typeof value === "number" && key !== "max_count" ? formatDuration(value) : value;
  return JSON.parse(JSON.stringify(policy, spell));
}
