import pLimit from "p-limit";
import { ignoring, messageOf } from "../../base/error.js";
import { inBatches, RateLimit } from "../../base/pacing.js";
import { toNanoseconds } from "../../base/time.js";
import { isShared } from "../../config/config.js";
import type { BlockId } from "../../format/block/block-id.js";
import { type Clearance, type Fate, MAX_CLEARANCE_BLOCKS } from "../../format/wire/pass.js";
import { untrashOn } from "../blocks/replicas.js";
import type { Keepstore } from "../keepstore.js";
import type { Mount } from "../volumes/mount.js";
import type { TrashedReplica, Volume } from "../volumes/volume.js";
import { consultCatalog, reasonToStop } from "./permission.js";
import { recallEvidence } from "./volume-notes.js";

/** Longer than a request may take, so no draft of a live write is this old. */
const ABANDONED_DRAFT_MS = 3_600_000;
/** After this many, the volume is looked at again. */
const DELETES_PER_CHECK = 1000;

/** Deletes the trash whose deadline has come. A sweep that is held back records no start, and so is soon tried again. */
export async function sweepTrash(keepstore: Keepstore, signal?: AbortSignal): Promise<void> {
  const { config, clock, saved, mounts, journal, log, counts } = keepstore;
  const [startedAt, deletedBefore] = [clock.now(), counts.deletedBlocks];
  const reason = (await consultCatalog(keepstore)) ?? reasonToStop(keepstore);
  if (reason) return log.debug({ reason }, "sweep put off");
  const rate = new RateLimit(clock, config.Keepsweep.DeleteBlocksPerSecond);
  let waiting: string | undefined;
  for (const mount of config.Collections.BlobDeleteConcurrency > 0 ? mounts : []) {
    if (!mount.allowTrash || !(await mount.check())) continue;
    const sweeping = mount.use("sweep", () => sweepMount({ keepstore, mount, rate, signal }));
    // One failing volume must not keep the others from being swept.
    waiting = (await sweeping.catch(() => undefined)) ?? waiting;
  }
  if (waiting && waiting !== keepstore.sweepWaiting) log.warn({ reason: waiting }, "trash that is due stays");
  keepstore.sweepWaiting = waiting;
  if (signal?.aborted || waiting || reasonToStop(keepstore)) return;
  await journal.prune();
  await saved.update({ last_sweep_at: startedAt });
  if (counts.deletedBlocks > deletedBefore) {
    log.info({ deleted: counts.deletedBlocks - deletedBefore }, "sweep finished");
  }
}

interface Sweep {
  readonly keepstore: Keepstore;
  readonly mount: Mount;
  readonly rate: RateLimit;
  readonly signal: AbortSignal | undefined;
  /** For trash that is to go before its deadline: the latest deadline to take, and how much is still to be freed. */
  readonly early?: { readonly untilMs: number; readonly cause: string; bytesLeft: number };
}

const mustStop = ({ keepstore, mount, signal }: Sweep) =>
  Boolean(signal?.aborted || mount.offline || reasonToStop(keepstore));

/** Returns why it has to wait, if it does. */
export async function sweepMount(sweep: Sweep): Promise<string | undefined> {
  const { keepstore, mount, early } = sweep;
  const { clock, signer } = keepstore;
  let waiting: string | undefined;
  let aside = early ? [] : await setAsideSince(mount, clock.now() - signer.ttlMs);
  for await (const due of inQuestions(mount.volume.dueTrash(early?.untilMs ?? clock.now()))) {
    if (early) due.sort((a, b) => a.deadlineMs - b.deadlineMs);
    if (due.length + aside.length === 0) continue;
    const clearance = await askCatalog(sweep, due, aside);
    if ("wait" in clearance) return due.length > 0 ? clearance.wait : undefined;
    const fated = (fate: Fate) => due.filter((_, at) => clearance.trashed[at] === fate);
    for (const { id } of fated("restore")) {
      await untrashOn(keepstore, mount, id, "the sweep, because the block is needed and has too few other replicas");
    }
    for await (const batch of inBatches(fated("delete"), DELETES_PER_CHECK)) {
      if (!(await mount.check()) || mustStop(sweep)) return undefined;
      await deleteTrashed(sweep, batch);
    }
    for (const id of aside.filter((_, at) => clearance.set_aside[at] === "delete")) await discardSetAside(sweep, id);
    aside = [];
    if (!early && fated("keep").length > 0) waiting = "the other replicas of some of it could not be read yet";
    if (mustStop(sweep) || (early && early.bytesLeft <= 0)) break;
  }
  return waiting;
}

/** As much as the catalog can be asked about at once, since each question reads all its fingerprints. The last may be empty. */
async function* inQuestions(batches: AsyncIterable<TrashedReplica[]>): AsyncGenerator<TrashedReplica[]> {
  let due: TrashedReplica[] = [];
  for await (const batch of batches) {
    for (const replica of batch) {
      if (due.push(replica) < MAX_CLEARANCE_BLOCKS) continue;
      yield due;
      due = [];
    }
  }
  yield due;
}

async function setAsideSince(mount: Mount, writtenBeforeMs: number): Promise<BlockId[]> {
  const old: BlockId[] = [];
  for await (const { id, mtimeNs } of mount.volume.listSetAside()) {
    if (mtimeNs < toNanoseconds(writtenBeforeMs) && old.push(id) === MAX_CLEARANCE_BLOCKS) break;
  }
  return old;
}

/** Silence never empties a trash (invariant 13), unless no catalog of ours has ever had to do with these volumes. */
async function askCatalog(
  { keepstore, mount, signal }: Sweep,
  due: TrashedReplica[],
  aside: BlockId[],
): Promise<Clearance> {
  const unasked = { trashed: due.map((): Fate => "delete"), set_aside: [] };
  if (keepstore.config.Keepsweep.Catalog === "arvados") return unasked;
  const { marks, pause, complete, unread } = await recallEvidence(keepstore);
  if (unread.has(mount.uuid)) throw unread.get(mount.uuid);
  try {
    const request = {
      evidence: { marks, pause, complete },
      mount_uuid: mount.uuid,
      trashed: due.map(({ id }) => id.hex),
      set_aside: aside.map(({ hex }) => hex),
    };
    const clearance = await keepstore.peers.clearDeletions(request, signal);
    if ("wait" in clearance || !mount.adopted) return clearance;
    return { wait: `the blocks of volume ${mount.uuid} may be another catalog's: see \`keepsweep gc --dry-run\`` };
  } catch (error) {
    if (marks.length === 0 && complete) return unasked;
    return { wait: `the catalog has not said that it may go: ${messageOf(error)}` };
  }
}

async function deleteTrashed(sweep: Sweep, due: TrashedReplica[]): Promise<void> {
  const { keepstore, mount, rate, signal, early } = sweep;
  const { config, clock, locks, signer, journal, counts } = keepstore;
  // Our own locks rule out a race with the trashing, unless another keepstore or a delayed request can take part.
  const racy = isShared(config, mount.settings) || mount.settings.Driver === "S3";
  const writtenBefore = ({ deadlineMs }: TrashedReplica, now: number) =>
    racy ? Math.min(now, deadlineMs - config.Collections.BlobTrashLifetime) - signer.ttlMs : Number.MAX_SAFE_INTEGER;
  const failures: unknown[] = [];
  const removed = await pLimit(config.Collections.BlobDeleteConcurrency).map(due, async (replica) => {
    await rate.take(1, signal);
    return locks.holding([replica.id], async () => {
      const now = clock.now();
      if (mustStop(sweep) || (early ? early.bytesLeft <= 0 : replica.deadlineMs > now)) return false;
      if (early) early.bytesLeft -= replica.size;
      const deleteOne = (volume: Volume) =>
        // A bucket goes by its own clock for what is due.
        early && mount.settings.Driver === "S3"
          ? volume.remove(replica.id, { trashDeadlinesMs: [replica.deadlineMs] }).catch(ignoring("unavailable"))
          : volume.deleteTrashed(replica, writtenBefore(replica, now));
      const deleted = await mount.use("delete", deleteOne).catch((error) => void failures.push(error));
      if (early && !deleted) early.bytesLeft += replica.size;
      return deleted;
    });
  });
  if (failures.length > 0) mount.noteFailure("delete", failures[0]);
  const deleted = due.filter((_, at) => removed[at]);
  counts.deletedBlocks += deleted.length;
  counts.deletedBytes += deleted.reduce((sum, { size }) => sum + size, 0);
  const cause = early?.cause ?? "the sweep, after BlobTrashLifetime";
  await journal.record({ at_ms: clock.now(), action: "deleted", mount_uuid: mount.uuid, cause }, deleted);
}

async function discardSetAside(sweep: Sweep, id: BlockId): Promise<void> {
  const { keepstore, mount } = sweep;
  if (mustStop(sweep)) return;
  await mount.use("delete", (volume) => volume.discardSetAside(id));
  const cause = "the sweep, as a corrupt copy of a block that is gone";
  await keepstore.journal.record({ at_ms: keepstore.clock.now(), action: "deleted", mount_uuid: mount.uuid, cause }, [
    { id },
  ]);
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
