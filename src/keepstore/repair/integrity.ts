import { hasCode, messageOf } from "../../base/error.js";
import type { BlockId } from "../../format/block/block-id.js";
import type { Keepstore } from "../keepstore.js";
import { returnChunk } from "../threads/chunks.js";
import { Hasher } from "../threads/hasher.js";
import type { Mount } from "../volumes/mount.js";
import type { ReplicaStat } from "../volumes/volume.js";

export interface Inspection extends ReplicaStat {
  readonly intact: boolean;
  /** Of the replica's bytes, if asked for: MD5 alone can't tell a copy from a collision. */
  readonly sha256: string | undefined;
}

/** Reads a replica through. Undefined if it is absent. */
export function inspectReplica(mount: Mount, id: BlockId, withSha256 = false): Promise<Inspection | undefined> {
  return mount.use("verify", async (volume) => {
    const content = await volume.read(id);
    if (!content) return undefined;
    const [own, second] = [new Hasher(id.hash), withSha256 ? new Hasher("sha256") : undefined];
    for await (const chunk of own.pass(second?.pass(content.chunks) ?? content.chunks)) {
      mount.counts.bytesOut += chunk.length;
      returnChunk(chunk);
    }
    return { size: content.size, mtimeNs: content.mtimeNs, intact: own.hex === id.hex, sha256: second?.hex };
  });
}

/** The replica if it matches its hash. One that doesn't, or can't be read, stops counting, so that a pass replaces it. */
export async function verifyReplica(keepstore: Keepstore, mount: Mount, id: BlockId): Promise<ReplicaStat | undefined> {
  const found = await inspectReplica(mount, id).catch(() => ({ intact: false }) as const);
  if (found && !found.intact) return suspectReplica(keepstore, mount, id);
  if (mount.knowsBad(id) && (found || (await mount.check()))) await mount.rememberSound(id);
  return found;
}

/** Reads once more, under the lock: a bad cable or a racing write must not put a good replica out of service. */
export function suspectReplica(keepstore: Keepstore, mount: Mount, id: BlockId): Promise<ReplicaStat | undefined> {
  return keepstore.locks.holding([id], async () => {
    const found = await inspectReplica(mount, id).catch(async (error) => {
      const isPassing = hasCode(error, "unavailable", "EMFILE", "ENFILE", "ENOMEM", "EAGAIN");
      if (!isPassing && !mount.offline) await mount.rememberUnreadable(id, messageOf(error));
      throw error;
    });
    if (!found || found.intact) return found;
    await setAside(keepstore, mount, id, found);
    return undefined;
  });
}

/** Looks whether the cause has been mended, and stops at the first that still fails. */
export async function retryUnreadable(keepstore: Keepstore, mount: Mount): Promise<void> {
  for (const id of mount.offline ? [] : mount.unreadable) {
    const isStillBad = await verifyReplica(keepstore, mount, id).then(
      () => false,
      () => true,
    );
    if (isStillBad) return;
  }
}

/** The caller holds the block's lock. */
export async function setAside(keepstore: Keepstore, mount: Mount, id: BlockId, found: ReplicaStat) {
  const { journal, clock, log, counts } = keepstore;
  if (mount.knowsCorrupt(id)) return;
  keepstore.corruptFoundAt = clock.now();
  log.error({ volume: mount.uuid, block: id.name }, "replica is corrupt, and is set aside");
  counts.corruptReplicas++;
  if (mount.allowWrite || mount.allowTrash) {
    await mount.use("set_aside", (volume) => volume.setAside(id, found.mtimeNs));
    await mount.rememberSound(id);
  } else await mount.rememberCorrupt(id);
  const event = {
    at_ms: clock.now(),
    action: "set_aside",
    mount_uuid: mount.uuid,
    cause: "its bytes did not match its hash",
  } as const;
  await journal.record(event, [{ id, size: found.size }]);
}
