import type { CollectionState } from "./records.js";
import type { ExpiryRecord } from "./retention.js";

/** Replies of `why`, `frees`, `forecast` and `usage`. */

/** When something could leave the disk, if nobody acts. Both are null while nothing is set to let it go. */
export interface Departure {
  readonly earliest: string | null;
  /** Null also while collection is paused, held or turned off. */
  readonly latest: string | null;
}

/** One step of what keeps something, from the nearest to the furthest. */
export interface ChainStep {
  readonly kind: "version" | "collection" | "released" | "write" | "pin" | "link" | "bundle" | "lease" | "hidden";
  /** The collection, version or bundle, if the caller may know of it. */
  readonly uuid: string | null;
  readonly text: string;
  readonly until: string | null;
}

/** Something that has happened, or is expected to. */
export interface TimelineEvent {
  readonly at: string;
  readonly text: string;
  readonly expected: boolean;
}

interface Explained extends Departure {
  readonly id: string;
  /** The answer in one or two sentences. */
  readonly summary: string;
  /** Each is one reason why it stays. At most 100. */
  readonly chains: readonly (readonly ChainStep[])[];
  readonly timeline: readonly TimelineEvent[];
  /** What could make the answer wrong, such as a keepstore that didn't answer. */
  readonly caveats: readonly string[];
}

export interface BlockExplanation extends Explained {
  readonly kind: "block";
  /** `absent`: not stored, not wanted, and in no journal. `unknown`: it may be on a volume that can't be asked. */
  readonly state: "persisted" | "unreferenced" | "trashed" | "deleted" | "lost" | "absent" | "unknown";
  readonly size: number | null;
  readonly replicas: readonly {
    readonly keepstore: string;
    readonly volume: string;
    readonly state: "live" | "trashed" | "corrupt";
    /** The last write of a live replica, and the deadline of a trashed one. */
    readonly at: string | null;
  }[];
}

/** Its departure is that of the blocks that nothing else holds. */
export interface CollectionExplanation extends Explained {
  readonly kind: "collection";
  readonly state: CollectionState;
  readonly name: string;
  readonly replication_desired: number | null;
  readonly replication_confirmed: number | null;
  /** Null once it is deleted. */
  readonly expiry: ExpiryRecord | null;
  /** Blocks that no volume has, and the files that need them, of which at most 1,000 are named. */
  readonly lost_block_count: number;
  readonly damaged_file_count: number;
  readonly damaged_files: readonly string[];
}

export type Explanation = BlockExplanation | CollectionExplanation;

/** What deleting a set of collections now, with their old versions, would free. */
export interface Freeing extends Departure {
  readonly collections: readonly string[];
  /** Over all replicas, `surplus_bytes` included. */
  readonly freed_bytes: number;
  /** Replicas of shared blocks that only the set wanted. */
  readonly surplus_bytes: number;
  readonly freed_blocks: number;
  /** The same blocks, counted once. */
  readonly freed_distinct_bytes: number;
  /** Blocks that stay because something outside the set holds them, counted once. */
  readonly shared_bytes: number;
  readonly shared_blocks: number;
  /** Collections of the set that can't be deleted as things are. */
  readonly held: readonly { readonly uuid: string; readonly by: string }[];
  readonly caveats: readonly string[];
}

export const STORED_STATES = [
  "persisted",
  "expiring",
  "in_trashed_collections",
  "released",
  "unreferenced",
  "trashed",
] as const;
export type StoredState = (typeof STORED_STATES)[number];

export interface Forecast {
  readonly at: string;
  /** Over all replicas. A block counts in the state of the holder that keeps it longest. */
  readonly stored_bytes: Readonly<Record<StoredState, number>>;
  /** From today, in UTC: the space that is due back by the end of each day. */
  readonly days: readonly { readonly date: string; readonly freed_bytes: number; readonly total_freed_bytes: number }[];
  /** The first 20 collections and versions to go in that time. Those that are only expected to are not in `days`. */
  readonly next: readonly ExpiryRecord[];
  readonly caveats: readonly string[];
}

export interface UsageRow {
  readonly workspace: string;
  readonly workspace_name: string;
  /** Null in the row for the whole workspace. */
  readonly category: string | null;
  readonly collections: number;
  /** The sizes of the files of its current versions that aren't in the trash. */
  readonly apparent_bytes: number;
  /** Its distinct blocks, those of old versions and the trash included, times their wanted replicas. */
  readonly stored_bytes: number;
  /** The part of that which nothing outside this row holds. */
  readonly exclusive_bytes: number;
}

export interface Usage {
  readonly at: string;
  readonly items: readonly UsageRow[];
  readonly caveats: readonly string[];
}
