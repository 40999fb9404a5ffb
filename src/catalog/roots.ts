import { hash } from "node:crypto";
import { KeepsweepError } from "../base/error.js";
import type { Mark } from "../format/wire/pass.js";
import type { Root } from "../format/wire/roots.js";
import type { Catalog } from "./catalog.js";
import { unknownMarks } from "./cluster/passes.js";
import { readFact } from "./facts.js";
import type { Reader } from "./stores/reader.js";
import { type CollectionRow, collections, manifests, type ReleasedRow, released } from "./tables.js";

const MANIFEST_BYTES_PER_BATCH = 1024 * 1024;

export interface RootRow {
  readonly collection: CollectionRow;
  /** Set if only a released manifest is left of it. */
  readonly release?: ReleasedRow;
}

type LoadedRoot = RootRow & { readonly manifest: Buffer };

/**
 * The one definition of what protects blocks: every stored record, whatever its state or version, and every manifest
 * released since the cutoff. A record past `delete_at` counts until the sweep has released its manifest.
 * With a `manifestId`, only the roots that have that manifest.
 */
export async function* rootRows(reader: Reader, cutoffMs: number, manifestId?: string): AsyncGenerator<RootRow[]> {
  const only = manifestId === undefined ? undefined : ({ index: "manifest", equal: [manifestId] } as const);
  for await (const rows of reader.batches(collections, only)) yield rows.map((collection) => ({ collection }));
  for await (const rows of reader.batches(released, only ?? { index: "released_at", from: cutoffMs })) {
    const recent = rows.filter(({ released_at }) => released_at >= cutoffMs);
    yield recent.map((release) => ({ collection: release.collection, release }));
  }
}

/** Throws at a manifest that is not the one that was stored, since nobody knows what that protected. */
export async function* rootsWithManifests(reader: Reader, cutoffMs: number): AsyncGenerator<LoadedRoot[]> {
  for await (const rows of rootRows(reader, cutoffMs)) {
    for (const batch of boundedBatches(rows)) {
      const stored = await reader.getMany(
        manifests,
        batch.map(({ collection }) => collection.manifest_id),
      );
      yield batch.map(({ collection, release }, at) => {
        const manifest = stored[at]?.bytes;
        if (manifest && hash("sha256", manifest) === collection.manifest_id) return { collection, release, manifest };
        throw new KeepsweepError(
          "failed",
          `the manifest of ${collection.uuid} is missing or damaged: restore the catalog`,
        );
      });
    }
  }
}

/** From one snapshot. With a mark, that snapshot must be of the catalog in which the pass recorded it. */
export function streamRoots(catalog: Catalog, cutoffMs: number, mark: Mark | undefined): AsyncGenerator<Root[]> {
  return catalog.store.stream(async function* (reader) {
    if (mark && ((await unknownMarks(reader, [mark])).length > 0 || (await readFact(reader, "restored")))) {
      throw new KeepsweepError("superseded", "the catalog was replaced during the pass");
    }
    for await (const batch of rootsWithManifests(reader, cutoffMs)) yield batch.map((root) => rootOf(catalog, root));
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
    replication: collection.replication_desired ?? config.Collections.DefaultReplication,
    classes: collection.storage_classes_desired,
    confirmedReplication: collection.replication_confirmed,
    confirmedClasses: collection.storage_classes_confirmed,
    manifest,
  };
}
