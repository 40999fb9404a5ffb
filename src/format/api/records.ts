/** The catalog's records as its API shows them. Times are RFC 3339 text. */

export type CollectionState = "persisted" | "expiring" | "trashed" | "deleted";
export type Role = "reader" | "writer" | "manager";

export const MAX_NAME_CHARS = 255;
export const MAX_REPLICATION = 100;
export const MAX_PROPERTIES_BYTES = 64 * 1024;

/** What a create or an update may set. */
export interface CollectionAttributes {
  name?: string | null;
  description?: string | null;
  properties?: Record<string, unknown> | null;
  owner_uuid?: string;
  manifest_text?: string | null;
  portable_data_hash?: string | null;
  replication_desired?: number | null;
  storage_classes_desired?: string[] | null;
  trash_at?: string | null;
  delete_at?: string | null;
  is_trashed?: boolean;
  preserve_version?: boolean;
  category?: string;
  /** Only on create: a duration such as `90d`, or `0` for forever. */
  expiration_delay?: string;
}

export interface CollectionRecord {
  kind: "arvados#collection";
  etag: string;
  uuid: string;
  owner_uuid: string;
  created_at: string;
  modified_at: string;
  modified_by_user_uuid: string;
  name: string;
  description: string | null;
  properties: Record<string, unknown>;
  portable_data_hash: string;
  /** Signed for the caller's token, unless the collection is trashed. Lists carry it only if selected. */
  manifest_text?: string;
  unsigned_manifest_text?: string;
  replication_desired: number | null;
  replication_confirmed: number | null;
  replication_confirmed_at: string | null;
  storage_classes_desired: string[];
  storage_classes_confirmed: string[];
  storage_classes_confirmed_at: string | null;
  trash_at: string | null;
  delete_at: string | null;
  is_trashed: boolean;
  version: number;
  current_version_uuid: string;
  preserve_version: boolean;
  file_count: number;
  file_size_total: number;
  state: CollectionState;
  category: string;
  /** The end of its expiration delay or, on an old version, the date of its notice. Holds may keep it longer. */
  expire_at: string | null;
  /** After an untrash, no rule expires it before this. */
  spared_until: string | null;
}

export type Filter = [attribute: string, operator: string, value: unknown];

/** With `include_trash` and `include_old_versions`: what can be untrashed, collections and versions trashed alone. */
export const IN_THE_TRASH: readonly Filter[] = [
  ["is_trashed", "=", true],
  ["trashed_with_collection", "=", false],
];

export interface ListQuery {
  filters?: Filter[];
  order?: string[];
  select?: string[];
  limit?: number;
  offset?: number;
  count?: "exact" | "none";
  include_trash?: boolean;
  include_old_versions?: boolean;
}

export interface Page<T> {
  kind: string;
  items: T[];
  items_available?: number;
  offset: number;
  limit: number;
}

export interface UserRecord {
  kind: "arvados#user";
  uuid: string;
  username: string;
  email: string | null;
  is_admin: boolean;
  is_active: boolean;
  created_at: string;
}

export interface WorkspaceRecord {
  kind: "arvados#group";
  group_class: "project";
  uuid: string;
  name: string;
  created_at: string;
  /** The caller's role in it. */
  role: Role;
}

export interface MemberRecord {
  user_uuid: string;
  username: string;
  role: Role;
}

export interface TokenRecord {
  uuid: string;
  user_uuid: string;
  label: string;
  created_at: string;
  expires_at: string | null;
  revoked_at: string | null;
  /** Shown once, when it is made. */
  token?: string;
}

export interface RevokedToken extends TokenRecord {
  /** The tokens that it made, directly or not, and that worked until now. They are revoked only on request. */
  descendants: TokenRecord[];
}

export interface AuditRecord {
  /** Orders the log, and is the cursor for the next page. */
  id: string;
  at: string;
  action: string;
  /** A user's UUID, or `rule:NAME`. */
  actor: string;
  actor_name: string;
  target: string;
  /** As the record gives it, or a user's or a workspace's present name. Null if it has none. */
  target_name: string | null;
  workspace: string | null;
  workspace_name: string | null;
  details: Record<string, unknown>;
}

export interface KeepServiceRecord {
  uuid: string;
  service_host: string;
  service_port: number;
  service_ssl_flag: boolean;
  service_type: string;
  read_only: boolean;
}

type ServiceAddress = Pick<KeepServiceRecord, "service_host" | "service_port"> & { service_ssl_flag?: boolean | null };

export function serviceUrl({ service_host: host, service_port, service_ssl_flag }: ServiceAddress): string {
  const bracketed = host.includes(":") && !host.startsWith("[") ? `[${host}]` : host;
  return `${service_ssl_flag ? "https" : "http"}://${bracketed}:${service_port}/`;
}

/** The part of `GET /arvados/v1/config` that clients act on. */
export interface PublicConfig {
  ClusterID: string;
  StorageClasses: Record<string, { Default: boolean; Priority: number }>;
  Collections: { CollectionVersioning: boolean; DefaultReplication: number; BlobSigningTTL: string };
  Keepsweep?: { DefaultHash: "md5" | "sha256" };
}
