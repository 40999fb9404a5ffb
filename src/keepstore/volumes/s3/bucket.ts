import type { BlockId } from "../../../format/block/block-id.js";

/**
 * The little of S3 that a volume needs. Each call is atomic, and sees every call that has returned. A call that throws
 * may have taken effect, or may still do so. Times are the bucket's own, cut to whole seconds.
 */
export interface Bucket {
  head(key: string): Promise<ObjectHead | undefined>;
  get(key: string): Promise<ObjectContent | undefined>;
  /** Throws `full` if there is no room. */
  put(key: string, upload?: Upload): Promise<void>;
  /** Does nothing if the object exists. */
  create(key: string, text: string): Promise<void>;
  /** False if there is no source. The copy has a new time. */
  copy(from: string, to: string): Promise<boolean>;
  /** Calls `beforeSending`, which may throw, before each attempt. */
  delete(key: string, beforeSending?: () => void): Promise<void>;
  /** Pages of objects in key order. Throws rather than ends early. */
  list(prefix: string): AsyncIterable<readonly ListedObject[]>;
  /** Undefined if the server won't say. */
  keepsVersions(): Promise<boolean | undefined>;
  close(): void;
}

export const STAMP_MS = 1000;

export interface ObjectStat {
  readonly size: number;
  readonly modifiedMs: number;
}

export interface ObjectHead extends ObjectStat {
  /** The bucket's clock when it answered. */
  readonly seenMs: number;
}

export interface ObjectContent extends ObjectStat {
  /** Leaving the loop releases the connection. */
  readonly chunks: AsyncIterable<Buffer>;
  /** For a caller that won't iterate. */
  release(): void;
}

export interface ListedObject extends ObjectStat {
  readonly key: string;
}

export interface Upload {
  /** The server refuses bytes that have another digest. */
  readonly id: BlockId;
  readonly size: number;
  /** Called once for each attempt. */
  read(): AsyncIterable<Buffer>;
}
