import type { CollectionRecord } from "../../format/api/records.js";
import { arvados, call, ours } from "../state/catalog.js";
import { dayOf, nameOf } from "../ui/text.js";

/** No `manifest_text`: fetching that is a use of a revision, and browsing must not be one. */
export const SHOWN_FIELDS = [
  "uuid",
  "name",
  "description",
  "properties",
  "owner_uuid",
  "category",
  "state",
  "is_trashed",
  "created_at",
  "modified_at",
  "trash_at",
  "delete_at",
  "version",
  "current_version_uuid",
  "portable_data_hash",
  "file_count",
  "file_size_total",
  "replication_desired",
  "replication_confirmed",
] as const;

export type Collection = Pick<CollectionRecord, (typeof SHOWN_FIELDS)[number]>;

export async function restore(uuid: string): Promise<string> {
  const path = arvados(["collections", uuid, "untrash"], { ensure_unique_name: true });
  const restored = await call<CollectionRecord>("POST", path);
  const spared = restored.spared_until ? ` No rule expires it before ${dayOf(restored.spared_until)}.` : "";
  return `Restored ${JSON.stringify(nameOf(restored))}.${spared}`;
}

export async function keep({ uuid, version }: { uuid: string; version: number }): Promise<string> {
  await call("POST", ours(["collections", uuid, "keep"]));
  return `Version ${version} is kept: its date is cleared, and this counts as a use.`;
}
