import pLimit from "p-limit";

/** What a process knows of promises that have ended early. It spares a save some reads; the save's transaction checks it. */
export class EndedPromises {
  /** Undefined until it has been read, and when it is known to be stale. */
  known: Promise<Ended> | undefined;

  readonly oneRemovalAtATime = pLimit(1);

  forget(): void {
    this.known = undefined;
  }
}

export interface Ended {
  /** No signature from before this time vouches for its block. */
  readonly signedBefore: number;
  /** The same for the blocks of revocations up to `epoch`, by their fingerprints. */
  readonly revokedAt: ReadonlyMap<number, number>;
  readonly epoch: number;
}
