import type { BlockId } from "../block/block-id.js";
import type { Controls, Mark } from "./pass.js";
import type { Replica } from "./replica-records.js";

/** What a keepstore says of itself, and the work that it takes. */

/** An entry of `GET /mounts`. */
export interface MountRecord {
  readonly uuid: string;
  readonly device_id: string;
  readonly allow_write: boolean;
  readonly allow_trash: boolean;
  readonly replication: number;
  readonly storage_classes: Readonly<Record<string, boolean>>;
}

export interface MountState extends MountRecord {
  /** Why it is offline and what to do, or null. */
  readonly offline: string | null;
  /** It held blocks when it was first opened, and nobody has accepted that. */
  readonly adopted: boolean;
  readonly full: boolean;
  readonly draining: boolean;
  readonly capacity_bytes: number | null;
  readonly free_bytes: number | null;
  readonly trash: readonly { readonly deadline_ms: number; readonly blocks: number; readonly bytes: number }[];
  readonly set_aside_blocks: number;
  readonly warnings: readonly string[];
}

/** What became of the latest trash or pull list. */
export interface ListReport {
  readonly received_at: string;
  readonly entries: number;
  readonly pending: number;
  readonly outcomes: Readonly<Record<string, number>>;
  readonly last_error: string | null;
}

export interface KeepstoreState {
  readonly uuid: string;
  readonly now_ms: number;
  readonly signing_ttl_ms: number;
  readonly signing_fingerprint: string;
  /** Of the latest pass. */
  readonly mark: Mark | null;
  /** All that it and its volumes remember. An older keepstore doesn't say. */
  readonly marks?: readonly Mark[];
  readonly controls: Controls;
  /** Why it neither trashes nor deletes at the moment, or null. */
  readonly stopped: string | null;
  readonly clock_jump_ms: number;
  readonly mounts: readonly MountState[];
  readonly trash_list: ListReport | null;
  readonly pull_list: ListReport | null;
  readonly last_sweep_at: string | null;
  /** When it last set a corrupt replica aside, since it started. */
  readonly corrupt_found_at?: string | null;
  /** Lines of its config that may not do what was meant. */
  readonly slips?: readonly string[];
  /** Why trash that is due has stayed. */
  readonly sweep_waiting?: string | null;
  readonly last_scrub_at: string | null;
  /** What has failed in its background. An older keepstore doesn't say. */
  readonly troubles?: readonly string[];
}

export const marksOf = (state: KeepstoreState | null | undefined): readonly Mark[] =>
  state?.marks ?? (state?.mark ? [state.mark] : []);

export interface PassStart {
  readonly mark: Mark;
  /** The adopted volumes, and the clock jump, that a person has accepted. */
  readonly accept_volumes: readonly string[];
  readonly accept_clock: boolean;
}

export interface TrashRequest {
  readonly id: BlockId;
  readonly size: number | undefined;
  readonly mtimeNs: Replica["mtimeNs"];
  /** Empty for every mount. */
  readonly mountUuid: string;
  /** For the journal. Lists from other balancers give none. */
  readonly reason?: "garbage" | "surplus";
}

export interface PullRequest {
  readonly id: BlockId;
  readonly size: number;
  readonly servers: readonly string[];
  /** Empty for any writable mount. */
  readonly mountUuid: string;
}

export interface VerifyRequest {
  readonly id: BlockId;
  readonly size: number;
  readonly mountUuid: string;
}

/** An order to remove these files now, whatever their age. The catalog has just seen that no root names their blocks. */
export interface Removal {
  /** It is refused after this time, since a save may have come to rely on a replica by then. */
  readonly not_after_ms: number;
  /** For the journal. */
  readonly cause: string;
  readonly blocks: readonly {
    readonly hex: string;
    readonly mount_uuid: string;
    /** As `locate` gave them. A live replica with another mtime stays. */
    readonly mtime_ns?: string;
    readonly trash_deadlines_ms: readonly number[];
  }[];
}

/** A line of a keepstore's journal. */
export interface BlockEvent {
  readonly at_ms: number;
  readonly action: "trashed" | "deleted" | "untrashed" | "set_aside";
  readonly mount_uuid: string;
  readonly size: number | null;
  /** The rule, pass or route that caused it. */
  readonly cause: string;
}

/** Everything that one keepstore knows of one block, from its volumes. */
export interface BlockWhereabouts {
  readonly live: readonly {
    readonly mount_uuid: string;
    readonly size: number;
    readonly mtime_ms: number;
    /** In digits. An older keepstore doesn't say. */
    readonly mtime_ns?: string;
    /** Replicas for which this is the same are one file. */
    readonly file?: string;
  }[];
  readonly trashed: readonly { readonly mount_uuid: string; readonly size: number; readonly deadline_ms: number }[];
  readonly set_aside: readonly string[];
  /** Mounts that could not be asked. */
  readonly unknown: readonly string[];
  readonly history: readonly BlockEvent[];
}
