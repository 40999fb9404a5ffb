import { KeepsweepError, quote } from "../../base/error.js";
import { defaultClasses } from "../../config/config.js";
import { newUuid, UUID_TYPE } from "../../format/api/uuid.js";
import { storedAt } from "../../retention/records.js";
import { expiryDate } from "../../retention/terms.js";
import { type Caller, requireRole } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";
import { readFact } from "../facts.js";
import { termsOf, workspacePolicy } from "../retention/terms.js";
import { type CollectionRow, collections, isCurrent } from "../tables.js";
import type { Attributes } from "./attributes.js";
import { findCollection } from "./find.js";
import { applyTrashChange, exactDates, isTrashed } from "./lifecycle.js";
import { addsBlocks, manifestFields, storeManifest } from "./manifests.js";
import { type ProvenManifest, proveManifest, requireStillSafe } from "./proof.js";
import { admitUpdate } from "./rights.js";
import {
  type Change,
  changeAs,
  differing,
  holdsStopping,
  releaseManifest,
  restoreVersion,
  saveCollection,
} from "./save.js";

/** Create, update, trash and untrash, as a user asks for them. */

export interface EditOptions {
  readonly ensureUniqueName?: boolean;
}

/** A row as it was committed, and a time before that: signatures for the reply count from then. */
export interface Saved {
  readonly row: CollectionRow;
  readonly asOf: number;
}

/** What a recovered collection takes over from the one that it was. */
export type Past = Pick<CollectionRow, "created_at" | "sequence" | "stored_at" | "expire_at" | "spared_until">;

const VERSIONED = ["manifest_id", "name", "description", "properties"] as const;
const TRASH_FIELDS: readonly string[] = ["trash_at", "delete_at", "exact_dates"];

export async function createCollection(catalog: Catalog, caller: Caller, given: Attributes, options: EditOptions = {}) {
  const manifest = await proveManifest(catalog, caller, given.manifest_text ?? "");
  return createProven(catalog, caller, given, manifest as ProvenManifest, options);
}

export function createProven(
  catalog: Catalog,
  caller: Caller,
  given: Attributes,
  manifest: ProvenManifest,
  options: EditOptions,
  past?: Past,
): Promise<Saved> {
  return changeAs(catalog, caller, async (change) => {
    const { transaction } = change;
    if (given.uuid && !caller.user.is_admin) {
      throw new KeepsweepError("forbidden", "only an administrator may choose a uuid");
    }
    const uuid = given.uuid ?? newUuid(catalog.config.ClusterID, UUID_TYPE.collection, catalog.random);
    if (await transaction.get(collections, uuid)) {
      throw new KeepsweepError("invalid", `${uuid} exists already: update it instead`);
    }
    const proposed = { ...(await applyAttributes(change, caller, blankRow(change, uuid), given, manifest)) };
    await storeManifest(transaction, manifest);
    const sequence = await readFact(transaction, "audit_sequence");
    const expire_at = expiryDate(
      given.expiration_delay,
      await workspacePolicy(transaction, proposed.owner_uuid),
      change.now,
    );
    if (!given.storage_classes_desired?.length) proposed.storage_classes_desired = await classesFor(change, proposed);
    const row = await saveCollection(change, undefined, { ...proposed, sequence, expire_at, ...past }, options);
    await requireStillSafe(catalog, transaction, manifest);
    return { row, asOf: change.now };
  });
}

export async function updateCollection(
  catalog: Catalog,
  caller: Caller,
  uuid: string,
  given: Attributes,
  options: EditOptions = {},
): Promise<Saved> {
  const { store, clock } = catalog;
  if (given.expiration_delay !== undefined) {
    throw new KeepsweepError(
      "invalid",
      "expiration_delay is fixed when a collection is created: pin it to keep it longer",
    );
  }
  const lookup = () => ({ now: clock.now(), includeTrash: true, role: "writer" }) as const;
  const text = given.manifest_text;
  const seen =
    text === undefined ? undefined : await store.read((reader) => findCollection(reader, caller, uuid, lookup()));
  const manifest = text === undefined ? undefined : await proveManifest(catalog, caller, text, seen?.manifest_id);
  return changeAs(catalog, caller, async (change) => {
    const { transaction } = change;
    const before = await findCollection(transaction, caller, uuid, { ...lookup(), now: change.now });
    if (seen && !manifest && before.manifest_id !== seen.manifest_id) {
      throw new KeepsweepError("forbidden", "the manifest has just changed, so this one needs signatures: get it anew");
    }
    const wanted = await applyAttributes(change, caller, before, given, manifest);
    await admitUpdate(change, caller, before, wanted);
    const row = await applyUpdate(change, before, wanted, given, options);
    if (manifest) {
      await storeManifest(transaction, manifest);
      await requireStillSafe(catalog, transaction, manifest);
    }
    return { row, asOf: change.now };
  });
}

export function trashCollection(catalog: Catalog, caller: Caller, uuid: string): Promise<Saved> {
  return updateCollection(catalog, caller, uuid, { is_trashed: true });
}

export function untrashCollection(
  catalog: Catalog,
  caller: Caller,
  uuid: string,
  options: EditOptions = {},
): Promise<Saved> {
  return changeAs(catalog, caller, async (change) => {
    const { transaction } = change;
    const before = await findCollection(transaction, caller, uuid, {
      now: change.now,
      includeTrash: true,
      role: "writer",
    });
    if (!isTrashed(before, change.now)) throw new KeepsweepError("invalid", `collection ${uuid} is not in the trash`);
    return {
      row: await applyUpdate(change, before, { ...before, trash_at: null, delete_at: null }, {}, options),
      asOf: change.now,
    };
  });
}

async function applyUpdate(
  change: Change,
  before: CollectionRow,
  wanted: CollectionRow,
  given: Attributes,
  options: EditOptions,
) {
  const { catalog, transaction, now, actor } = change;
  const changed = differing(Object.keys(wanted) as (keyof CollectionRow)[], before, wanted);
  if (changed.length === 0) return before;
  if (before.trashed_alone && changed.every((field) => TRASH_FIELDS.includes(field))) {
    return isTrashed(wanted, now) ? saveCollection(change, before, wanted) : restoreVersion(change, before);
  }
  if (!isCurrent(before)) {
    throw new KeepsweepError(
      "invalid",
      `${before.uuid} is an old version, and read-only: change ${before.current_version_uuid}`,
    );
  }
  if (isTrashed(before, now) && changed.some((field) => !TRASH_FIELDS.includes(field))) {
    throw new KeepsweepError(
      "invalid",
      "only is_trashed, trash_at and delete_at can change in the trash: untrash it first",
    );
  }
  // Asking that a version be preserved doesn't modify it.
  if (changed.every((field) => field === "preserve_version")) return saveCollection(change, before, wanted);
  const stored_at = changed.includes("manifest_id") ? now : storedAt(before);
  let after = { ...wanted, stored_at, modified_at: now, modified_by_user_uuid: actor };
  if (
    makesVersion(change, before, wanted) ||
    (changed.includes("manifest_id") && (await isContentHeld(change, before)))
  ) {
    const uuid = newUuid(catalog.config.ClusterID, UUID_TYPE.collection, catalog.random);
    const { expire_at: _delay, production_version: _production, ...version } = before;
    await transaction.put(collections, { ...version, uuid, superseded_at: now });
    const unused = { made_at: now, last_used_at: undefined };
    after = { ...after, ...unused, version: before.version + 1, preserve_version: given.preserve_version === true };
  } else if (changed.includes("manifest_id")) {
    await releaseManifest(change, before, "overwritten");
  }
  return saveCollection(change, before, after, options);
}

function makesVersion({ catalog, now }: Change, before: CollectionRow, after: CollectionRow): boolean {
  const { CollectionVersioning, PreserveVersionIfIdle: idleMs } = catalog.config.Collections;
  if (!CollectionVersioning || differing(VERSIONED, before, after).length === 0) return false;
  return after.preserve_version || (idleMs >= 0 && now - before.modified_at >= idleMs);
}

/** An overwrite would erase it. A hold on an old version keeps only that version's content. */
async function isContentHeld(change: Change, row: CollectionRow): Promise<boolean> {
  return (await holdsStopping(change, row, "erase")).some(({ target }) => target === row.uuid);
}

async function applyAttributes(
  change: Change,
  caller: Caller,
  before: CollectionRow,
  given: Attributes,
  manifest: ProvenManifest | undefined,
): Promise<CollectionRow> {
  const { catalog, transaction, now } = change;
  const { uuid, manifest_text, portable_data_hash: claimedHash, is_trashed, storage_classes_desired, ...rest } = given;
  const { expiration_delay, exact_dates, ...plain } = rest;
  if (uuid !== undefined && uuid !== before.uuid) {
    throw new KeepsweepError("invalid", "a collection's uuid can't change");
  }
  const { trashLifetime } = await termsOf(catalog.config, transaction, { ...before, ...plain });
  const dates = applyTrashChange(before, given, now, trashLifetime);
  const row = {
    ...before,
    ...plain,
    ...dates,
    exact_dates: exactDates(dates, { ...before.exact_dates, ...exact_dates }),
    preserve_version: before.preserve_version || given.preserve_version === true,
  };
  if (storage_classes_desired !== undefined) {
    row.storage_classes_desired = knownClasses(catalog, storage_classes_desired);
  }
  await requireRole(transaction, caller, row.owner_uuid, "writer");

  for (const field of differing(["replication_confirmed", "storage_classes_confirmed"], before, row)) {
    if (!caller.user.is_admin) throw new KeepsweepError("forbidden", `only an administrator may set ${field}`);
    row[`${field}_at`] = row[field] === null ? null : now;
  }
  if (manifest && manifest.id !== before.manifest_id) {
    Object.assign(row, manifestFields(manifest));
    if (before.replication_confirmed !== null && (await addsBlocks(transaction, before.manifest_id, manifest))) {
      Object.assign(row, UNCONFIRMED);
    }
  }
  if (claimedHash && claimedHash.split("+")[0] !== row.portable_data_hash.split("+")[0]) {
    throw new KeepsweepError(
      "invalid",
      `the manifest's portable_data_hash is ${row.portable_data_hash}, not ${quote(claimedHash)}`,
    );
  }
  return row;
}

function knownClasses({ config }: Catalog, wanted: string[] | null): string[] {
  const known = Object.keys(config.StorageClasses);
  const unknown = wanted?.find((name) => !known.includes(name));
  if (unknown === undefined) return wanted?.length ? [...new Set(wanted)] : defaultClasses(config);
  throw new KeepsweepError("invalid", `there is no storage class ${quote(unknown)}: use ${known.join(", ")}`);
}

/** The policy's classes for a new collection, without those that the operator has removed since. */
async function classesFor({ catalog, transaction }: Change, row: CollectionRow): Promise<string[]> {
  const { storage_classes = [] } = (await termsOf(catalog.config, transaction, row)).policy;
  const remaining = storage_classes.filter((name) => Object.hasOwn(catalog.config.StorageClasses, name));
  return knownClasses(catalog, remaining);
}

const UNCONFIRMED = {
  replication_confirmed: null,
  replication_confirmed_at: null,
  storage_classes_confirmed: [],
  storage_classes_confirmed_at: null,
};

function blankRow({ catalog, actor, now }: Change, uuid: string): CollectionRow {
  return {
    uuid,
    owner_uuid: actor,
    name: "",
    description: null,
    properties: {},
    category: "default",
    created_at: now,
    modified_at: now,
    modified_by_user_uuid: actor,
    manifest_id: "",
    portable_data_hash: "",
    file_count: 0,
    file_size_total: 0,
    replication_desired: null,
    storage_classes_desired: defaultClasses(catalog.config),
    ...UNCONFIRMED,
    trash_at: null,
    delete_at: null,
    trashed_by: null,
    version: 1,
    current_version_uuid: uuid,
    preserve_version: false,
    superseded_at: null,
  };
}
