import type { BlockId } from "../../format/block/block-id.js";
import type { Replica, ReplicaBatch } from "../../format/wire/replica-records.js";

/**
 * Storage for replicas. A volume moves bytes and names; sizes, digests, signatures and ages are checked above it.
 * Every time comes from the caller, unless the backend stamps its own. Other processes may use the same storage, so
 * the contracts below hold without any lock. "Absent" is only ever what the backend has just said: a failure throws.
 */
export interface Volume {
  /** The identity marker's text, or undefined if there is none. */
  readMarker(): Promise<string | undefined>;
  /** Writes the marker unless one is there, and returns the one that stands. */
  createMarker(text: string): Promise<string>;
  holdsBlocks(): Promise<boolean>;
  /** Where the filesystem that holds it is mounted, if it has one. */
  mountPoint?(): Promise<string | undefined>;
  /** Called each time the volume has been recognised by this identity, before any of the calls below. */
  attach(identity: string): Promise<void>;

  /** The note with the catalog's marks, or undefined if there is none. */
  readNote(): Promise<string | undefined>;
  /** Replaces it, durably and all at once, and never on another volume that has taken this one's place. */
  writeNote(text: string): Promise<void>;

  /** `file` is the same for two names of one file, on any volume. */
  stat(id: BlockId): Promise<(ReplicaStat & { readonly file?: string }) | undefined>;
  /** The caller must iterate `chunks`, to the end or not: that releases the replica. */
  read(id: BlockId): Promise<ReplicaContent | undefined>;
  /** Throws `full` if there is no room. */
  draft(): Promise<Draft>;
  /** Durably makes a replica new. If this returns true, no trash or delete that began earlier can lose it. */
  touch(id: BlockId, nowMs: number): Promise<boolean>;

  /**
   * Trashes each replica whose mtime is exactly the given one, until `deadlineMs`; without one, for good. A replica
   * that is written or touched meanwhile stays. One failure doesn't stop the rest, and `onFailure` hears its cause.
   * Needs no free space.
   */
  trash(
    replicas: readonly Replica[],
    deadlineMs: number | undefined,
    onFailure?: (cause: unknown) => void,
  ): Promise<TrashOutcome[]>;
  /**
   * Durably deletes these files of a block now, whatever their age. Nothing goes if the live replica has been written or
   * touched since it was seen. Throws if it can't be done safely yet.
   */
  remove(id: BlockId, seen: SeenFiles): Promise<boolean>;
  /** Brings a replica back as new, leaving a live copy in place. False if it isn't in the trash. */
  untrash(id: BlockId, nowMs: number): Promise<boolean>;
  findTrashed(id: BlockId): Promise<TrashedReplica[]>;
  /** Trash whose deadline has come, in batches. */
  dueTrash(nowMs: number): AsyncIterable<TrashedReplica[]>;
  /**
   * False if nothing was deleted. A trashed replica that was written after `writtenBeforeMs` lost a race with its
   * trashing, and is brought back instead. Needs no free space.
   */
  deleteTrashed(replica: TrashedReplica, writtenBeforeMs: number): Promise<boolean>;

  /** Takes a corrupt replica out of service and keeps its bytes, unless its mtime has changed. */
  setAside(id: BlockId, mtimeNs: bigint): Promise<boolean>;
  isSetAside(id: BlockId): Promise<boolean>;
  listSetAside(): AsyncIterable<{ readonly id: BlockId; readonly mtimeNs: bigint }>;
  discardSetAside(id: BlockId): Promise<void>;

  /** Live replicas whose hex digest starts with `prefix`. Throws rather than ends early. */
  list(prefix: string): AsyncIterable<ReplicaBatch>;
  /** Cheap, and may lag. */
  usage(): Promise<VolumeUsage>;
  /** Whether a write would now be refused for lack of room. Cheap. */
  isFull(nowMs: number): Promise<boolean>;
  /** Removes what writes that were interrupted before this time left behind. Returns how many. */
  removeDrafts(olderThanMs: number): Promise<number>;
  close(): Promise<void>;
}

export interface SeenFiles {
  readonly mtimeNs?: bigint;
  readonly trashDeadlinesMs: readonly number[];
  readonly setAside?: boolean;
}

export interface ReplicaStat {
  readonly size: number;
  readonly mtimeNs: bigint;
}

export interface ReplicaContent extends ReplicaStat {
  readonly chunks: AsyncIterable<Buffer>;
  /** The same bytes and their digest, if a thread has read and hashed them already. Then there is nothing to release. */
  readonly whole?: { readonly bytes: Buffer; readonly hex: string };
}

/** Bytes on their way in. They have no name until the commit, so a partial block is never visible. */
export interface Draft {
  /** Takes over a borrowed chunk. Throws `full` if the room runs out. */
  write(chunk: Buffer): Promise<void>;
  /** What has been written so far. */
  read(): AsyncIterable<Buffer>;
  /** Durable when it returns, and as safe from a racing trash as `touch`. Replaces any replica of that name. */
  commit(id: BlockId, nowMs: number): Promise<void>;
  /** Never throws, and does nothing after a commit. */
  discard(): Promise<void>;
}

export type TrashOutcome = "trashed" | "absent" | "changed" | "failed";

export interface TrashedReplica {
  readonly id: BlockId;
  readonly size: number;
  readonly deadlineMs: number;
}

export interface VolumeUsage {
  /** Undefined where the backend has no fixed size. */
  readonly capacityBytes: number | undefined;
  readonly freeBytes: number | undefined;
  /** What is in the trash, by deadline. Deadlines that are close together may be merged into the latest of them. */
  readonly trash: readonly { readonly deadlineMs: number; readonly blocks: number; readonly bytes: number }[];
  readonly setAsideBlocks: number;
  /** Things an operator should know, each with its remedy. */
  readonly warnings: readonly string[];
}
