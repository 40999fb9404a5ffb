import { formatBytes } from "../../base/bytes.js";
import { KeepsweepError } from "../../base/error.js";
import type { QuotaRecord } from "../../format/api/reclaim.js";
import { recordAudit } from "../audit.js";
import type { Catalog } from "../catalog.js";
import { Reader, rowKey } from "../stores/reader.js";
import type { Transaction } from "../stores/transaction.js";
import { audit, collections, countedBytes, quotaOf, quotas, users, workspaces } from "../tables.js";
import { type Caller, requireAdmin, requireRole } from "./access.js";

/** A change may always lessen what is used, or leave it as it is, however far over the quota that is. */
export async function requireWithinQuotas(transaction: Transaction): Promise<void> {
  const prefix = rowKey(quotas, "");
  for (const key of transaction.digests.has(quotas.name) ? transaction.changes.keys() : []) {
    const quota = key.startsWith(prefix) && (await quotaOf(transaction, key.slice(prefix.length)));
    if (!quota || quota.used <= quota.limit) continue;
    const before = (await quotaOf(new Reader(transaction.committed), quota.workspace))?.used ?? quota.used;
    if (quota.used <= before) continue;
    const figures = `${formatBytes(quota.used - before)} more would bring workspace ${quota.workspace} to ${formatBytes(quota.used)}, over its quota of ${formatBytes(quota.limit)}`;
    throw new KeepsweepError(
      "invalid",
      `${figures}. Old versions and the trash count: use \`keepsweep rm\` and then \`keepsweep reclaim\`, or ask an administrator for more`,
    );
  }
}

/** What a user with a quota makes counts toward that quota. */
export async function chargeToMaker(transaction: Transaction, workspace: string, maker: string): Promise<void> {
  if (await quotaOf(transaction, maker)) await transaction.put(quotas, { workspace, charged_to: maker });
}

async function describe(reader: Reader, workspace: string): Promise<QuotaRecord> {
  const quota = await quotaOf(reader, workspace);
  return {
    workspace,
    quota_bytes: quota?.limit ?? null,
    used_bytes: quota?.used ?? 0,
    charged_to: quota?.workspace ?? workspace,
  };
}

export function getQuota({ store }: Catalog, caller: Caller, workspace: string): Promise<QuotaRecord> {
  return store.read(async (reader) => {
    await requireRole(reader, caller, workspace, "reader");
    return describe(reader, workspace);
  });
}

const makerOf = async (reader: Reader, workspace: string) =>
  (await reader.get(workspaces, workspace)) &&
  (await reader.first(audit, { index: "target", equal: [workspace] }))?.actor;

/** Null removes it. This reads every record that counts toward the quota, so that no save has to. */
export function setQuota(
  catalog: Catalog,
  caller: Caller,
  workspace: string,
  limit: number | null,
): Promise<QuotaRecord> {
  requireAdmin(caller);
  return catalog.store.write(async (transaction) => {
    await requireRole(transaction, caller, workspace, "manager");
    const old = await describe(transaction, workspace);
    await transaction.delete(quotas, workspace);
    if (limit !== null) await recount(transaction, workspace, limit);
    const maker = await makerOf(transaction, workspace);
    const home = maker ? await quotaOf(transaction, maker) : undefined;
    if (home) await recount(transaction, home.workspace, home.limit);
    const details = { old: old.charged_to === workspace ? old.quota_bytes : null, new: limit };
    await recordAudit(catalog, transaction, {
      action: "workspace.quota",
      actor: caller.user.uuid,
      target: workspace,
      workspace,
      details,
    });
    return describe(transaction, workspace);
  });
}

async function recount(transaction: Transaction, workspace: string, limit: number): Promise<void> {
  const counted = [workspace];
  for (const { uuid } of (await transaction.get(users, workspace)) ? await transaction.all(workspaces) : []) {
    const own = await transaction.get(quotas, uuid);
    if ((own && "limit" in own) || (await makerOf(transaction, uuid)) !== workspace) continue;
    await transaction.put(quotas, { workspace: uuid, charged_to: workspace });
    counted.push(uuid);
  }
  let used = 0;
  for (const uuid of counted) {
    for await (const row of transaction.scan(collections, { index: "owner_created_at", equal: [uuid] }))
      used += countedBytes(row);
  }
  await transaction.put(quotas, { workspace, limit, used });
}
