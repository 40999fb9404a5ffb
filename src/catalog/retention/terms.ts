import { isDeepStrictEqual } from "node:util";
import type { Config } from "../../config/config.js";
import type { Policy } from "../../format/api/retention-policy.js";
import {
  type ClusterPolicy,
  type DatedPolicy,
  named,
  purgePeriod,
  succeeding,
  type Terms,
  termsFor,
} from "../../retention/terms.js";
import type { Catalog } from "../catalog.js";
import { readFact, writeFact } from "../facts.js";
import type { Reader } from "../stores/reader.js";
import type { CollectionRow } from "../tables.js";
import { type Channel, policies } from "./tables.js";

export function channelsOf({ Keepsweep: { Retention } }: Config): Channel[] {
  return [...(Retention.Mail ? (["mail"] as const) : []), ...(Retention.Webhook ? (["webhook"] as const) : [])];
}

export function clusterPolicy(config: Config): ClusterPolicy {
  const { Categories, LockedCategories } = config.Keepsweep.Retention;
  return {
    categories: Categories,
    locked: LockedCategories,
    defaultTrashLifetime: config.Collections.DefaultTrashLifetime,
    deliversNotices: channelsOf(config).length > 0,
  };
}

export async function workspacePolicy(reader: Reader, workspace: string): Promise<DatedPolicy> {
  return (await reader.get(policies, workspace))?.policy ?? {};
}

/** With the dates of the cluster's changes too. A `proposed` policy is taken to be saved at `now`. */
export async function policyInForce(
  config: Config,
  reader: Reader,
  workspace: string,
  proposed?: { readonly policy: Policy; readonly now: number },
): Promise<DatedPolicy> {
  const saved = await workspacePolicy(reader, workspace);
  const own = proposed ? succeeding(clusterPolicy(config), saved, proposed.policy, proposed.now) : saved;
  const shared = Object.entries((await readFact(reader, "cluster_purges")) ?? {}).map(
    ([name, { from }]) => [name, Math.max(from, named(own.purges_from ?? {}, name) ?? 0)] as const,
  );
  return { ...own, purges_from: { ...own.purges_from, ...Object.fromEntries(shared) } };
}

/** Dates an edit of the config that bears on purges. Nobody knows when the first config that is seen was written. */
export async function noteClusterPolicy({ config, store, clock }: Catalog): Promise<void> {
  const { categories, locked } = clusterPolicy(config);
  await store.write(async (transaction) => {
    const before = await readFact(transaction, "cluster_purges");
    const dated = Object.entries(categories).map(([name, policy]) => {
      const [terms, was] = [`${purgePeriod(policy)} ${locked.includes(name)}`, named(before ?? {}, name)];
      return [name, was?.terms === terms ? was : { terms, from: before ? clock.now() : 0 }] as const;
    });
    const after = Object.fromEntries(dated);
    if (!isDeepStrictEqual(before, after)) await writeFact(transaction, "cluster_purges", after);
  });
}

export async function termsOf(
  config: Config,
  reader: Reader,
  { owner_uuid, category }: Pick<CollectionRow, "owner_uuid" | "category">,
): Promise<Terms> {
  return termsFor(clusterPolicy(config), await policyInForce(config, reader, owner_uuid), category);
}
