import type { HoldKind, RetentionAction, Rule } from "../format/api/retention.js";

/** What the rules read, and what they answer. Times are Unix milliseconds. */

export interface Notice {
  /** The policy's `notice` when the date was set. */
  readonly period: number;
  readonly told_at: number;
  /** By mail or webhook, to anyone. */
  readonly delivered: boolean;
}

/** What retention keeps on each version of a collection. */
export interface RetentionMarks {
  /** Orders collections that were created in the same millisecond. */
  readonly sequence?: number;
  /** On the current version, the end of the expiration delay. On an old one, the date of its notice. */
  readonly expire_at?: number;
  /** After an untrash. */
  readonly spared_until?: number;
  /** On the current version, if an owner has marked an old one. */
  readonly production_version?: number;
  /** When it became the current version, if that was after `created_at`. */
  readonly made_at?: number;
  /** When its content was stored, once the collection has been changed. */
  readonly stored_at?: number;
  /** On an old version: when it was last moved to other terms, or stopped being production. */
  readonly exposed_at?: number;
  readonly last_used_at?: number;
  readonly notice?: Notice;
}

export interface Version extends RetentionMarks {
  readonly uuid: string;
  readonly owner_uuid: string;
  readonly name: string;
  readonly category: string;
  readonly properties: Readonly<Record<string, unknown>>;
  readonly version: number;
  readonly file_size_total: number;
  readonly created_at: number;
  readonly superseded_at: number | null;
  readonly trash_at: number | null;
  readonly delete_at: number | null;
}

/** What `keep` and `max_bytes` make of a collection, among the others of its category. */
export interface Standing {
  /** The rule that has no room for it. */
  readonly surplus?: "keep" | "max_bytes";
  /** Why `keep` keeps it, and until when if newer ones go on coming. Only explanations need to work that out. */
  kept?(): { readonly reasons: string[]; readonly until: number };
}

/** A collection with all its versions. */
export interface Family<V extends Version = Version> {
  readonly current: V;
  readonly old: readonly V[];
  /** How many newer collections count toward the same `max_count`. */
  readonly newer: number;
  readonly standing?: Standing;
}

export interface Hold {
  readonly kind: HoldKind;
  /** A collection, or one of its old versions. */
  readonly target: string;
  /** The target's collection. */
  readonly collection: string;
  /** A link's source, or an item's bundle. */
  readonly holder: string | null;
  /** For a link, when its source goes to the trash. */
  readonly until: number | null;
}

/** Why a rule applies: the key of the policy, and its value. */
export type Cause =
  "expiration_delay" | "max_age" | "max_count" | "keep" | "max_bytes" | "noncurrent_age" | "never_used" | "unused";

export interface Proposal {
  readonly subject: "collection" | "version" | "run" | "item";
  readonly uuid: string;
  /** Whose holds may veto it. Empty for runs and items. */
  readonly collection: string;
  readonly workspace: string;
  readonly name: string;
  readonly version: number | null;
  readonly bytes: number;
  readonly action: RetentionAction;
  readonly rule: Rule;
  readonly cause?: Cause;
  readonly limit?: number;
  readonly due_at: number;
  /** Whether the version has a date that a hold would clear. */
  readonly dated?: boolean;
  /** Why it can't be acted on yet, though it is due. */
  readonly obstacle?: string;
}

export interface Decision<H extends Hold = Hold> extends Proposal {
  /** What is held stays while its holds do. What is skipped is tried again at the next run. */
  readonly outcome: "act" | "held" | "skipped" | "failed";
  readonly holds: readonly H[];
}

export const NEVER = Number.POSITIVE_INFINITY;

export const inTrash = ({ trash_at }: Version, now: number) => trash_at !== null && trash_at <= now;
export const madeAt = (version: Version) => version.made_at ?? version.created_at;
export const storedAt = (version: Version) => version.stored_at ?? madeAt(version);
export const productionVersion = ({ current }: Pick<Family, "current">) =>
  current.production_version ?? current.version;
