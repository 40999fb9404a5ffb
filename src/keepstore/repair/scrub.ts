import { RateLimit } from "../../base/pacing.js";
import { type Replica, unpackReplicas } from "../../format/wire/replica-records.js";
import { reasonToStop } from "../collect/permission.js";
import type { Keepstore } from "../keepstore.js";
import type { Mount } from "../volumes/mount.js";
import { verifyReplica } from "./integrity.js";

/** What a replica costs at the least, for the seek. */
const MIN_COST_BYTES = 128 * 1024;
const SAVE_EVERY_MS = 30_000;
const PREFIXES = Array.from({ length: 256 }, (_, at) => at.toString(16).padStart(2, "0"));

/** Verifies every replica, in order of digest, going on from where the last run was interrupted. */
export async function scrubVolumes(keepstore: Keepstore, signal?: AbortSignal): Promise<void> {
  const { saved, clock, config, mounts, log } = keepstore;
  const rate = new RateLimit(clock, config.Keepsweep.ScrubBytesPerSecond);
  let progress = saved.value.scrub ?? { started_at: clock.now(), done: [], mount: "", after: "" };
  let savedAt = clock.uptime();
  try {
    for (const mount of mounts) {
      // An offline volume is an alarm of its own. It must not keep the others from their next scrub.
      if (progress.done.includes(mount.uuid) || !(await mount.check())) continue;
      for await (const replica of inOrder(mount, progress.mount === mount.uuid ? progress.after : "")) {
        await rate.take(Math.max(replica.size, MIN_COST_BYTES), signal);
        if (signal?.aborted) return;
        await scrubReplica(keepstore, mount, replica);
        progress = { ...progress, mount: mount.uuid, after: replica.id.hex };
        if (clock.uptime() - savedAt < SAVE_EVERY_MS) continue;
        savedAt = clock.uptime();
        await saved.update({ scrub: progress });
      }
      progress = { ...progress, done: [...progress.done, mount.uuid] };
    }
  } finally {
    await saved.update({ scrub: progress });
  }
  await saved.update({ scrub: null, last_scrub_at: progress.started_at });
  log.debug({ volumes: progress.done.length }, "scrub finished");
}

async function* inOrder(mount: Mount, after: string): AsyncGenerator<Replica> {
  for (const prefix of PREFIXES.filter((candidate) => candidate >= after.slice(0, 2))) {
    const replicas: Replica[] = [];
    for await (const batch of mount.volume.list(prefix)) {
      for (const replica of unpackReplicas(batch)) if (replica.id.hex > after) replicas.push(replica);
    }
    yield* replicas.sort((a, b) => (a.id.hex < b.id.hex ? -1 : 1));
  }
}

async function scrubReplica(keepstore: Keepstore, mount: Mount, { id, size }: Replica): Promise<void> {
  // The mount has counted and logged a failure to read. One bad sector must not end the scrub.
  const intact = await verifyReplica(keepstore, mount, id).catch(() => mount.requireOnline());
  keepstore.counts.scrubbedBytes += size;
  if (!intact || !mount.allowTrash || reasonToStop(keepstore) || !(await mount.volume.isSetAside(id))) return;
  // Only a good copy in the same place makes the damaged bytes worthless.
  await mount.use("delete", (volume) => volume.discardSetAside(id));
  const cause = "the scrub, as a corrupt copy beside a good one";
  const at_ms = keepstore.clock.now();
  await keepstore.journal.record({ at_ms, action: "deleted", mount_uuid: mount.uuid, cause }, [{ id }]);
}
