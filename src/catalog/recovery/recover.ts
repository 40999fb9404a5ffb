import { KeepsweepError, quote } from "../../base/error.js";
import type { Text } from "../../base/long-text.js";
import type { RecoveryResult } from "../../format/api/status.js";
import type { BlockId } from "../../format/block/block-id.js";
import { pathText } from "../../format/manifest/path.js";
import { readTree } from "../../format/manifest/tree.js";
import { storedAt } from "../../retention/records.js";
import { type Caller, requireAdmin } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";
import type { Attributes } from "../collections/attributes.js";
import { createProven, type Past } from "../collections/edit.js";
import { stateOf } from "../collections/lifecycle.js";
import { loadManifest, manifestText, prepareManifest } from "../collections/manifests.js";
import { endedPromises, renewBlocks } from "../collections/proof.js";
import type { Reader } from "../stores/reader.js";
import { type CollectionRow, collections, isCurrent, released } from "../tables.js";

const MAX_LISTED = 10_000;

export interface RecoveryRequest {
  /** A deleted collection, or else `manifest_text`. */
  readonly uuid?: string;
  readonly manifest_text?: Text;
  readonly name?: string;
  readonly owner_uuid?: string;
}

/** Makes a new collection from a manifest whose blocks still exist, in the trash or out of it. */
export async function recoverCollection(
  catalog: Catalog,
  caller: Caller,
  request: RecoveryRequest,
): Promise<RecoveryResult> {
  requireAdmin(caller);
  const { uuid, ...given } = request;
  if ((uuid === undefined) === (given.manifest_text === undefined)) {
    throw new KeepsweepError("invalid", "give either a deleted collection's uuid or a manifest_text");
  }
  const { past, ...known } = uuid === undefined ? {} : await lastKnown(catalog, uuid);
  const attributes = { name: "recovered", ...known, ...given };
  const text = attributes.manifest_text ?? "";
  const blocks = new Map<string, BlockId>();
  const manifest = await prepareManifest(text, ({ id }) => id.isEmpty || blocks.set(id.name, id));
  const safeUntilMs = catalog.clock.now() + catalog.signer.ttlMs;
  const { epoch } = await endedPromises(catalog);
  const missing = new Set((await renewBlocks(catalog, blocks.values(), { untrash: true })).map(String));
  const damaged =
    missing.size === 0
      ? []
      : [...readTree(text).files.values()].filter((file) =>
          file.extents.some(({ locator }) => missing.has(locator.id.name)),
        );
  const saved =
    missing.size === 0 &&
    (await createProven(
      catalog,
      caller,
      attributes,
      { ...manifest, safeUntilMs, epoch },
      { ensureUniqueName: true },
      past,
    ));
  return {
    uuid: saved ? saved.row.uuid : null,
    missing_block_count: missing.size,
    missing_blocks: [...missing].slice(0, MAX_LISTED),
    affected_file_count: damaged.length,
    affected_files: damaged.slice(0, MAX_LISTED).map((file) => pathText(file.path)),
  };
}

async function lastDeleted(reader: Reader, uuid: string): Promise<CollectionRow | undefined> {
  for await (const { cause, collection } of reader.scan(released, { equal: [uuid], reverse: true })) {
    if (cause === "deleted") return collection;
  }
  return undefined;
}

/** It keeps its age, so it pushes out nothing newer, and its expiration delay. Like an untrash, it is spared for a while. */
async function pastOf({ config, clock }: Catalog, reader: Reader, row: CollectionRow): Promise<Past> {
  const whole = row.current_version_uuid;
  // An old version's own `expire_at` is the date of its notice.
  const current = isCurrent(row) ? row : ((await reader.get(collections, whole)) ?? (await lastDeleted(reader, whole)));
  return {
    created_at: row.created_at,
    sequence: row.sequence,
    stored_at: storedAt(row),
    expire_at: current?.expire_at,
    spared_until: clock.now() + config.Collections.DefaultTrashLifetime,
  };
}

function lastKnown(catalog: Catalog, uuid: string): Promise<Attributes & { past?: Past }> {
  const { store, clock } = catalog;
  return store.read(async (reader) => {
    const stored = await reader.get(collections, uuid);
    if (stored && stateOf(stored, clock.now()) === "trashed") {
      throw new KeepsweepError("invalid", `collection ${uuid} is only in the trash: use \`keepsweep untrash\``);
    }
    const row = stored ?? (await lastDeleted(reader, uuid));
    if (!row) {
      throw new KeepsweepError(
        "not_found",
        `the catalog has no record of ${quote(uuid)}: recover it from a manifest file`,
      );
    }
    const { name, description, properties, owner_uuid, category, replication_desired } = row;
    const manifest_text = await manifestText(await loadManifest(reader, row.manifest_id));
    const storage_classes_desired = [...row.storage_classes_desired];
    return {
      name,
      description,
      properties,
      owner_uuid,
      category,
      replication_desired,
      storage_classes_desired,
      manifest_text,
      past: await pastOf(catalog, reader, row),
    };
  });
}
