import pLimit from "p-limit";
import { KeepsweepError } from "../../base/error.js";
import { groupBy } from "../../base/grouping.js";
import { BlockId } from "../../format/block/block-id.js";
import type { Removal } from "../../format/wire/keepstore.js";
import { type Keepstore, mountNamed } from "../keepstore.js";
import type { Mount } from "../volumes/mount.js";
import { consultCatalog, reasonToStop } from "./permission.js";

const REMOVALS_AT_ONCE = 16;

/** For `reclaim` and `erase`. It passes the same check as every deletion, and goes on after a failure before it throws it. */
export async function removeBlocks(keepstore: Keepstore, removal: Removal): Promise<void> {
  await Promise.allSettled(keepstore.pulls);
  if (removal.blocks.length === 0) return;
  const doubt = await consultCatalog(keepstore);
  if (doubt) throw new KeepsweepError("unavailable", doubt);
  const failures: unknown[] = [];
  for (const [uuid, blocks] of groupBy(removal.blocks, ({ mount_uuid }) => mount_uuid)) {
    const mount = mountNamed(keepstore, uuid);
    await mount.requireOnline();
    if (!mount.allowTrash || mount.adopted) {
      throw new KeepsweepError("not_allowed", `nothing may be deleted from volume ${uuid}: see \`keepsweep status\``);
    }
    const remove = (block: Removal["blocks"][number]) =>
      removeOne(keepstore, mount, block, removal).catch((error) => void failures.push(error));
    const gone = (await pLimit(REMOVALS_AT_ONCE).map(blocks, remove)).filter((id) => id !== undefined);
    keepstore.counts.deletedBlocks += gone.length;
    const event = { at_ms: keepstore.clock.now(), action: "deleted", mount_uuid: uuid, cause: removal.cause } as const;
    await keepstore.journal.record(
      event,
      gone.map((id) => ({ id })),
    );
  }
  if (failures.length > 0) throw failures[0];
}

function removeOne(keepstore: Keepstore, mount: Mount, block: Removal["blocks"][number], { not_after_ms }: Removal) {
  const id = BlockId.fromHex(block.hex);
  return keepstore.locks.holding([id], async () => {
    const isLate = keepstore.clock.now() > not_after_ms;
    const reason = reasonToStop(keepstore) ?? (isLate ? "the order came too late" : undefined);
    if (reason) throw new KeepsweepError("unavailable", reason);
    const removed = await mount.use("remove", async (volume) => {
      const seen = block.mtime_ns === undefined ? undefined : BigInt(block.mtime_ns);
      // No touch or write relies on a replica that is known to be bad, so `locate` gave no time for it.
      const mtimeNs = mount.knowsBad(id) ? (await volume.stat(id))?.mtimeNs : seen;
      return volume.remove(id, { mtimeNs, trashDeadlinesMs: block.trash_deadlines_ms, setAside: true });
    });
    if (removed) await mount.rememberSound(id);
    return removed ? id : undefined;
  });
}
