import { formatCount } from "../../base/bytes.js";
import { toTheSecond } from "../../base/time.js";
import type { CollectionState } from "./records.js";
import type { CategoryDocument, PolicyDocument } from "./retention-policy.js";

/** Retention as the API shows it. Times are RFC 3339 text, and durations are text such as `14d`. */

export interface CategoryRecord {
  name: string;
  /** Whose policy is in force. */
  source: "workspace" | "cluster" | "none";
  /** By the operator, against overrides. */
  locked: boolean;
  policy: CategoryDocument;
  /** Seconds for which a cache may point at a new collection of this category. Null is unlimited. */
  max_cache_age: number | null;
}

export interface PolicyRecord {
  workspace: string;
  workspace_name: string;
  /** The workspace's own, as it was saved. */
  policy: PolicyDocument;
  /** What is in force, with the cluster's categories. */
  categories: CategoryRecord[];
  modified_at: string | null;
  modified_by: string | null;
  modified_by_name: string | null;
  next_run_at: string;
}

export interface SavedPolicy extends PolicyRecord {
  /** What the next scheduled run will do, if nothing changes until then. */
  preview: RetentionReport;
}

export type HoldKind = "pin" | "link" | "bundle" | "lease";

export interface HoldRecord {
  id: string;
  kind: HoldKind;
  /** The collection or old version that it keeps. */
  target: string;
  /** A link's source, or an item's bundle. Null for other holds, and where the caller may not read the holder. */
  holder: { uuid: string; name: string } | null;
  /** A user's name. */
  placed_by: string;
  reason: string;
  created_at: string;
  until: string | null;
  /** A pin that nobody can lift or shorten. */
  locked: boolean;
  /** All of the above, for people. */
  description: string;
}

export type Rule =
  | "expiration_delay"
  | "max_age"
  | "max_count"
  | "keep"
  | "max_bytes"
  | "noncurrent_age"
  | "revisions"
  | "bundle_history";

/** `delete` is for runs and bundle items. The last three set, repeat and clear a version's `expire_at`. */
export type RetentionAction = "trash" | "purge" | "delete" | "notify" | "remind" | "clear";

export interface DecisionRecord {
  subject: "collection" | "version" | "run" | "item";
  uuid: string;
  workspace: string;
  name: string;
  /** Of an old version. */
  version: number | null;
  /** The size of its files, which is not what it frees: others may share its blocks. */
  bytes: number;
  action: RetentionAction;
  rule: Rule;
  reason: string;
  /** When the rule first allows it. The first run after that acts. */
  due_at: string;
  /** What stands in its way, for people, or null. */
  obstacle: string | null;
  /** The first few. */
  holds: HoldRecord[];
}

export const REPORT_SECTIONS = ["expired", "notices", "held", "skipped", "failed"] as const;
export type ReportSection = (typeof REPORT_SECTIONS)[number];

export interface DecisionList {
  count: number;
  bytes: number;
  /** May be fewer than `count`. The audit log has every action. */
  items: DecisionRecord[];
}

export interface RetentionReport extends Record<ReportSection, DecisionList> {
  /** Null for the whole cluster. */
  workspace: string | null;
  dry_run: boolean;
  /** The time for which it decided. */
  as_of: string;
  /** Why a run may not act at the moment, or null. */
  waiting: string | null;
  /** Proposals beyond one run's limit, which the next run takes. */
  postponed: number;
  /** Damaged records. They were kept, with whatever they may hold or govern. */
  unreadable: number;
  /** For a policy that was given to try: what its author may not have meant. */
  warnings?: string[];
}

export const unreadableNote = ({ unreadable }: RetentionReport) =>
  `${formatCount(unreadable, "record")} could not be read, and whatever depends on that was kept: see the catalog's log`;

/** What is next in store for a collection or version, if nobody acts. */
export interface ExpiryRecord {
  uuid: string;
  name: string;
  /** When its `trash_at` or a rule first ends it, or null. A version also ends with its collection. */
  due_at: string | null;
  /** Both are null unless a rule sets that date. */
  rule: Rule | null;
  reason: string | null;
  /** Whether a hold will still stop the rule then. */
  held: boolean;
  /** Why `keep` keeps it, such as "the weekly one for week 50 of 2030". */
  kept_as: string[];
  /** When newer collections will push it out if they go on at their present pace, where that is before `due_at`. */
  expected_at: string | null;
}

export const MAX_EXPIRIES_ASKED = 10_000;

/** What follows "it" in a sentence. Every view uses these words. */
export function expiryInWords({ due_at, rule, reason, held, kept_as, expected_at }: ExpiryRecord): string {
  const until = expected_at ? `, until about ${toTheSecond(expected_at)} if newer ones keep coming` : "";
  const kept = kept_as.length > 0 && `is kept as ${kept_as.join(" and ")}${until}`;
  const when = due_at && toTheSecond(due_at);
  const byRule = `is due at ${when} by the rule ${rule} (${reason})${held ? ", but is held" : ""}`;
  const due = when && (rule ? byRule : `goes to the trash at ${when}`);
  return [kept, due].filter(Boolean).join(", and ") || "has no expiry";
}

export interface VersionRecord {
  uuid: string;
  version: number;
  name: string;
  bytes: number;
  state: CollectionState;
  is_current: boolean;
  is_production: boolean;
  made_at: string;
  /** Uses are recorded while `revisions` governs the category. */
  last_used_at: string | null;
  expire_at: string | null;
  trash_at: string | null;
  /** What the rules will do to it if nothing changes, or null. */
  prospect: DecisionRecord | null;
  expiry: ExpiryRecord;
}

/** All that retention knows of one collection or version. */
export interface CollectionRetention {
  uuid: string;
  category: CategoryRecord;
  /** Seconds for which a cache may point at it. Null is unlimited. */
  max_cache_age: number | null;
  /** After an untrash, no rule expires it before this. */
  spared_until: string | null;
  prospect: DecisionRecord | null;
  expiry: ExpiryRecord;
  holds: HoldRecord[];
  /** The links that start from it, where the caller may read their targets. */
  links: (HoldRecord & { target_name: string })[];
  /** Newest first. */
  versions: VersionRecord[];
}

export interface BundlePeriods {
  full_history_retention_period: string | null;
  metadata_only_retention_period: string | null;
}

export interface BundleRecord extends BundlePeriods {
  uuid: string;
  workspace: string;
  name: string;
  /** The run whose internal bundle it is, or null. */
  workflow_uuid: string | null;
  /** With the removed ones. */
  item_count: number;
  created_at: string;
}

export interface BundleItemRecord {
  uuid: string;
  name: string;
  /** Null where the caller may not read it. */
  collection_uuid: string | null;
  properties: Record<string, unknown>;
  /** The first two hold the collection. */
  state: "active" | "full_history" | "metadata_only";
  created_at: string;
  created_by: string;
  removed_at: string | null;
  removed_by: string | null;
  held_until: string | null;
  erase_at: string | null;
}

export interface RunAttributes {
  workspace?: string;
  name: string;
  properties?: Record<string, unknown>;
  outputs?: string[];
  parent_uuid?: string;
  /** A duration, or `0` for forever. Without it, the workspace's default. */
  expiration_delay?: string;
  internal_bundle?: boolean;
}

export interface RunRecord {
  uuid: string;
  workspace: string;
  name: string;
  properties: Record<string, unknown>;
  /** Those that still exist, and that the caller may read. */
  outputs: string[];
  parent_uuid: string | null;
  internal_bundle_uuid: string | null;
  created_at: string;
  created_by: string;
  expire_at: string | null;
}

export type NoticeKind = "expiring" | "reminder" | "trashed";

/** The latest word to one user about one version. */
export interface NoticeRecord {
  /** The version's. */
  uuid: string;
  kind: NoticeKind;
  collection_uuid: string;
  workspace: string;
  name: string;
  version: number;
  /** When it goes to the trash or, once it is there, when it is deleted. Null is never. */
  date: string | null;
  /** What happens, why, and how to keep it. */
  message: string;
  created_at: string;
  read_at: string | null;
  delivered_by: ("mail" | "webhook")[];
  delivery_error: string | null;
}

export interface DownloadTicket {
  /** A path on the catalog that gives this one file, without a token. */
  url: string;
  expires_at: string;
}
