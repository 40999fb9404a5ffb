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

/** The replica if it matches its hash. One that doesn't is set aside, so that the next pass replaces it. */
export async function verifyReplica(keepstore: Keepstore, mount: Mount, id: BlockId): Promise<ReplicaStat | undefined> {
  const found = await inspectReplica(mount, id);
  if (found && !found.intact) return suspectReplica(keepstore, mount, id);
  if (found) await mount.rememberCorrupt(id, false);
  return found;
}

/** Reads once more, under the lock: a bad cable or a racing write must not put a good replica out of service. */
export function suspectReplica(keepstore: Keepstore, mount: Mount, id: BlockId): Promise<ReplicaStat | undefined> {
  return keepstore.locks.holding([id], async () => {
    const found = await inspectReplica(mount, id);
    if (!found || found.intact) return found;
    await setAside(keepstore, mount, id, found);
    return undefined;
  });
}

/** The caller holds the block's lock. */
export async function setAside(
  { journal, clock, log, counts }: Keepstore,
  mount: Mount,
  id: BlockId,
  found: ReplicaStat,
) {
  if (mount.knowsCorrupt(id)) return;
  log.error({ volume: mount.uuid, block: id.name }, "replica is corrupt, and is set aside");
  counts.corruptReplicas++;
  if (mount.allowWrite || mount.allowTrash) {
    await mount.use("set_aside", (volume) => volume.setAside(id, found.mtimeNs));
  } else await mount.rememberCorrupt(id, true);
  const event = {
    at_ms: clock.now(),
    action: "set_aside",
    mount_uuid: mount.uuid,
    cause: "its bytes did not match its hash",
  } as const;
  await journal.record(event, [{ id, size: found.size }]);
}
