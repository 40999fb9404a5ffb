import { messageOf } from "../base/error.js";
import { formatOptionalTime } from "../base/time.js";
import type { KeepstoreState, MountState } from "../format/wire/keepstore.js";
import { reasonToStop } from "./collect/permission.js";
import { recallEvidence } from "./collect/volume-notes.js";
import type { Keepstore } from "./keepstore.js";
import type { Mount } from "./volumes/mount.js";

export async function selfReport(keepstore: Keepstore): Promise<KeepstoreState> {
  const { address, clock, signer, saved, trashList, pullList } = keepstore;
  const { marks, unread } = await recallEvidence(keepstore);
  const mounts = await Promise.all(
    keepstore.mounts.map((mount) => mountState(keepstore, mount, unread.get(mount.uuid))),
  );
  const stopped = reasonToStop(keepstore) ?? null;
  const { mark, controls, clock_jump_ms, last_sweep_at, last_scrub_at } = saved.value;
  return {
    uuid: address.uuid,
    now_ms: clock.now(),
    signing_ttl_ms: signer.ttlMs,
    signing_fingerprint: signer.fingerprint,
    mark,
    marks,
    controls,
    stopped,
    clock_jump_ms,
    mounts,
    trash_list: trashList.report,
    pull_list: pullList.report,
    last_sweep_at: formatOptionalTime(last_sweep_at),
    corrupt_found_at: formatOptionalTime(keepstore.corruptFoundAt),
    slips: await keepstore.slips,
    sweep_waiting: keepstore.sweepWaiting ?? null,
    last_scrub_at: formatOptionalTime(last_scrub_at),
    troubles: [
      ...keepstore.troubles.all,
      ...Object.entries({ journal: keepstore.journal.failure, "state file": saved.failure }).flatMap(([what, cause]) =>
        cause
          ? [`the ${what} can't be written (${cause}): check the disk of DataDir, and move a damaged journal away`]
          : [],
      ),
    ],
  };
}

async function mountState({ clock }: Keepstore, mount: Mount, noteFailure: unknown): Promise<MountState> {
  const { volume } = mount;
  let failure = noteFailure === undefined ? undefined : `its marks can't be read: ${messageOf(noteFailure)}`;
  const measured = (await mount.check()) ? Promise.all([volume.usage(), volume.isFull(clock.now())]) : undefined;
  const [usage, full = false] =
    (await measured?.catch((error) => {
      failure = messageOf(error);
    })) ?? [];
  return {
    ...mount.record,
    offline: mount.offline ?? failure ?? null,
    adopted: mount.adopted,
    full,
    draining: mount.draining,
    capacity_bytes: usage?.capacityBytes ?? null,
    free_bytes: usage?.freeBytes ?? null,
    trash: (usage?.trash ?? []).map(({ deadlineMs, blocks, bytes }) => ({ deadline_ms: deadlineMs, blocks, bytes })),
    set_aside_blocks: usage?.setAsideBlocks ?? 0,
    warnings: [...(usage?.warnings ?? []), ...mount.warnings],
  };
}
