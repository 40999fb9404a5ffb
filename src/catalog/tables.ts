import type { Config } from "../config/config.js";
import type { Role } from "../format/api/records.js";
import type { Controls, Mark, PassReport } from "../format/wire/pass.js";
import type { RetentionMarks } from "../retention/records.js";
import { blobTable, jsonTable, type Rows, sortable } from "./stores/table.js";

/** The catalog's stored rows. Times are Unix milliseconds. */

export interface CollectionRow extends RetentionMarks {
  readonly uuid: string;
  readonly owner_uuid: string;
  readonly name: string;
  readonly description: string | null;
  readonly properties: Readonly<Record<string, unknown>>;
  readonly category: string;
  readonly created_at: number;
  readonly modified_at: number;
  readonly modified_by_user_uuid: string;
  /** The SHA-256 of the stored manifest, which versions and copies share. */
  readonly manifest_id: string;
  readonly portable_data_hash: string;
  readonly file_count: number;
  readonly file_size_total: number;
  /** Of its distinct blocks, where that is more than its files'. */
  readonly block_bytes?: number;
  readonly replication_desired: number | null;
  readonly replication_confirmed: number | null;
  readonly replication_confirmed_at: number | null;
  readonly storage_classes_desired: readonly string[];
  readonly storage_classes_confirmed: readonly string[];
  readonly storage_classes_confirmed_at: number | null;
  readonly trash_at: number | null;
  readonly delete_at: number | null;
  /** The two dates as a client gave them, where that was finer than a millisecond. See `spellDate`. */
  readonly exact_dates?: { readonly trash_at?: string; readonly delete_at?: string };
  /** The user or rule that set the two dates. */
  readonly trashed_by: string | null;
  readonly version: number;
  readonly current_version_uuid: string;
  readonly preserve_version: boolean;
  /** When a newer version replaced this one. Null on the current version. */
  readonly superseded_at: number | null;
  /** On an old version that a rule has trashed, and whose trash dates are therefore its own. */
  readonly trashed_alone?: boolean;
}

export const wantedReplication = ({ Collections }: Config, row: CollectionRow) =>
  row.replication_desired ?? Collections.DefaultReplication;
export const isCurrent = (row: CollectionRow) => row.uuid === row.current_version_uuid;

/** Only a workspace that has a quota, or counts toward one, has a row. */
export type QuotaRow = { readonly workspace: string } & (
  | { readonly limit: number; readonly used: number }
  | { readonly charged_to: string }
);

export const quotas = jsonTable<QuotaRow>("quotas", (row) => row.workspace);
export const countedBytes = (row: CollectionRow) => row.block_bytes ?? row.file_size_total;

export async function quotaOf(rows: Pick<Rows, "get">, workspace: string) {
  const own = await rows.get(quotas, workspace);
  const row = own && "charged_to" in own ? await rows.get(quotas, own.charged_to) : own;
  return row && "limit" in row ? row : undefined;
}

/** Here, so that no way of changing a record can miss it. */
async function countTowardQuotas(rows: Rows, before: CollectionRow | undefined, after: CollectionRow | undefined) {
  if (before && after && before.owner_uuid === after.owner_uuid && countedBytes(before) === countedBytes(after)) return;
  for (const [row, sign] of [
    [before, -1],
    [after, 1],
  ] as const) {
    const quota = row && (await quotaOf(rows, row.owner_uuid));
    if (quota) await rows.put(quotas, { ...quota, used: quota.used + sign * countedBytes(row) });
  }
}

export const collections = jsonTable<CollectionRow>("collections", (row) => row.uuid, countTowardQuotas).indexedBy({
  created_at: (row) => [row.created_at],
  modified_at: (row) => [row.modified_at],
  owner_created_at: (row) => [row.owner_uuid, row.created_at],
  owner_modified_at: (row) => [row.owner_uuid, row.modified_at],
  name: (row) => (isCurrent(row) && row.name !== "" ? [row.owner_uuid, row.name] : undefined),
  portable_data_hash: (row) => [row.portable_data_hash],
  manifest: (row) => [row.manifest_id],
  versions: (row) => (isCurrent(row) ? undefined : [row.current_version_uuid, row.version]),
  delete_at: (row) => (row.delete_at === null ? undefined : [row.delete_at]),
});

/** A manifest that was overwritten, or whose record was deleted. It is a root for a while, then only a memory. */
export interface ReleasedRow {
  /** The record as it last stood. */
  readonly collection: CollectionRow;
  readonly released_at: number;
  readonly cause: "overwritten" | "deleted";
  readonly actor: string;
}

export const released = jsonTable<ReleasedRow>(
  "released",
  (row) => `${row.collection.uuid}\0${sortable(row.released_at)}\0${row.cause}\0${row.collection.manifest_id}`,
).indexedBy({
  released_at: (row) => [row.released_at],
  cause: (row) => [row.cause, row.released_at],
  manifest: (row) => [row.collection.manifest_id],
});

/** Manifest text without signatures, by `manifest_id`. */
export const manifests = blobTable("manifests");
/** For each manifest, the sorted first four bytes of its blocks' digests: a quick test of whether it may name a block. */
export const fingerprints = blobTable("fingerprints");

export interface UserRow {
  readonly uuid: string;
  readonly username: string;
  readonly email: string | null;
  readonly is_admin: boolean;
  readonly is_active: boolean;
  readonly created_at: number;
}

export const users = jsonTable<UserRow>("users", (row) => row.uuid).indexedBy({
  username: (row) => [row.username.toLowerCase()],
});

export interface TokenRow {
  readonly uuid: string;
  /** SHA-256. The secret itself is never stored. */
  readonly secret_hash: string;
  readonly user_uuid: string;
  readonly label: string;
  readonly created_at: number;
  readonly expires_at: number | null;
  readonly revoked_at: number | null;
  /** The UUID of the token that made it, or of that one's maker once it is forgotten. */
  readonly made_by?: string;
  /** Whether it has made a token for another user. */
  readonly served_others?: boolean;
}

export const tokens = jsonTable<TokenRow>("tokens", (row) => row.secret_hash).indexedBy({
  uuid: (row) => [row.uuid],
  user: (row) => [row.user_uuid, row.created_at],
});

/** A shared workspace. A user's home workspace has no row: its UUID is the user's. */
export interface WorkspaceRow {
  readonly uuid: string;
  readonly name: string;
  readonly created_at: number;
}

export const workspaces = jsonTable<WorkspaceRow>("workspaces", (row) => row.uuid);

export interface MemberRow {
  readonly workspace_uuid: string;
  readonly user_uuid: string;
  readonly role: Role;
  /** Who made them a member, unless they did so themselves. */
  readonly given_by?: string;
}

export const memberId = (workspaceUuid: string, userUuid: string) => `${workspaceUuid}\0${userUuid}`;
export const members = jsonTable<MemberRow>("members", (row) => memberId(row.workspace_uuid, row.user_uuid)).indexedBy({
  user: (row) => [row.user_uuid],
});

export interface AuditRow {
  readonly id: string;
  readonly at: number;
  readonly action: string;
  readonly actor: string;
  readonly target: string;
  readonly workspace: string | null;
  readonly details: Readonly<Record<string, unknown>>;
}

export const audit = jsonTable<AuditRow>("audit", (row) => row.id).indexedBy({
  target: (row) => [row.target],
  workspace: (row) => (row.workspace === null ? undefined : [row.workspace]),
});

/** Blocks that `reclaim` or `erase` has let go before their signatures ran out. It is also the work that is left to do. */
export interface RevocationRow {
  readonly id: string;
  readonly kind: "reclaim" | "erase";
  readonly created_at: number;
  /** Hex digests. */
  readonly blocks: readonly string[];
  /** These two are renewed before each removal. No signature from before `at` vouches for the blocks. */
  readonly epoch: number;
  readonly at: number;
  /** The volumes that have yet to be seen without them. */
  readonly pending: readonly string[];
}

export const revocations = jsonTable<RevocationRow>("revocations", (row) => row.id).indexedBy({
  epoch: (row) => [row.epoch],
  pending: (row) => (row.pending.length > 0 ? [] : undefined),
  ended: (row) => (row.pending.length > 0 ? undefined : [row.at]),
});

export const marks = jsonTable<Mark>("marks", (row) => sortable(row.sequence));
export const passReports = jsonTable<{ readonly sequence: number; readonly report: PassReport }>(
  "pass_reports",
  (row) => sortable(row.sequence),
);

/** The cluster's single values. */
export interface Facts {
  readonly controls: Controls;
  readonly restored: boolean;
  /** A volume has had a mark that it lacks. Like `restored`, this stands until a person accepts the catalog. */
  readonly lacked_mark: boolean;
  /** Other catalogs' marks, which a person has approved. */
  readonly accepted_marks: readonly Mark[];
  /** Orders pauses and resumes. */
  readonly pause_changed_at: number;
  /**
   * What collection may have acted on, under whatever TTL it had. Manifests released before `released_before` are no
   * roots, and signatures made before `signed_before` promise nothing, even if the TTL grows again.
   */
  readonly let_go: { readonly released_before: number; readonly signed_before: number };
  /** The latest `epoch` of any revocation. */
  readonly revocations: number;
  readonly clock_jump_ms: number;
  /** When the latest pass recorded its mark. */
  readonly pass_began_at: number;
  readonly audit_sequence: number;
  readonly balancer_turn: { readonly holder: string; readonly until: number } | null;
  /** The config's purges as they were last seen, by category. Null until a catalog has looked. */
  readonly cluster_purges: Readonly<Record<string, { readonly terms: string; readonly from: number }>> | null;
  /** When each periodic job last began a run that it finished. */
  readonly job_starts: Readonly<Record<string, number>>;
}

export const facts = jsonTable<{ readonly name: string; readonly value: unknown }>("facts", (row) => row.name);
