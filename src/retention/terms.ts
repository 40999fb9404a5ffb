import type { CategoryPolicy, Policy } from "../format/api/retention-policy.js";
import { NEVER } from "./records.js";

export interface ClusterPolicy {
  readonly categories: Readonly<Record<string, CategoryPolicy>>;
  readonly locked: readonly string[];
  readonly defaultTrashLifetime: number;
  /** Whether mail or a webhook is configured. */
  readonly deliversNotices: boolean;
}

/** The policy in force for one category of one workspace. */
export interface Terms {
  readonly policy: CategoryPolicy;
  readonly source: "workspace" | "cluster" | "none";
  /** From the trash to deletion. It may be `NEVER`. */
  readonly trashLifetime: number;
  readonly deliversNotices: boolean;
}

/** A workspace's policy for a category replaces the cluster's whole, unless the operator has locked that. */
export function termsFor(cluster: ClusterPolicy, workspace: Policy, category: string): Terms {
  const own = cluster.locked.includes(category) ? undefined : named(workspace.categories ?? {}, category);
  const shared = named(cluster.categories, category);
  const policy = own ?? shared ?? {};
  const { noncurrent_age = cluster.defaultTrashLifetime } = policy;
  return {
    policy,
    source: own ? "workspace" : shared ? "cluster" : "none",
    trashLifetime: noncurrent_age ?? NEVER,
    deliversNotices: cluster.deliversNotices,
  };
}

/** A category may be called `constructor`. */
function named<T>(all: Readonly<Record<string, T>>, name: string): T | undefined {
  return Object.hasOwn(all, name) ? all[name] : undefined;
}

/** When a collection or run that is created now will be due. A delay of 0 is forever. */
export function expiryDate(delay: number | undefined, workspace: Policy, now: number): number | undefined {
  const delayMs = delay ?? workspace.default_expiration_delay;
  return delayMs ? now + delayMs : undefined;
}
