import { isDeepStrictEqual } from "node:util";
import { KeepsweepError, quote } from "../../base/error.js";
import { groupBy } from "../../base/grouping.js";
import type { Erased, EraseOptions } from "../../format/api/reclaim.js";
import { trashCutoff } from "../../format/block/signature.js";
import { type BytePath, bytePath, pathText } from "../../format/manifest/path.js";
import { type Extent, type ManifestTree, readTree } from "../../format/manifest/tree.js";
import { writeManifest } from "../../format/manifest/writer.js";
import { type Caller, roleIn } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";
import {
  dropManifestIfUnused,
  loadManifest,
  manifestFields,
  manifestText,
  prepareManifest,
  storeManifest,
} from "../collections/manifests.js";
import { endedPromises, type ProvenManifest, requireStillSafe } from "../collections/proof.js";
import { auditCollection, type Change, changeAs, requireUnheld } from "../collections/save.js";
import { blocksOf, findHolders } from "../explain/holders.js";
import type { RootRow } from "../roots.js";
import type { Reader } from "../stores/reader.js";
import { collections, released } from "../tables.js";
import { admit, describe, keyOf, recordsOf, takeAway } from "./records.js";
import { carryOut, revoke } from "./removal.js";
import { merged, repack, type Span } from "./repack.js";

const MAX_LISTED = 100;
/** The manifests of all its versions are in memory together. */
const MAX_MANIFEST_BYTES = 256 * 1024 * 1024;
const OUT_OF_REACH = [
  "backups of the catalog, which have its names and hashes, and snapshots or copies of the volumes",
  "the file's name, in the audit log and in a snapshot's metadata",
  "old versions of objects, in a bucket that keeps them",
  "the free space of the disks, until it is written over",
  "the same bytes in another block, as when the file was stored again among other files",
];

interface Plan {
  /** The records that change or go. */
  readonly roots: RootRow[];
  /** The blocks that are to go, by hex digest. */
  readonly blocks: Set<string>;
  /** Without a path these are empty. By manifest: what is left of it. By block: what is left of that. */
  readonly trees: Map<string, ManifestTree>;
  readonly remains: Map<string, { readonly extents: Extent[]; readonly spans: Span[] }>;
  readonly alsoAt: Set<string>;
}

/** Removes a collection's content, or one file's or folder's, from every record of it and then from the volumes. */
export async function erase(catalog: Catalog, caller: Caller, uuid: string, options: EraseOptions): Promise<Erased> {
  const { store } = catalog;
  const { dry_run = false } = options;
  const path = options.path === undefined ? undefined : cleanPath(options.path);
  const { family, plan } = await store.read(async (reader) => {
    const roots = await familyOf(reader, caller, uuid);
    return { family: roots, plan: await (path ? planPath(reader, roots, path) : planWhole(reader, roots)) };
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
        const blocks = await (path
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

async function planWhole(reader: Reader, roots: RootRow[]): Promise<Plan> {
  const blocks = new Set<string>();
  for (const id of new Set(roots.map(({ collection }) => collection.manifest_id)))
    await blocksOf(reader, id, (hex) => blocks.add(hex));
  return { roots, blocks, trees: new Map(), remains: new Map(), alsoAt: new Set() };
}

async function planPath(reader: Reader, family: RootRow[], path: BytePath): Promise<Plan> {
  const isErased = (other: BytePath) => other === path || other.startsWith(`${path}/`);
  const trees = new Map<string, ManifestTree>();
  const changed = new Set<string>();
  const erased: Extent[] = [];
  let bytes = 0;
  for (const id of new Set(family.map(({ collection }) => collection.manifest_id))) {
    const stored = await loadManifest(reader, id);
    bytes += stored.length;
    if (bytes > MAX_MANIFEST_BYTES) {
      throw new KeepsweepError(
        "too_large",
        "its versions' manifests are over 256 MiB together: reclaim some old versions first",
      );
    }
    const tree = readTree(await manifestText(stored));
    trees.set(id, tree);
    for (const file of [...tree.files.values()].filter((one) => isErased(one.path))) {
      for (const extent of file.extents) erased.push(extent);
      tree.files.delete(file.path);
      changed.add(id);
    }
    for (const folder of [...tree.folders].filter(isErased)) if (tree.folders.delete(folder)) changed.add(id);
  }
  if (changed.size === 0) {
    throw new KeepsweepError("not_found", `no version of it has ${quote(pathText(path))}: see \`keepsweep ls\``);
  }

  const secret = new Map(
    Array.from(
      groupBy(erased, ({ locator }) => locator.id.hex),
      ([hex, own]) => [hex, merged(own)],
    ),
  );
  const [neighbours, alsoAt] = [[] as Extent[], new Set<string>()];
  for (const file of [...trees.values()].flatMap(({ files }) => [...files.values()])) {
    for (const extent of file.extents.filter(({ locator }) => secret.has(locator.id.hex))) {
      const overlaps = ({ start, end }: Span) => start < extent.offset + extent.size && extent.offset < end;
      if (secret.get(extent.locator.id.hex)?.some(overlaps)) alsoAt.add(pathText(file.path));
      neighbours.push(extent);
    }
  }
  const [blocks, remains] = [new Set(secret.keys()), new Map() as Plan["remains"]];
  for (const [hex, extents] of groupBy(neighbours, ({ locator }) => locator.id.hex)) {
    const spans = merged(extents);
    // Another file needs every byte of it.
    if (spans[0]?.start === 0 && spans[0].end === extents[0]?.locator.size) blocks.delete(hex);
    else remains.set(hex, { extents, spans });
  }
  // A manifest may also name a block of which it uses nothing.
  for (const id of trees.keys()) await blocksOf(reader, id, (hex) => blocks.has(hex) && changed.add(id));
  for (const id of trees.keys()) if (!changed.has(id)) trees.delete(id);
  return {
    roots: family.filter(({ collection }) => changed.has(collection.manifest_id)),
    blocks,
    trees,
    remains,
    alsoAt,
  };
}

/** Stores the neighbours anew, and returns the manifest that takes the place of each. */
async function rewrite(catalog: Catalog, { roots, trees, remains }: Plan): Promise<Map<string, ProvenManifest>> {
  const { clock, signer, config } = catalog;
  const proof = { epoch: (await endedPromises(catalog)).epoch, safeUntilMs: clock.now() + signer.ttlMs };
  const rows = roots.map(({ collection }) => collection);
  const wish = {
    replication: Math.max(...rows.map((row) => row.replication_desired ?? config.Collections.DefaultReplication)),
    classes: [...new Set(rows.flatMap((row) => row.storage_classes_desired))],
  };
  for (const { extents, spans } of remains.values()) {
    const move = extents[0] && (await repack(catalog, extents[0].locator, spans, wish));
    for (const extent of extents) Object.assign(extent, move?.(extent));
  }
  const rewritten = new Map<string, ProvenManifest>();
  for (const [id, tree] of trees)
    rewritten.set(id, { ...(await prepareManifest(writeManifest(tree), () => {})), ...proof });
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
  const dropped = new Set<string>();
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
