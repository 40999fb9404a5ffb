import pLimit from "p-limit";
import { KeepsweepError } from "../../base/error.js";
import { toMilliseconds } from "../../base/time.js";
import type { BlockId } from "../../format/block/block-id.js";
import type { BlockWhereabouts, VerifyRequest } from "../../format/wire/keepstore.js";
import type { Keepstore } from "../keepstore.js";
import { verifyReplica } from "../repair/integrity.js";
import type { Mount } from "../volumes/mount.js";
import type { Volume } from "../volumes/volume.js";
import { renewedTime } from "./write.js";

/** What an administrator, the catalog or the balancer may ask about single blocks. */

const VERIFIES_AT_ONCE = 4;

/** Tries every mount. Only if none succeeds does a failure or an offline mount matter: the block may be there. */
async function onEachMount(
  { locks }: Keepstore,
  id: BlockId,
  mounts: readonly Mount[],
  action: (mount: Mount) => Promise<boolean>,
) {
  const attempt = async (mount: Mount) => mount.requireOnline().then(() => action(mount));
  const results = await locks.holding([id], () => Promise.allSettled(mounts.map(attempt)));
  if (results.some((result) => result.status === "fulfilled" && result.value)) return true;
  if (results.every((result) => result.status === "fulfilled")) return false;
  throw new KeepsweepError(
    "unavailable",
    `block ${id} may be on a volume that is offline or failing: see \`keepsweep status\``,
  );
}

/** A replica that this keepstore may neither write nor trash can't be renewed, and so is no promise. */
const changeable = ({ mounts }: Keepstore) => mounts.filter((mount) => mount.allowWrite || mount.allowTrash);

export async function touchBlock(keepstore: Keepstore, id: BlockId): Promise<boolean> {
  if (id.isEmpty) return true;
  return onEachMount(keepstore, id, changeable(keepstore), (mount) =>
    mount.use("touch", async (volume) => {
      const found = mount.knowsBad(id) ? undefined : await volume.stat(id);
      return found !== undefined && volume.touch(id, renewedTime(keepstore, found));
    }),
  );
}

export function untrashBlock(keepstore: Keepstore, id: BlockId): Promise<boolean> {
  return onEachMount(keepstore, id, changeable(keepstore), (mount) => bringBack(keepstore, mount, id, "PUT /untrash"));
}

export function untrashOn(keepstore: Keepstore, mount: Mount, id: BlockId, cause: string): Promise<boolean> {
  return keepstore.locks.holding([id], () => bringBack(keepstore, mount, id, cause));
}

async function bringBack(keepstore: Keepstore, mount: Mount, id: BlockId, cause: string): Promise<boolean> {
  const at_ms = keepstore.clock.now();
  const untrash = async (volume: Volume) => volume.untrash(id, renewedTime(keepstore, await volume.stat(id)));
  if (!(await mount.use("untrash", untrash))) return false;
  await keepstore.journal.record({ at_ms, action: "untrashed", mount_uuid: mount.uuid, cause }, [{ id }]);
  return true;
}

export async function verifyReplicas(keepstore: Keepstore, requests: readonly VerifyRequest[]): Promise<boolean[]> {
  const named = keepstore.mounts.filter((mount) => requests.some(({ mountUuid }) => mountUuid === mount.uuid));
  const checkAll = () => Promise.all(named.map((mount) => mount.check()));
  const online = (uuid: string) => named.find((mount) => mount.uuid === uuid && !mount.offline);
  await checkAll();
  const intact = await pLimit(VERIFIES_AT_ONCE).map(requests, async ({ id, mountUuid }) => {
    const mount = online(mountUuid);
    const found = mount && (await verifyReplica(keepstore, mount, id).catch(() => undefined));
    // A replica shows before its write has synced it, and until then a power cut could still take it.
    return keepstore.locks.holding([id], async () => found);
  });
  await checkAll();
  return requests.map(({ mountUuid }, at) => intact[at] !== undefined && online(mountUuid) !== undefined);
}

export async function locateBlocks(
  { mounts, journal }: Keepstore,
  ids: readonly BlockId[],
  withHistory: boolean,
): Promise<BlockWhereabouts[]> {
  await Promise.all(mounts.map((mount) => mount.check()));
  return pLimit(VERIFIES_AT_ONCE).map(ids, async (id) => {
    const looks = await Promise.all(
      mounts.map((mount) => (mount.offline ? undefined : look(mount, id).catch(() => undefined))),
    );
    return {
      live: looks.flatMap((found) => found?.live ?? []),
      trashed: looks.flatMap((found) => found?.trashed ?? []),
      set_aside: looks.flatMap((found) => found?.set_aside ?? []),
      unknown: mounts.filter((_, at) => !looks[at]).map(({ uuid }) => uuid),
      history: withHistory ? await journal.history(id) : [],
    };
  });
}

function look(mount: Mount, id: BlockId): Promise<Pick<BlockWhereabouts, "live" | "trashed" | "set_aside">> {
  const mount_uuid = mount.uuid;
  return mount.use("stat", async (volume) => {
    const live = mount.knowsBad(id) ? undefined : await volume.stat(id);
    return {
      live: live
        ? [
            {
              mount_uuid,
              size: live.size,
              mtime_ms: toMilliseconds(live.mtimeNs),
              mtime_ns: String(live.mtimeNs),
              file: live.file,
            },
          ]
        : [],
      trashed: (await volume.findTrashed(id)).map(({ size, deadlineMs }) => ({
        mount_uuid,
        size,
        deadline_ms: deadlineMs,
      })),
      set_aside: mount.knowsBad(id) || (await volume.isSetAside(id)) ? [mount_uuid] : [],
    };
  });
}
