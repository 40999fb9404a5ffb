import type { Erased, EraseOptions, QuotaRecord, Reclaimed, ReclaimOptions } from "../../format/api/reclaim.js";
import { type Catalog, PATIENT } from "./catalog.js";

const quotaPath = (workspace: string) => `/keepsweep/v1/workspaces/${encodeURIComponent(workspace)}/quota`;

/** Giving space back at once, erasing for good, and quotas. Workspaces are given by UUID. */
export class Space {
  constructor(private readonly catalog: Catalog) {}

  /**
   * Deletes what is trashed or released now, and removes the blocks that nothing else names. It can't be undone.
   * @example const { bytes } = await client.space.reclaim({ ids: [uuid], dry_run: true });
   */
  reclaim(options: ReclaimOptions = {}): Promise<Reclaimed> {
    return this.catalog.call("POST", "/keepsweep/v1/reclaim", { json: options, ...PATIENT });
  }

  /**
   * Removes content from every version and every volume. It can't be undone.
   * @example const { gone } = await client.space.erase(uuid, { path: "config/secret.key" });
   */
  erase(uuid: string, options: EraseOptions = {}): Promise<Erased> {
    return this.catalog.call("POST", `/keepsweep/v1/collections/${encodeURIComponent(uuid)}/erase`, {
      json: options,
      ...PATIENT,
    });
  }

  /** @example const { quota_bytes, used_bytes } = await client.space.quota(workspace); */
  quota(workspace: string): Promise<QuotaRecord> {
    return this.catalog.call("GET", quotaPath(workspace));
  }

  /**
   * For administrators. Null removes the quota.
   * @example await client.space.setQuota(workspace, 2 * 1024 ** 4);
   */
  setQuota(workspace: string, bytes: number | null): Promise<QuotaRecord> {
    return this.catalog.call("PUT", quotaPath(workspace), { json: { quota_bytes: bytes }, ...PATIENT });
  }
}
