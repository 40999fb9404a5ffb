import { hasCode, messageOf } from "../../base/error.js";
import { inBatches } from "../../base/pacing.js";
import type { KeepstoreLink } from "../../client/admin/keepstore-link.js";
import { volumesOf } from "../../config/config.js";
import { permissionsOf } from "../../config/volumes.js";
import { BlockId } from "../../format/block/block-id.js";
import type { BlockWhereabouts, Removal } from "../../format/wire/keepstore.js";
import type { Catalog } from "../catalog.js";

export const BLOCKS_PER_REQUEST = 1000;

/** What one volume has of one block. */
export type Files = Removal["blocks"][number] & {
  readonly count: number;
  readonly bytes: number;
  readonly mtimeMs?: number;
};

/** One volume, as a keepstore that may delete from it, or else any, has just shown it. */
interface Sighting {
  readonly link?: KeepstoreLink;
  readonly mayDelete: boolean;
  readonly files: Files[];
  /** Why it was not seen. */
  readonly problem?: string;
  /** Only an Arvados keepstore has it, which can't be asked. */
  readonly isForeign?: boolean;
}

function filesOn(mount_uuid: string, hex: string, { live, trashed, set_aside }: BlockWhereabouts): Files[] {
  const replica = live.find((one) => one.mount_uuid === mount_uuid);
  const copies = trashed.filter((one) => one.mount_uuid === mount_uuid);
  const count = copies.length + Number(replica !== undefined) + Number(set_aside.includes(mount_uuid));
  const bytes = copies.reduce((sum, { size }) => sum + size, replica?.size ?? 0);
  const seen = { mtime_ns: replica?.mtime_ns, trash_deadlines_ms: copies.map(({ deadline_ms }) => deadline_ms) };
  return count > 0 ? [{ hex, mount_uuid, ...seen, count, bytes, mtimeMs: replica?.mtime_ms }] : [];
}

export async function sight({ config, keepstores }: Catalog, volumes: readonly string[], digests: readonly string[]) {
  const sightings = new Map(
    volumes.map((uuid): [string, Sighting] => [uuid, { mayDelete: false, files: [], problem: "no keepstore has it" }]),
  );
  const rank = ({ problem, mayDelete, isForeign }: Sighting) => (problem ? Number(!isForeign) : 2 + Number(mayDelete));
  const offer = (uuid: string, sighting: Sighting) => {
    const best = sightings.get(uuid);
    if (best && (!best.link || rank(sighting) > rank(best))) sightings.set(uuid, sighting);
  };
  async function ask(link: KeepstoreLink): Promise<void> {
    const own = volumesOf(config, link.url).filter(({ uuid }) => sightings.has(uuid));
    const found = own.map((volume) => ({ volume, files: [] as Files[], unknown: false }));
    let failure: Partial<Sighting> = {};
    try {
      for await (const batch of inBatches(own.length > 0 ? digests : [], BLOCKS_PER_REQUEST)) {
        const located = await link.locate(batch.map(BlockId.fromHex), false);
        for (const one of found) {
          one.unknown ||= located.some(({ unknown }) => unknown.includes(one.volume.uuid));
          one.files.push(...located.flatMap((block, at) => filesOn(one.volume.uuid, batch[at] ?? "", block)));
        }
        if (found.every(({ unknown }) => unknown)) break;
      }
    } catch (error) {
      failure = { problem: messageOf(error), isForeign: hasCode(error, "malformed") };
    }
    for (const { volume, files, unknown } of found) {
      const problem = unknown ? "it is offline" : undefined;
      offer(volume.uuid, { link, mayDelete: permissionsOf(volume, link.url).allowTrash, files, problem, ...failure });
    }
  }
  await Promise.all(keepstores.map(ask));
  return sightings;
}
