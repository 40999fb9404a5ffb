import { KeepsweepError, quote } from "../../base/error.js";
import type { ReclaimedRecord } from "../../format/api/reclaim.js";
import { isUuid } from "../../format/api/uuid.js";
import { type Caller, requireRole, roleIn } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";
import { dropManifestIfUnused } from "../collections/manifests.js";
import { type Change, deleteRecord, versionsOf } from "../collections/save.js";
import { blocksOf } from "../explain/holders.js";
import { vouchForCatalog } from "../recovery/check.js";
import type { RootRow } from "../roots.js";
import type { Reader } from "../stores/reader.js";
import { collections, isCurrent, released } from "../tables.js";
import { reasonNotToRemove } from "./removal.js";

/** What `reclaim` and `erase` share: finding a collection's records, and taking them away. */

export const keyOf = ({ collection, release }: RootRow) => (release ? released.id(release) : collection.uuid);

export function describe({ collection, release }: RootRow): ReclaimedRecord {
  const { uuid, name, owner_uuid: workspace, version } = collection;
  return {
    uuid,
    name,
    workspace,
    version,
    kind: release ? "released" : isCurrent(collection) ? "collection" : "version",
  };
}

/** A dry run is told why nothing can go now. Anything else is refused. */
export async function admit(catalog: Catalog, dryRun: boolean): Promise<string | null> {
  await vouchForCatalog(catalog);
  const reason = await reasonNotToRemove(catalog);
  if (reason && !dryRun) throw new KeepsweepError("invalid", `nothing is removed now, because ${reason}`);
  return reason ?? null;
}

/**
 * For each UUID: a collection's record first, with its versions and released manifests, or an old version's alone.
 * The caller must manage where it is now. What it left behind in a workspace that they don't manage is left out.
 */
export async function recordsOf(reader: Reader, caller: Caller, uuids: readonly string[]): Promise<RootRow[][]> {
  const found = new Map<string, RootRow[]>();
  for (const uuid of uuids) {
    if (!isUuid(uuid))
      throw new KeepsweepError("invalid", `${quote(uuid)} is not a UUID: a hash may stand for several collections`);
    const row = await reader.get(collections, uuid);
    const rows = row ? [row, ...(await versionsOf(reader, row))] : [];
    found.set(
      uuid,
      rows.map((collection) => ({ collection })),
    );
  }
  for await (const release of reader.scan(released, { reverse: true })) {
    const { collection } = release;
    for (const uuid of new Set([collection.uuid, collection.current_version_uuid]))
      found.get(uuid)?.push({ collection, release });
  }
  const managed: RootRow[][] = [];
  for (const [uuid, roots] of found) {
    const workspace = (roots.find(({ collection }) => collection.uuid === uuid) ?? roots[0])?.collection.owner_uuid;
    if (!workspace || !(await roleIn(reader, caller, workspace))) {
      throw new KeepsweepError(
        "not_found",
        `you have no collection ${uuid}, in the trash or out of it: see \`keepsweep ls --trash\``,
      );
    }
    await requireRole(reader, caller, workspace, "manager");
    const own: RootRow[] = [];
    for (const root of roots)
      if ((await roleIn(reader, caller, root.collection.owner_uuid)) === "manager") own.push(root);
    managed.push(own);
  }
  return managed;
}

/** Deletes records, through the one hold check, and leaves no released manifest of them. Returns their blocks. */
export async function takeAway(change: Change, roots: readonly RootRow[]): Promise<Set<string>> {
  const { transaction } = change;
  const blocks = new Set<string>();
  const manifestIds = new Set<string>();
  for (const { collection, release } of roots) {
    const row = release ? undefined : await transaction.get(collections, collection.uuid);
    const going = row ? [row, ...(await versionsOf(transaction, row))] : [];
    if (row) await deleteRecord(change, row);
    const releases = release ? [release] : [];
    for (const { uuid } of going)
      releases.push(...(await transaction.all(released, { equal: [uuid] })).filter(({ cause }) => cause === "deleted"));
    for (const one of releases) {
      if (!(await transaction.get(released, released.id(one)))) continue;
      await transaction.delete(released, released.id(one));
      manifestIds.add(one.collection.manifest_id);
    }
  }
  for (const id of manifestIds) {
    await blocksOf(transaction, id, (hex) => blocks.add(hex));
    await dropManifestIfUnused(transaction, id);
  }
  return blocks;
}
