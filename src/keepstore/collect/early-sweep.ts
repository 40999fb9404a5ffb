import { KeepsweepError } from "../../base/error.js";
import { RateLimit } from "../../base/pacing.js";
import type { Keepstore } from "../keepstore.js";
import type { Mount } from "../volumes/mount.js";
import { consultCatalog, reasonToStop } from "./permission.js";
import { sweepMount } from "./sweep.js";

/** Sweeps that take trash before its deadline, oldest first. Like any sweep they need the catalog's word. */

/** Returns how many bytes went. */
async function sweepEarly(keepstore: Keepstore, mount: Mount, bytes: number, cause: string, signal?: AbortSignal) {
  const { config, clock } = keepstore;
  if (!mount.allowTrash || config.Collections.BlobDeleteConcurrency === 0 || !(await mount.check())) return 0;
  const reason = (await consultCatalog(keepstore)) ?? reasonToStop(keepstore);
  if (reason) throw new KeepsweepError("unavailable", reason);
  let sum = 0;
  const last = (await mount.volume.usage()).trash.find((period) => {
    sum += period.bytes;
    return sum >= bytes;
  });
  const early = { untilMs: last?.deadlineMs ?? Number.MAX_SAFE_INTEGER, cause, bytesLeft: bytes };
  const rate = new RateLimit(clock, config.Keepsweep.DeleteBlocksPerSecond);
  const waiting = await mount.use("sweep", () => sweepMount({ keepstore, mount, rate, signal, early }));
  if (waiting) throw new KeepsweepError("unavailable", waiting);
  return bytes - early.bytesLeft;
}

export async function emptyTrash(keepstore: Keepstore, bytes: number): Promise<number> {
  let freed = 0;
  for (const mount of keepstore.mounts) {
    if (freed < bytes) freed += await sweepEarly(keepstore, mount, bytes - freed, "`keepsweep reclaim`");
  }
  return freed;
}

export async function keepUnderWatermark(keepstore: Keepstore, signal?: AbortSignal): Promise<void> {
  const { EmptyTrashAbove, EmptyTrashDownTo } = keepstore.config.Keepsweep;
  if (reasonToStop(keepstore)) return;
  for (const mount of keepstore.mounts.filter(({ offline }) => !offline)) {
    const { capacityBytes = 0, freeBytes = 0, trash } = await mount.volume.usage();
    const usedBytes = capacityBytes - freeBytes;
    if (trash.length === 0 || usedBytes <= EmptyTrashAbove * capacityBytes) continue;
    const excess = usedBytes - Math.min(EmptyTrashDownTo, EmptyTrashAbove) * capacityBytes;
    const freed = await sweepEarly(keepstore, mount, excess, "the sweep, over EmptyTrashAbove", signal);
    keepstore.log.info({ volume: mount.uuid, freed }, "emptied trash early");
  }
}
