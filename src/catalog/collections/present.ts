import { hash } from "node:crypto";
import { hasCode, KeepsweepError, quote } from "../../base/error.js";
import type { Text } from "../../base/long-text.js";
import { formatOptionalTime } from "../../base/time.js";
import type { CollectionRecord } from "../../format/api/records.js";
import { isPortableDataHash } from "../../format/manifest/summary.js";
import type { Caller } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";
import { recordUses, usedBy } from "../retention/revisions.js";
import type { Reader } from "../stores/reader.js";
import type { CollectionRow } from "../tables.js";
import type { Saved } from "./edit.js";
import type { Field, Fields } from "./filters.js";
import { findCollection } from "./find.js";
import { isTrashed, spellDate, stateOf } from "./lifecycle.js";
import { loadManifest, manifestText, signManifest } from "./manifests.js";

type StoredField = Field<CollectionRow>;
const stored = (type: StoredField["type"], names: string): [string, StoredField][] =>
  names.split(" ").map((name) => [name, { type, of: (row) => row[name as keyof CollectionRow] ?? null }]);

/** Every field of a record but its manifest. All can be selected, filtered on and ordered by. */
export const COLLECTION_FIELDS: Fields<CollectionRow> = new Map([
  ...stored(
    "text",
    "uuid owner_uuid name description category portable_data_hash current_version_uuid modified_by_user_uuid",
  ),
  ...stored("time", "created_at modified_at trash_at delete_at replication_confirmed_at storage_classes_confirmed_at"),
  ...stored("time", "expire_at spared_until"),
  ...stored("number", "version file_count file_size_total replication_desired replication_confirmed"),
  ...stored("json", "properties storage_classes_desired storage_classes_confirmed"),
  ...stored("boolean", "preserve_version"),
  ["is_trashed", { type: "boolean", of: isTrashed }],
  ["state", { type: "text", of: stateOf }],
]);

const MANIFEST_FIELDS = ["manifest_text", "unsigned_manifest_text"];
export const LISTED_FIELDS = [...COLLECTION_FIELDS.keys()];
const WHOLE_RECORD = [...LISTED_FIELDS, "manifest_text"];

export function checkSelection(select: readonly string[] | undefined): void {
  const unknown = select?.find(
    (name) => !COLLECTION_FIELDS.has(name) && ![...MANIFEST_FIELDS, "kind", "etag"].includes(name),
  );
  if (unknown === undefined) return;
  throw new KeepsweepError(
    "invalid",
    `can't select ${quote(unknown)}: use ${[...LISTED_FIELDS, ...MANIFEST_FIELDS].join(", ")}`,
  );
}

/** A record whose manifest, if it is long, is still in pieces. */
export type PresentedCollection = Omit<CollectionRecord, "manifest_text" | "unsigned_manifest_text"> & {
  manifest_text?: Text;
  unsigned_manifest_text?: Text;
};

export interface View {
  /** Read before the row was, so that no signature outlasts the protection of a manifest released meanwhile. */
  readonly asOf: number;
  readonly select?: readonly string[];
  readonly unsigned?: boolean;
}

export async function presentCollection(
  { signer, config }: Catalog,
  reader: Reader,
  caller: Caller,
  row: CollectionRow,
  { asOf, select = WHOLE_RECORD, unsigned }: View,
): Promise<PresentedCollection> {
  const record: Record<string, unknown> = { kind: "arvados#collection", etag: hash("md5", JSON.stringify(row)) };
  for (const name of select) {
    const field = COLLECTION_FIELDS.get(name);
    const value = field?.of(row, asOf);
    if (field) record[name] = field.type === "time" ? formatOptionalTime(value as number | null) : value;
  }
  for (const name of ["trash_at", "delete_at"] as const) {
    if (record[name]) record[name] = spellDate(row[name], row.exact_dates?.[name]);
  }
  if (MANIFEST_FIELDS.some((name) => select.includes(name))) {
    const bytes = await loadManifest(reader, row.manifest_id);
    if (select.includes("unsigned_manifest_text")) record.unsigned_manifest_text = await manifestText(bytes);
    if (select.includes("manifest_text")) {
      const signs = config.Collections.BlobSigning && !unsigned && !isTrashed(row, asOf);
      const expiresAtMs = Math.min(asOf + signer.ttlMs, row.trash_at ?? Number.POSITIVE_INFINITY);
      record.manifest_text = await (signs
        ? signManifest(bytes, signer, caller.token, expiresAtMs)
        : manifestText(bytes));
    }
  }
  return record as unknown as PresentedCollection;
}

export async function presentSaved(
  catalog: Catalog,
  caller: Caller,
  { row, asOf }: Saved,
  view: Omit<View, "asOf"> = {},
) {
  try {
    return await catalog.store.read((reader) => presentCollection(catalog, reader, caller, row, { ...view, asOf }));
  } catch (cause) {
    // That code would tell the client that it is safe to send the request again.
    if (!hasCode(cause, "unavailable")) throw cause;
    throw new KeepsweepError("failed", `${row.uuid} was saved, but can't be read back at the moment: get it later`, {
      cause,
    });
  }
}

/** Fetching the signed manifest is a use. */
export async function getCollection(
  catalog: Catalog,
  caller: Caller,
  id: string,
  { select, includeTrash }: { select?: readonly string[]; includeTrash?: boolean } = {},
): Promise<PresentedCollection> {
  const asOf = catalog.clock.now();
  const { record, used } = await catalog.store.read(async (reader) => {
    const row = await findCollection(reader, caller, id, { now: asOf, includeTrash });
    const record = await presentCollection(catalog, reader, caller, row, { asOf, select });
    return { record, used: record.manifest_text === undefined ? [] : await usedBy(catalog, reader, caller, id, row) };
  });
  await recordUses(catalog, caller, used);
  return isPortableDataHash(id) && record.uuid ? { ...record, uuid: id } : record;
}
