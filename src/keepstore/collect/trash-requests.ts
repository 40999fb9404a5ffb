import { KeepsweepError, messageOf } from "../../base/error.js";
import { groupBy } from "../../base/grouping.js";
import { RateLimit } from "../../base/pacing.js";
import { toNanoseconds } from "../../base/time.js";
import type { BlockId } from "../../format/block/block-id.js";
import type { TrashRequest } from "../../format/wire/keepstore.js";
import type { Keepstore } from "../keepstore.js";
import type { Mount } from "../volumes/mount.js";
import type { TrashList } from "./packed-list.js";
import { admitList, consultCatalog, isOutranked, reasonToStop } from "./permission.js";

/** A surplus replica may go only while the check of the other replicas is this fresh, counted from the pass's start. */
const SURPLUS_VALID_MS = 3 * 3_600_000;

/** Where a request names every mount, its outcome is the first of these that any of them gave. */
const OUTCOMES = [
  "trashed",
  "failed",
  "changed",
  "too_new",
  "expired",
  "stopped",
  "offline",
  "not_allowed",
  "absent",
  "unknown_mount",
] as const;
type Outcome = (typeof OUTCOMES)[number];

interface Order {
  /** For the journal. */
  readonly cause: string;
  /** It comes from one of our passes. */
  readonly fenced: boolean;
  readonly signal?: AbortSignal;
}

/** Replaces the pending list. The work goes on after this returns. */
export async function takeTrashList(keepstore: Keepstore, requests: TrashList, pass: string | undefined) {
  const { config, clock, saved, trashList } = keepstore;
  admitList(keepstore, pass);
  // A site that has gone back to keep-balance has no pass of ours to lift the hold.
  if (pass === undefined && config.Keepsweep.Catalog === "arvados" && saved.value.held) {
    await saved.update({ held: null });
  }
  const cause = pass === undefined ? "a trash list" : `pass ${saved.value.mark?.sequence}`;
  const rate = new RateLimit(clock, config.Keepsweep.TrashBlocksPerSecond);
  let consulted: Promise<string | undefined> | undefined;
  trashList.replace(requests, async (batch, signal) => {
    consulted ??= consultCatalog(keepstore);
    // One of our passes has weighed the catalog's reasons itself, and a person may have accepted them.
    if ((await consulted) && pass === undefined) return batch.map(() => "stopped");
    if (pass !== undefined && isOutranked(keepstore, saved.value.mark)) return batch.map(() => "stopped");
    await rate.take(batch.length, signal);
    return trashReplicas(keepstore, batch, { cause, fenced: pass !== undefined, signal });
  });
}

async function trashReplicas(
  keepstore: Keepstore,
  requests: readonly TrashRequest[],
  order: Order,
): Promise<Outcome[]> {
  const outcomes = requests.map((): Outcome => "unknown_mount");
  for (const mount of keepstore.mounts) {
    const places: number[] = [];
    requests.forEach(({ mountUuid }, at) => {
      if (mountUuid === "" || mountUuid === mount.uuid) places.push(at);
    });
    if (places.length === 0) continue;
    const here = await trashOnMount(
      keepstore,
      mount,
      places.map((at) => requests[at] as TrashRequest),
      order,
    );
    places.forEach((at, index) => {
      const outcome = here[index] as Outcome;
      if (OUTCOMES.indexOf(outcome) < OUTCOMES.indexOf(outcomes[at] as Outcome)) outcomes[at] = outcome;
    });
  }
  return outcomes;
}

/** The keepstore has the last word: whatever a list says, only a replica that is unchanged and past the TTL goes. */
async function trashOnMount(
  keepstore: Keepstore,
  mount: Mount,
  requests: TrashRequest[],
  order: Order,
): Promise<Outcome[]> {
  const { config, clock, signer, locks, journal, counts } = keepstore;
  if (!mount.allowTrash || (order.fenced && mount.adopted)) return requests.map(() => "not_allowed");
  if (!(await mount.check())) return requests.map(() => "offline");
  return locks.holding(
    requests.map(({ id }) => id),
    async () => {
      order.signal?.throwIfAborted();
      const now = clock.now();
      if (reasonToStop(keepstore)) return requests.map(() => "stopped");
      const oldEnoughNs = toNanoseconds(now - signer.ttlMs);
      const verifiedLately =
        keepstore.passBeganAt !== undefined && clock.uptime() - keepstore.passBeganAt < SURPLUS_VALID_MS;
      const refusals = requests.map(({ mtimeNs, reason }): Outcome | undefined => {
        if (mtimeNs >= oldEnoughNs) return "too_new";
        return reason === "surplus" && !verifiedLately ? "expired" : undefined;
      });
      const allowed = requests.filter((_, at) => !refusals[at]);
      const lifetimeMs = config.Collections.BlobTrashLifetime;
      const replicas = allowed.map(({ id, size = 0, mtimeNs }) => ({ id, size, mtimeNs }));
      const failures: unknown[] = [];
      const results = await mount.use("trash", (volume) =>
        volume.trash(replicas, lifetimeMs > 0 ? now + lifetimeMs : undefined, (cause) => failures.push(cause)),
      );
      if (failures.length > 0) {
        mount.noteFailure("trash", failures[0]);
        keepstore.trashList.noteError(`volume ${mount.uuid}: ${messageOf(failures[0])}`);
      }

      const gone = allowed.filter((_, at) => results[at] === "trashed");
      const action = lifetimeMs > 0 ? "trashed" : "deleted";
      for (const [reason, blocks] of groupBy(gone, (request) => request.reason)) {
        const cause = reason ? `${order.cause}, as ${reason}` : order.cause;
        await journal.record({ at_ms: now, action, mount_uuid: mount.uuid, cause }, blocks);
      }
      for (const { size = 0 } of lifetimeMs > 0 ? [] : gone) {
        counts.deletedBlocks++;
        counts.deletedBytes += size;
      }
      let next = 0;
      return refusals.map((refusal) => refusal ?? (results[next++] as Outcome));
    },
  );
}

/** `DELETE /HASH`: trashes the replicas that are past the TTL. False if there are none at all. */
export async function trashBlock(keepstore: Keepstore, id: BlockId): Promise<boolean> {
  const reason = (await consultCatalog(keepstore)) ?? reasonToStop(keepstore);
  if (reason) throw new KeepsweepError("not_allowed", `nothing is trashed now: ${reason}`);
  const requests: TrashRequest[] = [];
  for (const mount of keepstore.mounts) {
    const found = mount.offline ? undefined : await mount.use("stat", (volume) => volume.stat(id));
    if (found) requests.push({ id, ...found, mountUuid: mount.uuid });
  }
  const outcomes = await trashReplicas(keepstore, requests, { cause: "DELETE, with the root token", fenced: false });
  if (outcomes.includes("failed")) {
    throw new KeepsweepError("failed", `block ${id} could not be trashed: check the volume`);
  }
  return requests.length > 0;
}
