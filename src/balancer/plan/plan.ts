import type { BlockId } from "../../format/block/block-id.js";
import type { PassStatistics, Tally } from "../../format/wire/pass.js";
import type { PackedReplicas, PlannedReplica } from "./packed-replicas.js";

/** What a pass means to do. It is a value: a dry run prints it, and a real run carries it out. */
export interface Plan {
  readonly statistics: PassStatistics;
  /** By server, each within its limit. */
  readonly lists: readonly ServerLists[];
  /** All that ought to be trashed or pulled, within the limits or not. */
  readonly trashWanted: Tally;
  readonly pullWanted: Tally;
  /** Wanted blocks of which no replica was found. */
  readonly missing: MissingBlock[];
  /** Unreferenced blocks that were written after `futureMs`. */
  readonly postdated: Tally & { latest_ms: number };
  /** Replicas of wanted blocks whose size is not the one that the manifests give. */
  readonly misfits: PlannedReplica[];
  /** By draining device: wanted blocks that it holds, and that are in place without it. */
  readonly replaced: Map<number, Replaced>;
  /** By root: the replication that its worst block has, up to what it wants. */
  readonly confirmed: Int32Array;
  /** By device. `dependants` counts the blocks that still need a draining one. */
  readonly devices: readonly { replicas: number; bytes: number; dependants: number }[];
}

export interface ServerLists {
  readonly garbage: PackedReplicas;
  readonly surplus: Surplus[];
  readonly pulls: Pull[];
}

export interface Surplus extends PlannedReplica {
  /** The devices whose replicas must be verified before this one goes. */
  readonly keepers: readonly number[];
  readonly holders: readonly number[];
}

/** The hash space is planned in parts, numbered from 0. A list that has grown long ends with its part. */
interface Replaced {
  readonly blocks: (Surplus & { readonly part: number })[];
  /** The first part that was left out, or 0 if none was. */
  nextPart: number;
}

interface Pull {
  readonly id: BlockId;
  readonly size: number;
  readonly device: number;
  /** Servers, best first. */
  readonly sources: readonly number[];
}

export interface MissingBlock {
  readonly id: BlockId;
  readonly size: number;
  readonly roots: readonly number[];
}

export interface PlanLimits {
  /** Unix milliseconds. Nothing written since is trashed. */
  readonly cutoffMs: number;
  /** No write can truly be later than this. */
  readonly futureMs?: number;
  /** A replica that was written at most this long before another can keep that one's promise. */
  readonly sameWriteMs: number;
  readonly trashLimit: number;
  readonly pullLimit: number;
  /** By device: the part at which its `replaced` list begins. */
  readonly firstParts?: readonly number[];
}
