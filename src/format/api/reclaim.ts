/** Replies of `reclaim` and `erase`, and quotas. */

/** A record that goes, or is rewritten. */
export interface ReclaimedRecord {
  readonly uuid: string;
  readonly name: string;
  readonly workspace: string;
  readonly version: number;
  /** `released`: only a manifest is left of it, from which `recover` could have made it again. */
  readonly kind: "collection" | "version" | "released";
}

/** What was seen on each volume after the removal. */
export interface Receipt {
  /** None of the blocks is there any more, live, trashed or set aside. */
  readonly verified: readonly { readonly volume: string; readonly files: number; readonly bytes: number }[];
  /** The catalog goes on with these by itself, also after a restart. */
  readonly pending: readonly { readonly volume: string; readonly reason: string }[];
  /** Some of the blocks stay there. */
  readonly kept: readonly { readonly volume: string; readonly reason: string }[];
}

export interface ReclaimOptions {
  /** Trashed or deleted collections, and old versions. Without any: all that is in a trash or released. */
  readonly ids?: readonly string[];
  /** A workspace's UUID. By default, all that the caller manages. */
  readonly workspace?: string;
  /** Stops once this much is freed, taking the oldest first. By default there is no limit. */
  readonly bytes?: number;
  /** Takes nothing that was trashed or released after this time, such as a dry run's `as_of`. By default, now. */
  readonly as_of?: string;
  /** Only says what would go. False by default. */
  readonly dry_run?: boolean;
}

export interface Reclaimed {
  readonly dry_run: boolean;
  readonly as_of: string;
  readonly records: readonly ReclaimedRecord[];
  /** One call takes at most 1,000 records. If this is true, there are others. */
  readonly more: boolean;
  readonly held: readonly (ReclaimedRecord & { readonly by: string })[];
  /** Of the blocks that nothing else names, by their wanted replicas. */
  readonly bytes: number;
  /** Of the blocks that stay because something else names them. */
  readonly shared_bytes: number;
  /** Of the keepstores' own trash: what is in it or, unless it is a dry run, what was deleted. */
  readonly trash_bytes: number;
  /** Why nothing can be reclaimed now. Only a dry run says it here, and not as an error. */
  readonly waiting: string | null;
  readonly receipt: Receipt | null;
}

export interface EraseOptions {
  /** A file or a folder. Without this or `unused`, the whole collection with all its versions. */
  readonly path?: string;
  /** Erases the bytes of its blocks that none of its files has, such as what a snapshot's packs held before. False by default. */
  readonly unused?: boolean;
  /** Only says what would go. False by default. */
  readonly dry_run?: boolean;
}

export interface Erased {
  readonly dry_run: boolean;
  /** With a path they get a new hash, and without one they are deleted. */
  readonly records: readonly (ReclaimedRecord & { readonly portable_data_hash: string | null })[];
  readonly blocks: number;
  readonly repacked_blocks: number;
  /** Bytes of its other blocks that none of its files has. They may be earlier content of the same file. */
  readonly unused_bytes: number;
  /** Other files of this collection that have the same bytes, and were left. At most 100. */
  readonly also_at: readonly string[];
  /** Other records that name the same blocks, as far as the caller may see them. At most 100. */
  readonly also_in: readonly ReclaimedRecord[];
  /** Whether there are others, which are not listed. */
  readonly also_elsewhere: boolean;
  readonly waiting: string | null;
  readonly receipt: Receipt | null;
  /** True only once no volume has any of it. */
  readonly gone: boolean;
  /** Where copies may be that no erase can reach. */
  readonly out_of_reach: readonly string[];
}

export interface QuotaRecord {
  readonly workspace: string;
  readonly quota_bytes: number | null;
  /** 0 where there is no quota, since nothing is counted then. */
  readonly used_bytes: number;
  /** Whose quota it is: the workspace's own, or that of the home of the user who made it. */
  readonly charged_to: string;
}
