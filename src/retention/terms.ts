import type { CategoryPolicy, Policy } from "../format/api/retention-policy.js";
import { NEVER } from "./records.js";

export interface ClusterPolicy {
  readonly categories: Readonly<Record<string, CategoryPolicy>>;
  readonly locked: readonly string[];
  readonly defaultTrashLifetime: number;
  /** Whether mail or a webhook is configured. */
  readonly deliversNotices: boolean;
}

/** By category: when a change last made its purges come sooner. A purge skips the trash, so its period runs from then. */
export type PurgeDates = Readonly<Record<string, number>>;
export type DatedPolicy = Policy & { readonly purges_from?: PurgeDates };

/** The policy in force for one category of one workspace. */
export interface Terms {
  readonly policy: CategoryPolicy;
  readonly source: "workspace" | "cluster" | "none";
  /** From the trash to deletion. It may be `NEVER`. */
  readonly trashLifetime: number;
  readonly purgesFrom?: number;
  readonly deliversNotices: boolean;
}

/** A workspace's policy for a category replaces the cluster's whole, unless the operator has locked that. */
export function termsFor(cluster: ClusterPolicy, workspace: DatedPolicy, category: string): Terms {
  const own = cluster.locked.includes(category) ? undefined : named(workspace.categories ?? {}, category);
  const shared = named(cluster.categories, category);
  const policy = own ?? shared ?? {};
  const { noncurrent_age = cluster.defaultTrashLifetime } = policy;
  return {
    policy,
    source: own ? "workspace" : shared ? "cluster" : "none",
    trashLifetime: noncurrent_age ?? NEVER,
    purgesFrom: named(workspace.purges_from ?? {}, category),
    deliversNotices: cluster.deliversNotices,
  };
}

export const purgePeriod = ({ revisions, noncurrent_age }: CategoryPolicy) => (!revisions && noncurrent_age) || NEVER;

/** A workspace's policy, as it would stand if it took the place of `before` now. */
export function succeeding(cluster: ClusterPolicy, before: DatedPolicy, after: Policy, now: number): DatedPolicy {
  const names = Object.keys({ ...before.purges_from, ...before.categories, ...after.categories });
  const dates = names.flatMap((name) => {
    const [was, is] = [termsFor(cluster, before, name), termsFor(cluster, after, name)];
    const from = purgePeriod(is.policy) < purgePeriod(was.policy) ? now : was.purgesFrom;
    return from === undefined || purgePeriod(is.policy) === NEVER ? [] : [[name, from] as const];
  });
  return { ...after, purges_from: Object.fromEntries(dates) };
}

/** A category may be called `constructor`. */
export function named<T>(all: Readonly<Record<string, T>>, name: string): T | undefined {
  return Object.hasOwn(all, name) ? all[name] : undefined;
}

/** When a collection or run that is created now will be due. A delay of 0 is forever. */
export function expiryDate(delay: number | undefined, workspace: Policy, now: number): number | undefined {
  const delayMs = delay ?? workspace.default_expiration_delay;
  return delayMs ? now + delayMs : undefined;
}
