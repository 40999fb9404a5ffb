import type { ByteSpan } from "../../base/byte-range.js";
import { hasCode, KeepsweepError, messageOf } from "../../base/error.js";
import type { BlockId } from "../../format/block/block-id.js";
import { rendezvousOrder } from "../../format/block/rendezvous.js";
import { type Keepstore, onlineMounts } from "../keepstore.js";
import { suspectReplica, verifyReplica } from "../repair/integrity.js";
import { Hasher } from "../threads/hasher.js";
import type { Mount } from "../volumes/mount.js";
import type { ReplicaContent } from "../volumes/volume.js";

/** A block up to this size is checked before its first byte is sent, so that a bad one gets a proper error. */
const CHECKED_FIRST_BYTES = 1024 * 1024;

export interface BlockRead {
  readonly first: Buffer;
  /** Undefined if `first` is everything. Otherwise it must be iterated; it throws before its end if the block is bad. */
  readonly rest: AsyncGenerator<Buffer> | undefined;
}

export async function readBlock(
  keepstore: Keepstore,
  id: BlockId,
  size: number,
  span: ByteSpan = { start: 0, end: size },
): Promise<BlockRead> {
  if (id.isEmpty) {
    requireSize(id, size, 0);
    return { first: Buffer.alloc(0), rest: undefined };
  }
  return fromAnyMount(keepstore, id, async (mount) => {
    const content = await mount.use("read", (volume) => volume.read(id));
    if (!content) return undefined;
    const { whole } = content;
    // Anything that is amiss is left to the long way.
    if (whole?.hex === id.hex && whole.bytes.length === size) {
      mount.counts.bytesOut += size;
      return { first: whole.bytes.subarray(span.start, span.end), rest: undefined };
    }
    const chunks = checked(keepstore, mount, id, size, content, span);
    const { value: first = Buffer.alloc(0) } = await chunks.next();
    if (first.length < span.end - span.start) return { first, rest: chunks };
    await chunks.return(undefined);
    return { first, rest: undefined };
  });
}

/** The block's size, once a replica has been read through and found good. */
export async function checkBlock(keepstore: Keepstore, id: BlockId, size: number | undefined): Promise<number> {
  const actual = id.isEmpty
    ? 0
    : (await fromAnyMount(keepstore, id, (mount) => verifyReplica(keepstore, mount, id))).size;
  requireSize(id, size ?? actual, actual);
  return actual;
}

/** Holds the last bytes back until the whole replica has matched its hash, so that bad bytes never end in a success. */
async function* checked(
  keepstore: Keepstore,
  mount: Mount,
  id: BlockId,
  size: number,
  content: ReplicaContent,
  span: ByteSpan,
) {
  const hasher = new Hasher(id.hash);
  let held: Buffer[] = [];
  let position = 0;
  async function* chunks() {
    try {
      yield* content.chunks;
    } catch (error) {
      await suspectReplica(keepstore, mount, id).catch(() => {});
      throw error;
    }
  }
  for await (const chunk of hasher.pass(chunks())) {
    const piece = chunk.subarray(Math.max(0, span.start - position), Math.max(0, span.end - position));
    position += chunk.length;
    mount.counts.bytesOut += chunk.length;
    if (piece.length === 0 || content.size !== size) continue;
    if (position > CHECKED_FIRST_BYTES) {
      yield* held;
      held = [];
    }
    held.push(piece);
  }
  if (hasher.hex !== id.hex) {
    await suspectReplica(keepstore, mount, id);
    throw corrupt(id);
  }
  requireSize(id, size, position);
  yield held.length === 1 ? (held[0] as Buffer) : Buffer.concat(held);
}

async function fromAnyMount<T>(
  keepstore: Keepstore,
  id: BlockId,
  attempt: (mount: Mount) => Promise<T | undefined>,
): Promise<T> {
  const mounts = rendezvousOrder(id, onlineMounts(keepstore));
  let failure: unknown;
  for (const mount of mounts) {
    try {
      const result = await attempt(mount);
      if (result !== undefined) return result;
    } catch (error) {
      if (hasCode(error, "malformed")) throw error;
      failure = error;
      if (!(error instanceof KeepsweepError)) await suspectReplica(keepstore, mount, id).catch(() => {});
    }
  }
  if (failure instanceof KeepsweepError) throw failure;
  if (failure) {
    throw new KeepsweepError(
      "corrupt",
      `block ${id} can't be read here (${messageOf(failure)}): try another keepstore`,
    );
  }
  for (const mount of mounts) if (mount.knowsCorrupt(id) || (await mount.volume.isSetAside(id))) throw corrupt(id);
  if (mounts.length < keepstore.mounts.length) {
    throw new KeepsweepError("unavailable", `block ${id} may be on a volume that is offline: try another keepstore`);
  }
  throw new KeepsweepError("not_found", `block ${id} is not on this keepstore`);
}

function requireSize(id: BlockId, given: number, actual: number): void {
  if (given !== actual) {
    throw new KeepsweepError("malformed", `block ${id} has ${actual} bytes, not ${given}: correct the locator`);
  }
}

function corrupt(id: BlockId): KeepsweepError {
  return new KeepsweepError(
    "corrupt",
    `this keepstore's copy of block ${id} is corrupt: read another replica, or write it again`,
  );
}
