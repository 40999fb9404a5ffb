import { hash } from "node:crypto";
import { KeepsweepError, quote } from "../base/error.js";
import type { Mark } from "../format/wire/pass.js";
import { type Root, RootsIncomplete } from "../format/wire/roots.js";
import type { Catalog } from "./catalog.js";
import { unknownMarks } from "./cluster/marks.js";
import { isDoubted, readFact } from "./facts.js";
import { Damage, DamageList, type OnDamaged, skip } from "./stores/damage.js";
import { Reader } from "./stores/reader.js";
import {
  type CollectionRow,
  collections,
  facts,
  manifests,
  type ReleasedRow,
  released,
  wantedReplication,
} from "./tables.js";

const MANIFEST_BYTES_PER_BATCH = 1024 * 1024;

export interface RootRow {
  readonly collection: CollectionRow;
  /** Set if only a released manifest is left of it. */
  readonly release?: ReleasedRow;
}

type LoadedRoot = RootRow & { readonly manifest: Buffer };

/** As a cutoff: also the manifests that were let go, and are only a memory. */
export const EVER_RELEASED = 0;

/**
 * The one definition of what protects blocks: every stored record, whatever its state or version, and every manifest
 * released since the cutoff and not let go. A record past `delete_at` counts until it has been reaped.
 * With a `manifestId`, only the roots that have that manifest. Without, they must add up to their digests.
 */
export async function* rootRows(
  reader: Reader,
  cutoffMs: number,
  { manifestId, onDamaged }: { manifestId?: string; onDamaged?: OnDamaged } = {},
): AsyncGenerator<RootRow[]> {
  const query =
    manifestId === undefined
      ? { whole: true, onDamaged }
      : ({ index: "manifest", equal: [manifestId], onDamaged } as const);
  for await (const rows of reader.batches(collections, query)) yield rows.map((collection) => ({ collection }));
  let since: number | undefined;
  for await (const rows of reader.batches(released, query)) {
    since ??= cutoffMs === EVER_RELEASED ? 0 : Math.max(cutoffMs, (await readFact(reader, "let_go")).released_before);
    const from = since;
    yield rows.filter((row) => row.released_at >= from).map((release) => ({ collection: release.collection, release }));
  }
}

/** A manifest that is not the one that was stored is damage, since nobody knows what that protected. */
export async function* rootsWithManifests(
  reader: Reader,
  cutoffMs: number,
  onDamaged?: OnDamaged,
): AsyncGenerator<LoadedRoot[]> {
  for await (const rows of rootRows(reader, cutoffMs, { onDamaged })) {
    for (const batch of boundedBatches(rows)) {
      const stored = await reader.getMany(
        manifests,
        batch.map(({ collection }) => collection.manifest_id),
      );
      const loaded = batch.map(({ collection, release }, at) => {
        const manifest = stored[at]?.bytes;
        if (manifest && hash("sha256", manifest) === collection.manifest_id) return { collection, release, manifest };
        const problem = `${manifest ? "has a damaged" : "has lost its"} manifest (${quote(collection.name)})`;
        return reader.report(
          new Damage(release ? released.name : collections.name, collection.uuid, problem),
          onDamaged,
        );
      });
      yield loaded.filter((root) => root !== undefined);
    }
  }
}

/**
 * From one snapshot. With a mark, that snapshot must be of the catalog in which the pass recorded it. While any damage
 * is known, the sound roots are followed by `RootsIncomplete`.
 */
export function streamRoots(catalog: Catalog, cutoffMs: number, mark: Mark | undefined): AsyncGenerator<Root[]> {
  const { store } = catalog;
  return store.stream(async function* (reader) {
    if (mark && ((await unknownMarks(reader, [mark])).length > 0 || (await isDoubted(reader)))) {
      throw new KeepsweepError("superseded", "the catalog was replaced during the pass");
    }
    // Its own list, because a check that ends meanwhile replaces the store's.
    const met = new DamageList();
    const proving = new Reader(reader.entries, (damage) => [met, store.damage].map((list) => list.note(damage)));
    for await (const batch of rootsWithManifests(proving, cutoffMs, skip)) {
      yield batch.map((root) => rootOf(catalog, root));
    }
    await proving.prove(facts.name);
    const damage = met.summary ?? store.damage.summary;
    if (damage) throw new RootsIncomplete(damage);
  });
}

function* boundedBatches(rows: RootRow[]): Generator<RootRow[]> {
  let [start, bytes] = [0, 0];
  for (const [at, { collection }] of rows.entries()) {
    bytes += Number(collection.portable_data_hash.split("+")[1]);
    if (bytes < MANIFEST_BYTES_PER_BATCH && at < rows.length - 1) continue;
    yield rows.slice(start, at + 1);
    [start, bytes] = [at + 1, 0];
  }
}

function rootOf({ config }: Catalog, { collection, release, manifest }: LoadedRoot): Root {
  return {
    uuid: collection.uuid,
    portableDataHash: collection.portable_data_hash,
    released: release !== undefined,
    replication: wantedReplication(config, collection),
    classes: collection.storage_classes_desired,
    confirmedReplication: collection.replication_confirmed,
    confirmedClasses: collection.storage_classes_confirmed,
    manifest,
  };
}
