import { type ObjectStat, STAMP_MS } from "./bucket.js";

export interface Lifetimes {
  readonly blobSigningTtlMs: number;
  readonly blobTrashLifetimeMs: number;
  readonly raceWindowMs: number;
}

/** The spans of time that stand in for a lock. docs/s3.md derives them. */
export class Timing {
  /** A request is assumed to take effect within this time of being sent, or never. */
  readonly windowMs: number;
  /** How long a trash copy stays: until well after the delete that it covers has landed. */
  readonly trashLifetimeMs: number;
  /** How long after its checks began a delete may still be sent: of a replica, and of a trash copy. */
  readonly trashLeaseMs: number;
  readonly deleteLeaseMs: number;
  readonly #ttlMs: number;

  constructor({ blobSigningTtlMs, blobTrashLifetimeMs, raceWindowMs }: Lifetimes) {
    this.#ttlMs = blobSigningTtlMs;
    this.windowMs = Math.min(Math.max(raceWindowMs, STAMP_MS), blobSigningTtlMs / 4);
    this.trashLifetimeMs = Math.max(blobTrashLifetimeMs, 2 * this.windowMs);
    this.deleteLeaseMs = blobSigningTtlMs / 2;
    this.trashLeaseMs = Math.min(this.deleteLeaseMs, this.trashLifetimeMs - this.windowMs);
  }

  /** When, by the bucket's clock, a write with this stamp has surely outlived its signatures. */
  promisedUntil(stampMs: number): number {
    return stampMs + STAMP_MS + this.#ttlMs;
  }

  deadline(trashed: ObjectStat): number {
    return trashed.modifiedMs + STAMP_MS + this.trashLifetimeMs;
  }

  /** Whether a trash copy may be of a block that was still promised. Without `recent/` nobody can tell that it wasn't. */
  lostRace(trashed: ObjectStat, recent: ObjectStat | undefined): boolean {
    return !recent || trashed.modifiedMs < this.promisedUntil(recent.modifiedMs);
  }
}

/** The object's own time counts too, so that a replica is new from the moment that it is there. */
export function mtimeOf(data: ObjectStat, recent: ObjectStat | undefined): number {
  return Math.max(data.modifiedMs, recent?.modifiedMs ?? 0);
}
