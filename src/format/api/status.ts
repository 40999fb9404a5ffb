import { formatCount } from "../../base/bytes.js";
import type { KeepstoreState } from "../wire/keepstore.js";
import type { CatalogState, Controls, PassProgress, PassReport } from "../wire/pass.js";

/** Replies of the operator's routes. */

export interface ControlsResult extends Controls {
  /** Keepstores that could not be told. Ours ask the catalog before they next trash or delete anything. */
  readonly unreached: readonly { readonly url: string; readonly error: string }[];
}

export interface RecoveryResult {
  /** The new collection, or null if blocks are missing. */
  readonly uuid: string | null;
  readonly missing_block_count: number;
  /** Like `affected_files`, at most 10,000. */
  readonly missing_blocks: readonly string[];
  readonly affected_file_count: number;
  readonly affected_files: readonly string[];
}

export interface RestoreResult {
  readonly entries: number;
  /** Where the catalog's machine has a backup of what was replaced, or null if that was empty. */
  readonly previous: string | null;
}

export interface KeepstoreStatus {
  readonly uuid: string;
  readonly url: string;
  /** Why it could not be reached, or null. */
  readonly error: string | null;
  /** Null also for an Arvados keepstore. */
  readonly state: KeepstoreState | null;
  readonly clock_skew_ms: number;
}

export interface VolumeFullness {
  readonly uuid: string;
  /** Of its filesystem, from 0 to 1. Null for a bucket. */
  readonly fullness: number | null;
  /** At the rate of the recent passes. Null if it is not growing, or too little is known. */
  readonly days_until_full: number | null;
  readonly trash_bytes: number;
}

export interface ClusterStatus {
  readonly cluster_id: string;
  /** What needs a person, worst first. Each says what happened and what to do. */
  readonly problems: readonly string[];
  /** What is worth a look but may be meant. A cluster that has only these is healthy. */
  readonly warnings: readonly string[];
  readonly catalog: CatalogState;
  readonly keepstores: readonly KeepstoreStatus[];
  readonly balancers: readonly {
    readonly url: string;
    readonly error: string | null;
    readonly clock_skew_ms: number;
  }[];
  /** Those that are online. An older catalog gives neither these nor the next. */
  readonly volumes?: readonly VolumeFullness[];
  /** About what `reclaim` would free. It is less where blocks are shared: a dry run says exactly. */
  readonly reclaimable_bytes?: number;
  readonly running_pass: PassProgress | null;
  readonly last_pass: PassReport | null;
  readonly next_pass_at: string;
}

export interface CheckResult {
  /** How many records and released manifests were read, each with its manifest. */
  readonly roots: number;
  /** What is not as it was committed, up to 1,000 things. Empty if the catalog is whole. */
  readonly damage: readonly string[];
  /** It was restored, or lacks a mark that the volumes have, so it may lack collections although it is whole. */
  readonly doubted: boolean;
}

/** `71%, full in 40 days`. */
export function describeFullness(volume: VolumeFullness | undefined): string {
  const { fullness = null, days_until_full: days = null } = volume ?? {};
  if (fullness === null) return "-";
  return `${Math.floor(100 * fullness)}%${days === null || days > 3650 ? "" : `, full in ${formatCount(Math.ceil(days), "day")}`}`;
}
