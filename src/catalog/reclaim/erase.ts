import { isDeepStrictEqual } from "node:util";
import { hasCode, KeepsweepError } from "../../base/error.js";
import type { Erased, EraseOptions } from "../../format/api/reclaim.js";
import { trashCutoff } from "../../format/block/signature.js";
import { type BytePath, bytePath, pathText } from "../../format/manifest/path.js";
import type { ManifestTree } from "../../format/manifest/tree.js";
import { writeManifest } from "../../format/manifest/writer.js";
import { type Caller, roleIn } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";
import { dropManifestIfUnused, manifestFields, prepareManifest, storeManifest } from "../collections/manifests.js";
import { endedPromises, type ProvenManifest, requireStillSafe } from "../collections/proof.js";
import { auditCollection, type Change, changeAs, requireUnheld } from "../collections/save.js";
import { blocksOf, findHolders } from "../explain/holders.js";
import type { RootRow } from "../roots.js";
import type { Reader } from "../stores/reader.js";
import { collections, released, wantedReplication } from "../tables.js";
import { type Plan, planPart, planWhole } from "./erase-plan.js";
import { admit, describe, keyOf, recordsOf, takeAway } from "./records.js";
import { carryOut, revoke } from "./removal.js";
import { repack, writeBlock } from "./repack.js";

const MAX_LISTED = 100;
const OUT_OF_REACH = [
  "backups of the catalog, which have its names and hashes, and snapshots or copies of the volumes",
  "its path, in the audit log",
  "old versions of objects, in a bucket that keeps them",
  "the free space of the disks, until it is written over",
  "the same bytes in another block, as when the file was stored again among other files",
];

/** Removes a collection's content, or one file's or folder's, from every record of it and then from the volumes. */
export async function erase(catalog: Catalog, caller: Caller, uuid: string, options: EraseOptions): Promise<Erased> {
  const { store } = catalog;
  const { dry_run = false, unused = false } = options;
  const path = options.path === undefined ? undefined : cleanPath(options.path);
  const { family, plan } = await store.read(async (reader) => {
    const roots = await familyOf(reader, caller, uuid);
    const planning = path || unused ? planPart(catalog, reader, roots, path, unused) : planWhole(reader, roots);
    return { family: roots, plan: await planning };
  });
  const waiting = await admit(catalog, dry_run);
  const requireFree = async (change: Change) => {
    for (const { collection, release } of plan.roots) if (!release) await requireUnheld(change, collection, "erase");
  };
  await changeAs(catalog, caller, requireFree);
  const rewritten = dry_run ? new Map<string, ProvenManifest>() : await rewrite(catalog, plan);

  const rows = dry_run
    ? undefined
    : await changeAs(catalog, caller, async (change) => {
        if (!isDeepStrictEqual(contentsOf(await familyOf(change.transaction, caller, uuid)), contentsOf(family))) {
          throw new KeepsweepError("superseded", `${uuid} has changed meanwhile, so nothing was erased: try again`);
        }
        await requireFree(change);
        const blocks = await (plan.trees
          ? replaceManifests(change, plan.roots, rewritten)
          : takeAway({ ...change, reason: "erased" }, plan.roots));
        for (const { collection } of plan.roots) {
          const now_hash = rewritten.get(collection.manifest_id)?.portableDataHash ?? null;
          await auditCollection(change, "erase", collection, {
            path: path ? pathText(path) : null,
            new_portable_data_hash: now_hash,
          });
        }
        return revoke(catalog, change.transaction, "erase", blocks);
      });
  const { receipt = null, named = new Set() } = rows ? await carryOut(catalog, rows) : {};
  const others = await store.read((reader) => otherHolders(catalog, reader, caller, plan, dry_run));
  // What named them during the removal may have gone since.
  others.also_elsewhere ||= others.also_in.length === 0 && [...plan.blocks].some((hex) => named.has(hex));
  const isLeft = others.also_in.length + plan.alsoAt.size > 0 || others.also_elsewhere;
  return {
    dry_run,
    records: plan.roots.map((root) => ({
      ...describe(root),
      portable_data_hash: rewritten.get(root.collection.manifest_id)?.portableDataHash ?? null,
    })),
    blocks: plan.blocks.size,
    repacked_blocks: plan.remains.size,
    unused_bytes: plan.unusedBytes,
    also_at: [...plan.alsoAt].slice(0, MAX_LISTED),
    ...others,
    waiting,
    receipt,
    gone: receipt !== null && receipt.pending.length + receipt.kept.length === 0 && !isLeft,
    out_of_reach: OUT_OF_REACH,
  };
}

function cleanPath(given: string): BytePath {
  const parts = given.split("/").filter((part) => part !== "" && part !== ".");
  if (parts.length > 0) return bytePath(parts.join("/"));
  throw new KeepsweepError(
    "invalid",
    "the path is empty: name a file or a folder, or leave it out to erase the whole collection",
  );
}

/** An old version stands for its collection, since content is erased from every version. */
async function familyOf(reader: Reader, caller: Caller, uuid: string): Promise<RootRow[]> {
  const [roots = []] = await recordsOf(reader, caller, [uuid]);
  const whole = roots[0]?.collection.current_version_uuid ?? uuid;
  if (whole === uuid) return roots;
  throw new KeepsweepError(
    "invalid",
    `${uuid} is an old version: erase from ${whole} and all its versions, or reclaim this one`,
  );
}

const contentsOf = (roots: readonly RootRow[]) => roots.map((root) => `${keyOf(root)} ${root.collection.manifest_id}`);

/**
 * Stores the neighbours anew, and returns the manifest that takes the place of each. A released manifest gets none if a
 * block that it shares is gone, since nothing could be recovered from it whole.
 */
async function rewrite(catalog: Catalog, { roots, trees = new Map(), remains, pages }: Plan) {
  const { clock, signer, config } = catalog;
  const proof = { epoch: (await endedPromises(catalog)).epoch, safeUntilMs: clock.now() + signer.ttlMs };
  const rows = roots.map(({ collection }) => collection);
  const wish = {
    replication: Math.max(...rows.map((row) => wantedReplication(config, row))),
    classes: [...new Set(rows.flatMap((row) => row.storage_classes_desired))],
  };
  const stored = new Set(roots.flatMap(({ collection, release }) => (release ? [] : collection.manifest_id)));
  const left = new Map<string, ManifestTree>(trees);
  for (const { id, bytes } of pages) await writeBlock(catalog, id, bytes, wish);
  for (const [hex, { extents, spans }] of remains) {
    const uses = ({ files }: ManifestTree) =>
      [...files.values()].some((file) => file.extents.some(({ locator }) => locator.id.hex === hex));
    try {
      const move = extents[0] && (await repack(catalog, extents[0].locator, spans, wish));
      for (const extent of extents) Object.assign(extent, move?.(extent));
    } catch (error) {
      const users = [...left].filter(([, tree]) => uses(tree)).map(([id]) => id);
      if (!hasCode(error, "not_found") || users.some((id) => stored.has(id))) throw error;
      for (const id of users) left.delete(id);
    }
  }
  const rewritten = new Map<string, ProvenManifest>();
  for (const [id, tree] of left) {
    rewritten.set(id, { ...(await prepareManifest(writeManifest(tree), () => {})), ...proof });
  }
  return rewritten;
}

/** Returns the blocks that some record no longer names. */
async function replaceManifests(change: Change, roots: readonly RootRow[], rewritten: Map<string, ProvenManifest>) {
  const { catalog, transaction } = change;
  for (const manifest of rewritten.values()) {
    await storeManifest(transaction, manifest);
    await requireStillSafe(catalog, transaction, manifest);
  }
  for (const { collection, release } of roots) {
    const manifest = rewritten.get(collection.manifest_id);
    const row = release ? collection : await transaction.get(collections, collection.uuid);
    if (!manifest || !row) continue;
    const changed = {
      ...row,
      ...manifestFields(manifest),
      replication_confirmed: null,
      replication_confirmed_at: null,
    };
    if (release) await transaction.delete(released, released.id(release));
    await (release
      ? transaction.put(released, { ...release, collection: changed })
      : transaction.put(collections, changed));
  }
  const dropped = await takeAway(
    change,
    roots.filter(({ collection }) => !rewritten.has(collection.manifest_id)),
  );
  for (const [id, manifest] of rewritten) {
    const kept = new Set<string>();
    await blocksOf(transaction, manifest.id, (hex) => kept.add(hex));
    await blocksOf(transaction, id, (hex) => kept.has(hex) || dropped.add(hex));
  }
  for (const id of rewritten.keys()) await dropManifestIfUnused(transaction, id);
  return dropped;
}

async function otherHolders({ clock, signer }: Catalog, reader: Reader, caller: Caller, plan: Plan, dryRun: boolean) {
  const own = new Set(dryRun ? plan.roots.map(keyOf) : []);
  const found = { also_in: [] as Erased["also_in"][number][], also_elsewhere: false };
  for await (const { roots } of findHolders(reader, plan.blocks, trashCutoff(clock.now(), signer.ttlMs))) {
    for (const root of roots.filter((one) => !own.has(keyOf(one)))) {
      const isListed = found.also_in.length < MAX_LISTED && (await roleIn(reader, caller, root.collection.owner_uuid));
      if (isListed) found.also_in.push(describe(root));
      else found.also_elsewhere = true;
    }
  }
  return found;
}
