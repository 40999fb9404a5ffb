import { formatOptionalTime, formatTime } from "../../base/time.js";
import type { Config } from "../../config/config.js";
import type { CategoriesInUse } from "../../config/policy-warnings.js";
import type { CategoryRecord, PolicyRecord, SavedPolicy } from "../../format/api/retention.js";
import { formatCategory, formatPolicy, type Policy } from "../../format/api/retention-policy.js";
import { categoryCacheAge } from "../../retention/cache-age.js";
import { inTrash } from "../../retention/records.js";
import { named, succeeding, termsFor } from "../../retention/terms.js";
import { type Caller, requireRole } from "../accounts/access.js";
import { userName, workspaceName } from "../accounts/names.js";
import { recordAudit } from "../audit.js";
import type { Catalog } from "../catalog.js";
import { changeAs } from "../collections/save.js";
import { skip } from "../stores/damage.js";
import { collections, isCurrent } from "../tables.js";
import { expireOnDemand, nextRetentionRun } from "./enforce/expire.js";
import { policies } from "./tables.js";
import { clusterPolicy, workspacePolicy } from "./terms.js";

const MAX_NAMES_NOTED = 100;

export function categoryRecord(config: Config, policy: Policy, name: string): CategoryRecord {
  const cluster = clusterPolicy(config);
  const terms = termsFor(cluster, policy, name);
  return {
    name,
    source: terms.source,
    locked: cluster.locked.includes(name),
    policy: formatCategory(terms.policy),
    max_cache_age: categoryCacheAge(terms, policy),
  };
}

export function getCategory({ store, config }: Catalog, caller: Caller, workspace: string, name: string) {
  return store.read(async (reader) => {
    await requireRole(reader, caller, workspace, "reader");
    return categoryRecord(config, await workspacePolicy(reader, workspace), name);
  });
}

export async function getPolicy(catalog: Catalog, caller: Caller, workspace: string): Promise<PolicyRecord> {
  const { store, config } = catalog;
  const { row, ...shown } = await store.read(async (reader) => {
    await requireRole(reader, caller, workspace, "reader");
    const row = await reader.get(policies, workspace);
    const modified_by_name = row ? await userName(reader, row.modified_by) : null;
    return { row, modified_by_name, workspace_name: await workspaceName(reader, workspace) };
  });
  const policy = row?.policy ?? {};
  const names = Object.keys({ ...config.Keepsweep.Retention.Categories, ...policy.categories }).sort();
  return {
    workspace,
    ...shown,
    policy: formatPolicy(policy),
    categories: names.map((name) => categoryRecord(config, policy, name)),
    modified_at: formatOptionalTime(row?.modified_at),
    modified_by: row?.modified_by ?? null,
    next_run_at: formatTime(await nextRetentionRun(catalog)),
  };
}

/** For warnings. It notes each property that a rule names, and enough other names to suggest the right one. */
export function categoriesInUse(
  { store, clock }: Catalog,
  caller: Caller,
  workspace: string,
  { categories = {} }: Policy,
): Promise<CategoriesInUse> {
  return store.read(async (reader) => {
    await requireRole(reader, caller, workspace, "reader");
    const inUse = new Map<string, Set<string>>();
    const query = { index: "owner_created_at", equal: [workspace], onDamaged: skip } as const;
    for await (const row of reader.scan(collections, query)) {
      const policy = named(categories, row.category);
      if (!isCurrent(row) || inTrash(row, clock.now()) || (!policy && inUse.size >= MAX_NAMES_NOTED)) continue;
      const names = inUse.get(row.category) ?? new Set();
      inUse.set(row.category, names);
      for (const name of policy?.count_per ? Object.keys(row.properties) : []) {
        if (name === policy?.count_per || names.size < MAX_NAMES_NOTED) names.add(name);
      }
    }
    return inUse;
  });
}

/** It expires nothing by itself. The preview comes first, so that a request that fails has changed nothing. */
export async function setPolicy(
  catalog: Catalog,
  caller: Caller,
  workspace: string,
  policy: Policy,
): Promise<SavedPolicy> {
  await catalog.store.read((reader) => requireRole(reader, caller, workspace, "manager"));
  const at = await nextRetentionRun(catalog);
  const preview = await expireOnDemand(catalog, caller, { workspace, policy, at, dry_run: true });
  await changeAs(catalog, caller, async ({ transaction, actor, now }) => {
    await requireRole(transaction, caller, workspace, "manager");
    const old = await workspacePolicy(transaction, workspace);
    const details = { old: formatPolicy(old), new: formatPolicy(policy) };
    const dated = succeeding(clusterPolicy(catalog.config), old, policy, now);
    await transaction.put(policies, { workspace, policy: dated, modified_at: now, modified_by: actor });
    await recordAudit(catalog, transaction, { action: "policy.set", actor, target: workspace, workspace, details });
  });
  return { ...(await getPolicy(catalog, caller, workspace)), preview };
}
