import pLimit from "p-limit";
import { RateLimit } from "../../base/pacing.js";
import { isShared } from "../../config/config.js";
import type { Keepstore } from "../keepstore.js";
import type { Mount } from "../volumes/mount.js";
import type { TrashedReplica } from "../volumes/volume.js";
import { consultCatalog, reasonToStop } from "./permission.js";

/** Longer than a request may take, so no draft of a live write is this old. */
const ABANDONED_DRAFT_MS = 3_600_000;

/** Deletes the trash whose deadline has come. A sweep that is held back records no start, and so is soon tried again. */
export async function sweepTrash(keepstore: Keepstore, signal?: AbortSignal): Promise<void> {
  const { config, clock, saved, mounts, journal, log, counts } = keepstore;
  const [startedAt, deletedBefore] = [clock.now(), counts.deletedBlocks];
  const reason = (await consultCatalog(keepstore)) ?? reasonToStop(keepstore);
  if (reason) return log.debug({ reason }, "sweep put off");
  const rate = new RateLimit(clock, config.Keepsweep.DeleteBlocksPerSecond);
  for (const mount of config.Collections.BlobDeleteConcurrency > 0 ? mounts : []) {
    // One failing volume must not keep the others from being swept.
    if (mount.allowTrash && (await mount.check())) {
      await mount.use("sweep", () => sweepMount(keepstore, mount, rate, signal)).catch(() => {});
    }
  }
  if (signal?.aborted || reasonToStop(keepstore)) return;
  await journal.prune();
  await saved.update({ last_sweep_at: startedAt });
  if (counts.deletedBlocks > deletedBefore) {
    log.info({ deleted: counts.deletedBlocks - deletedBefore }, "sweep finished");
  }
}

async function sweepMount(
  keepstore: Keepstore,
  mount: Mount,
  rate: RateLimit,
  signal: AbortSignal | undefined,
): Promise<void> {
  const { config, clock, locks, signer, journal, counts } = keepstore;
  const limit = pLimit(config.Collections.BlobDeleteConcurrency);
  // Our own locks rule out a race with the trashing, unless another keepstore or a delayed request can take part.
  const racy = isShared(config, mount.settings) || mount.settings.Driver === "S3";
  const writtenBefore = ({ deadlineMs }: TrashedReplica, now: number) =>
    racy ? Math.min(now, deadlineMs - config.Collections.BlobTrashLifetime) - signer.ttlMs : Number.MAX_SAFE_INTEGER;
  const remove = async (replica: TrashedReplica) => {
    await rate.take(1, signal);
    return locks.holding([replica.id], async () => {
      const now = clock.now();
      if (signal?.aborted || mount.offline || reasonToStop(keepstore) || replica.deadlineMs > now) return false;
      return mount
        .use("delete", (volume) => volume.deleteTrashed(replica, writtenBefore(replica, now)))
        .catch(() => false);
    });
  };
  for await (const due of mount.volume.dueTrash(clock.now())) {
    const removed = await limit.map(due, remove);
    const deleted = due.filter((_, at) => removed[at]);
    counts.deletedBlocks += deleted.length;
    counts.deletedBytes += deleted.reduce((sum, { size }) => sum + size, 0);
    const event = {
      at_ms: clock.now(),
      action: "deleted",
      mount_uuid: mount.uuid,
      cause: "the sweep, after BlobTrashLifetime",
    } as const;
    await journal.record(event, deleted);
    if (signal?.aborted || reasonToStop(keepstore) || !(await mount.check())) return;
  }
}

/** Removes what interrupted writes left. Where no other keepstore writes, all that is older than this process can go. */
export async function removeAbandonedDrafts(
  { mounts, clock, config, log }: Keepstore,
  startedAtMs: number,
): Promise<void> {
  for (const mount of mounts.filter(({ allowWrite, offline }) => allowWrite && !offline)) {
    const alone = !isShared(config, mount.settings);
    const now = clock.now();
    const olderThanMs = Math.max(now - ABANDONED_DRAFT_MS, alone && startedAtMs <= now ? startedAtMs - 20 : 0);
    const removed = await mount.use("tidy", (volume) => volume.removeDrafts(olderThanMs)).catch(() => 0);
    if (removed > 0) log.info({ volume: mount.uuid, removed }, "removed the files of interrupted writes");
  }
}
