import { messageOf } from "../../base/error.js";
import type { Config } from "../../config/config.js";
import type { BlockId } from "../../format/block/block-id.js";
import type { BlockWhereabouts } from "../../format/wire/keepstore.js";
import type { Catalog } from "../catalog.js";
import { type CollectionRow, wantedReplication } from "../tables.js";

/** The most blocks that one answer asks the keepstores about. */
export const MAX_LOCATED = 100_000;
export const LOCATE_BATCH = 1000;

export interface Sightings {
  /** For each block, what each keepstore that answered knows of it. */
  readonly blocks: (BlockWhereabouts & { readonly keepstore: string })[][];
  /** One for each keepstore or volume that could not be asked. */
  readonly caveats: string[];
}

export async function askKeepstores(
  { keepstores }: Catalog,
  ids: readonly BlockId[],
  withHistory: boolean,
): Promise<Sightings> {
  const caveats = new Set<string>();
  const answers = await Promise.all(
    keepstores.map(async (link) => {
      try {
        return (await link.locate(ids, withHistory)).map((found) => ({ ...found, keepstore: link.url }));
      } catch (error) {
        caveats.add(`Keepstore ${link.url} could not say what it holds: ${messageOf(error)}`);
        return [];
      }
    }),
  );
  for (const uuid of answers.flat().flatMap(({ unknown }) => unknown))
    caveats.add(`Volume ${uuid} is offline, so its replicas are unknown.`);
  return { blocks: ids.map((_, at) => answers.flatMap((answer) => answer[at] ?? [])), caveats: [...caveats] };
}

/** Keepstores that share a volume each report its replicas. */
export function oncePerVolume<T extends { readonly mount_uuid: string }>(replicas: readonly T[]): T[] {
  return [...new Map(replicas.map((replica) => [replica.mount_uuid, replica])).values()];
}

export function canTrash({ Volumes }: Config, volumeUuid: string): boolean {
  const volume = Volumes.find(({ uuid }) => uuid === volumeUuid);
  return !volume?.ReadOnly || volume.AllowTrashWhenReadOnly;
}

/** How many stored copies give a collection what it wants. A volume may count for several replicas, or classes. */
export function copiesFor(config: Config, row: CollectionRow): number {
  const { Volumes } = config;
  const wanted = wantedReplication(config, row);
  const used = new Set<(typeof Volumes)[number]>();
  for (const name of row.storage_classes_desired) {
    let missing = wanted;
    for (const volume of new Set([...used, ...Volumes])) {
      if (missing <= 0 || !volume.StorageClasses.includes(name)) continue;
      used.add(volume);
      missing -= volume.Replication;
    }
  }
  return used.size || wanted;
}
