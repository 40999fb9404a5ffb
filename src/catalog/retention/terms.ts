import type { Config } from "../../config/config.js";
import type { Policy } from "../../format/api/retention-policy.js";
import { type ClusterPolicy, type Terms, termsFor } from "../../retention/terms.js";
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

export async function workspacePolicy(reader: Reader, workspace: string): Promise<Policy> {
  return (await reader.get(policies, workspace))?.policy ?? {};
}

export async function termsOf(
  config: Config,
  reader: Reader,
  { owner_uuid, category }: Pick<CollectionRow, "owner_uuid" | "category">,
): Promise<Terms> {
  return termsFor(clusterPolicy(config), await workspacePolicy(reader, owner_uuid), category);
}
