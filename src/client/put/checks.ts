import { formatBytes } from "../../base/bytes.js";
import { ignoring, KeepsweepError, quote } from "../../base/error.js";
import { parseDuration } from "../../base/time.js";
import {
  type CollectionAttributes,
  type CollectionRecord,
  type Filter,
  MAX_NAME_CHARS,
  MAX_PROPERTIES_BYTES,
} from "../../format/api/records.js";
import { CATEGORY_NAME } from "../../format/api/retention-policy.js";
import { isUuid, UUID_TYPE } from "../../format/api/uuid.js";
import { Space } from "../api/space.js";
import type { BlockOptions, Cluster, Session } from "../session.js";

/** Finds out before an upload what the catalog would refuse after it. */

export interface RecordOptions extends BlockOptions {
  /** Fails if it is taken. By default the collection is named after its first source, and made unique. */
  readonly name?: string;
  /** A name or a UUID. The default is the caller's home. */
  readonly workspace?: string;
  /** For retention policies. The default is `default`, and `snapshot` for a snapshot. */
  readonly category?: string;
  /** Up to 64 KiB as JSON. The default is none. */
  readonly properties?: Record<string, unknown>;
  /** A duration such as `90d`, or `0` for never. The default is the workspace's. */
  readonly expiresIn?: string;
}

export async function checkAttributes(session: Session, options: RecordOptions, old?: CollectionRecord) {
  const { category, expiresIn, storageClasses = [] } = options;
  if (expiresIn !== undefined) parseDuration(expiresIn);
  if (expiresIn !== undefined && old) {
    throw new KeepsweepError("invalid", "an expiration delay is fixed when a collection is created: leave it out");
  }
  const properties = options.properties && { ...old?.properties, ...options.properties };
  if (Buffer.byteLength(JSON.stringify(properties ?? {})) > MAX_PROPERTIES_BYTES) {
    throw new KeepsweepError("invalid", "the properties are over 64 KiB as JSON: store large values as files");
  }
  if (category !== undefined && !CATEGORY_NAME.test(category)) {
    const rule = "use up to 64 lower-case letters, digits, dots, dashes or underscores";
    throw new KeepsweepError("invalid", `${quote(category)} can't name a category: ${rule}`);
  }
  const owner = await writableWorkspace(session, options.workspace ?? old?.owner_uuid);
  const name = options.name ?? old?.name;
  if (name) await checkName(session, name, owner, old?.uuid);
  return {
    name: options.name,
    owner_uuid: owner,
    category,
    properties,
    expiration_delay: expiresIn,
    replication_desired: options.replication,
    storage_classes_desired: storageClasses.length > 0 ? [...storageClasses] : undefined,
  } satisfies CollectionAttributes;
}

async function writableWorkspace({ workspaces }: Session, wanted: string | undefined): Promise<string> {
  const { uuid: home, is_admin } = await workspaces.user();
  if (wanted === undefined || wanted === home) return home;
  // Other people's homes are in no list of workspaces.
  if (is_admin && isUuid(wanted, UUID_TYPE.user)) return wanted;
  const { uuid, name, role } = await workspaces.find(wanted);
  if (role !== "reader") return uuid;
  throw new KeepsweepError("forbidden", `you may only read the workspace ${quote(name)}: ask to be made a writer`);
}

async function checkName({ collections }: Session, name: string, owner: string, self: string | undefined) {
  if (/^\.\.?$|\//.test(name) || name.length > MAX_NAME_CHARS) {
    const rule = `use at most ${MAX_NAME_CHARS} characters and no slash, and not "." or ".."`;
    throw new KeepsweepError("invalid", `${quote(name)} can't name a collection: ${rule}`);
  }
  const filters: Filter[] = [
    ["owner_uuid", "=", owner],
    ["name", "=", name],
  ];
  const [holder] = (await collections.list({ filters, select: ["uuid"], limit: 1, count: "none" })).items;
  if (holder === undefined || holder.uuid === self) return;
  throw new KeepsweepError(
    "invalid",
    `the name ${quote(name)} is taken: choose another, or replace that collection's content with --update ${holder.uuid}`,
  );
}

/** A catalog without quotas has no such route. */
export async function checkQuota({ catalog }: Session, workspace: string, addedBytes: number): Promise<void> {
  if (addedBytes <= 0) return;
  const quota = await new Space(catalog).quota(workspace).catch(ignoring("not_found"));
  if (!quota || quota.quota_bytes === null || quota.used_bytes + addedBytes <= quota.quota_bytes) return;
  const [added, used, limit] = [addedBytes, quota.used_bytes, quota.quota_bytes].map((bytes) => formatBytes(bytes));
  throw new KeepsweepError(
    "invalid",
    `${added} more would pass the workspace's quota of ${limit}, of which ${used} is used: use \`keepsweep rm\` and then \`keepsweep reclaim\`, or ask an administrator for more`,
  );
}

/** Whether an earlier collection's blocks have the replicas that are asked for, so that they need no sending. */
export function isPlacedAsAsked({ config }: Cluster, earlier: CollectionRecord, asked: BlockOptions): boolean {
  const { replication = 1, storageClasses = [] } = asked;
  return (
    (earlier.replication_desired ?? config.Collections.DefaultReplication) >= replication &&
    storageClasses.every((name) => earlier.storage_classes_desired.includes(name))
  );
}
