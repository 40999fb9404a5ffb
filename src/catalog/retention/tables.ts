import type { NoticeKind, ReportSection } from "../../format/api/retention.js";
import type { Decision, Hold } from "../../retention/records.js";
import type { HistoryPeriods, ItemDates } from "../../retention/runs.js";
import type { DatedPolicy } from "../../retention/terms.js";
import { jsonTable, sortable } from "../stores/table.js";

/** Retention's stored rows. Times are Unix milliseconds. */

export interface PolicyRow {
  readonly workspace: string;
  readonly policy: DatedPolicy;
  readonly modified_at: number;
  readonly modified_by: string;
}

export const policies = jsonTable<PolicyRow>("policies", (row) => row.workspace);

export interface HoldRow extends Hold {
  /** For a bundle's hold, the item's UUID. */
  readonly id: string;
  readonly placed_by: string;
  readonly reason: string;
  readonly created_at: number;
  /** Set where the holder is a workflow's internal bundle. */
  readonly internal?: boolean;
  /** On a pin that nobody can lift or shorten. It always has an end. */
  readonly locked?: boolean;
  /** The workspace that kept the right to end it when its target was moved away. */
  readonly custodian?: string;
}

export const holds = jsonTable<HoldRow>("holds", (row) => row.id).indexedBy({
  collection: (row) => [row.collection],
  source: (row) => (row.kind === "link" ? [row.holder ?? ""] : undefined),
  until: (row) => (row.until === null ? undefined : [row.until]),
});

/** How often people have taken a collection out of a category's count, so that a run can tell that its count is stale. */
export const departures = jsonTable<{ readonly id: string; readonly count: number }>("departures", (row) => row.id);
export const departuresId = (row: { owner_uuid: string; category: string }) => `${row.owner_uuid}\0${row.category}`;

export interface BundleRow extends HistoryPeriods {
  readonly uuid: string;
  readonly workspace: string;
  readonly name: string;
  readonly workflow_uuid: string | null;
  readonly item_count: number;
  readonly created_at: number;
}

export const bundles = jsonTable<BundleRow>("bundles", (row) => row.uuid).indexedBy({
  workspace: (row) => [row.workspace],
  name: (row) => (row.workflow_uuid === null ? [row.workspace, row.name] : undefined),
});

export interface ItemRow extends ItemDates {
  readonly uuid: string;
  readonly bundle_uuid: string;
  /** The bundle's. */
  readonly workspace: string;
  readonly name: string;
  readonly collection_uuid: string;
  /** Who may know of the collection once its record is gone. */
  readonly collection_workspace: string;
  readonly properties: Readonly<Record<string, unknown>>;
  readonly created_at: number;
  readonly created_by: string;
  readonly removed_at: number | null;
  readonly removed_by: string | null;
}

export const items = jsonTable<ItemRow>("bundle_items", (row) => row.uuid).indexedBy({
  bundle: (row) => [row.bundle_uuid],
  active: (row) => (row.removed_at === null ? [row.bundle_uuid, row.name] : undefined),
  erase_at: (row) => (row.erase_at === null ? undefined : [row.erase_at]),
});

export interface RunRow {
  readonly uuid: string;
  readonly workspace: string;
  readonly name: string;
  readonly properties: Readonly<Record<string, unknown>>;
  readonly outputs: readonly string[];
  /** It may have been deleted since. */
  readonly parent_uuid: string | null;
  /** How many workflows were above it when it was made. */
  readonly depth: number;
  readonly internal_bundle_uuid: string | null;
  readonly created_at: number;
  readonly created_by: string;
  readonly expire_at?: number;
}

export const runs = jsonTable<RunRow>("runs", (row) => row.uuid).indexedBy({
  workspace: (row) => [row.workspace],
  expire_at: (row) => (row.expire_at === undefined ? undefined : [row.expire_at]),
});

export type Channel = "mail" | "webhook";

/** The latest word to one user about one version. It is both the inbox and the outbox. */
export interface NoticeRow {
  readonly user_uuid: string;
  readonly uuid: string;
  readonly kind: NoticeKind;
  readonly collection_uuid: string;
  readonly workspace: string;
  readonly name: string;
  readonly version: number;
  readonly reason: string;
  readonly date: number | null;
  readonly created_at: number;
  readonly read_at: number | null;
  readonly delivered_by: readonly Channel[];
  /** Null once every channel has taken it. */
  readonly outbox: {
    readonly since: number;
    readonly attempts: number;
    readonly retry_at: number;
    readonly error: string | null;
  } | null;
}

export const noticeId = (row: Pick<NoticeRow, "uuid" | "user_uuid">) => `${row.uuid}\0${row.user_uuid}`;
export const notices = jsonTable<NoticeRow>("notices", noticeId).indexedBy({
  user: (row) => [row.user_uuid],
  outbox: (row) => (row.outbox ? [row.user_uuid] : undefined),
});

export interface Tally {
  count: number;
  bytes: number;
  readonly items: Decision<HoldRow>[];
}

export interface ReportRow extends Record<ReportSection, Tally> {
  readonly workspace: string | null;
  readonly dry_run: boolean;
  readonly as_of: number;
  readonly waiting: string | null;
  readonly postponed: number;
  readonly unreadable?: number;
}

export const reportScope = (workspace: string | null | undefined) => workspace ?? "cluster";
export const reports = jsonTable<ReportRow>(
  "retention_reports",
  (row) => `${reportScope(row.workspace)}\0${sortable(row.as_of)}`,
);
