export type Entry = readonly [key: string, value: Buffer];

/** Keys are ordered by their UTF-8 bytes. PostgreSQL stores none over 2,000 bytes or so. */
export interface KeyRange {
  readonly gte: string;
  readonly lt: string;
  readonly reverse?: boolean;
  /** How many entries to fetch at a time. A batch ends early once it holds `SCAN_BATCH_BYTES`. */
  readonly batchSize: number;
}

export interface Entries {
  /** A value that the database finds corrupt is empty. */
  getMany(keys: readonly string[]): Promise<(Buffer | undefined)[]>;
  /** Throws rather than ends early. If part of the range is corrupt, it gives the rest first and then throws `Damage`. */
  scan(range: KeyRange): AsyncIterable<Entry[]>;
}

/** A value for each key to set, and undefined for each to delete. */
export type Changes = Map<string, Buffer | undefined>;

/**
 * All that the catalog needs of a database: ordered keys, snapshots and serial transactions. Tables, indexes and
 * every rule are built on this once, so Level and PostgreSQL can't disagree about them.
 */
export interface Backend {
  /** A view that later commits don't change. It must be closed. */
  snapshot(): Promise<Entries & { close(): Promise<void> }>;
  /**
   * Runs `work` with no other transaction in between, in any process, then commits its changes: all or none, and
   * durably. If this throws after `work` returned, the commit may still have happened.
   */
  transact(work: (entries: Entries) => Promise<Changes>): Promise<void>;
  /**
   * Runs `work` unless something of this name is running in any process. False if so. The claim is lost if the
   * database restarts, so it saves effort and is no guard: `work` must check what it relies on in its transactions.
   */
  exclusively(name: string, work: () => Promise<void>): Promise<boolean>;
  close(): Promise<void>;
}

export const SCAN_BATCH_BYTES = 1024 * 1024;
/** Copying more than this in one step keeps other requests waiting. */
export const LONG_VALUE_BYTES = 4 * 1024 * 1024;
export const EVERY_KEY = { gte: "", lt: "\u{10ffff}" } as const;
