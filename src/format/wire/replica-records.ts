import { KeepsweepError } from "../../base/error.js";
import { BlockId, DIGEST_BYTES, HASH_NAMES, type HashName } from "../block/block-id.js";

/**
 * Replicas of one hash function, packed so that a listing needs no object for each. A record is the digest, the size
 * (32 bits) and the mtime in nanoseconds (64 bits), both little-endian.
 */
export interface ReplicaBatch {
  readonly hash: HashName;
  readonly records: Buffer;
}

export interface Replica {
  readonly id: BlockId;
  readonly size: number;
  readonly mtimeNs: bigint;
}

export const RECORD_BYTES = { md5: 28, sha256: 44 } as const;

const MAX_MTIME_NS = 2n ** 64n - 1n;

/** For 64 bits, where a time out of range would wrap, perhaps onto a file's. It becomes one that is never old. */
export const clampMtime = (mtimeNs: bigint) => (mtimeNs < 0n || mtimeNs > MAX_MTIME_NS ? MAX_MTIME_NS : mtimeNs);

export const countReplicas = ({ hash, records }: ReplicaBatch): number => records.length / RECORD_BYTES[hash];

/** One batch for each hash function that occurs. */
export function packReplicas(replicas: readonly Replica[]): ReplicaBatch[] {
  return HASH_NAMES.flatMap((hash) => {
    const matching = replicas.filter(({ id }) => id.hash === hash);
    const records = Buffer.alloc(matching.length * RECORD_BYTES[hash]);
    matching.forEach(({ id, size, mtimeNs }, index) => {
      writeReplica(records, index * RECORD_BYTES[hash], id.hex, size, mtimeNs);
    });
    return matching.length > 0 ? [{ hash, records }] : [];
  });
}

/** Returns the offset after the record. */
export function writeReplica(records: Buffer, offset: number, hex: string, size: number, mtimeNs: bigint): number {
  const sizeAt = offset + records.write(hex, offset, "hex");
  records.writeUInt32LE(Math.min(size, 0xffffffff), sizeAt);
  return records.writeBigUInt64LE(mtimeNs < 0n ? 0n : mtimeNs, sizeAt + 4);
}

export function* unpackReplicas({ hash, records }: ReplicaBatch): Generator<Replica> {
  for (let at = 0; at < records.length; at += RECORD_BYTES[hash]) {
    const sizeAt = at + DIGEST_BYTES[hash];
    yield {
      id: BlockId.fromHex(records.toString("hex", at, sizeAt)),
      size: records.readUInt32LE(sizeAt),
      mtimeNs: records.readBigUInt64LE(sizeAt + 4),
    };
  }
}

export function checkHexPrefix(prefix: string): string {
  if (/^[0-9a-f]{0,64}$/.test(prefix)) return prefix;
  throw new KeepsweepError("malformed", "a prefix must be at most 64 lower-case hex digits");
}
