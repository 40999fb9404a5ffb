import { KeepsweepError, quote } from "../../base/error.js";
import { formatTime } from "../../base/time.js";
import { isPortableDataHash } from "../../format/manifest/summary.js";
import { type Caller, requireRole, roleIn } from "../accounts/access.js";
import type { Reader } from "../stores/reader.js";
import { audit, type CollectionRow, collections } from "../tables.js";
import { END_OF_TIME, stateOf } from "./lifecycle.js";

export interface Lookup {
  readonly now: number;
  readonly includeTrash?: boolean;
  /** The role that the caller needs in the collection's workspace. */
  readonly role?: "reader" | "writer";
}

export function isVisible(row: CollectionRow, now: number, includeTrash = false): boolean {
  const state = stateOf(row, now);
  return state !== "deleted" && (includeTrash || state !== "trashed");
}

/** By UUID, or for reading by portable data hash. What the caller may not read doesn't exist. */
export async function findCollection(
  reader: Reader,
  caller: Caller,
  id: string,
  lookup: Lookup,
): Promise<CollectionRow> {
  const { now, includeTrash, role = "reader" } = lookup;
  const byContent = role === "reader" && isPortableDataHash(id);
  const row = byContent ? await longestLived(reader, caller, id, lookup) : await reader.get(collections, id);
  const readable = row && (await roleIn(reader, caller, row.owner_uuid));
  if (readable && isVisible(row, now, includeTrash)) {
    await requireRole(reader, caller, row.owner_uuid, role);
    return row;
  }
  const fate = readable ? fateOf(row, now) : await recordedFate(reader, caller, id);
  throw new KeepsweepError("not_found", fate ?? `you have no collection ${quote(id)}: see \`keepsweep ls\``);
}

async function longestLived(reader: Reader, caller: Caller, hash: string, { now, includeTrash }: Lookup) {
  let best: CollectionRow | undefined;
  for await (const row of reader.scan(collections, { index: "portable_data_hash", equal: [hash] })) {
    if (best && (row.trash_at ?? END_OF_TIME) <= (best.trash_at ?? END_OF_TIME)) continue;
    if (isVisible(row, now, includeTrash) && (await roleIn(reader, caller, row.owner_uuid))) best = row;
    if (best?.trash_at === null) break;
  }
  return best;
}

const deletedBy = (uuid: string, at: string, actor: string | null) =>
  `collection ${uuid} was deleted at ${at} by ${actor}: an administrator can try \`keepsweep recover\``;

function fateOf(row: CollectionRow, now: number): string {
  if (stateOf(row, now) === "deleted") return deletedBy(row.uuid, formatTime(row.delete_at ?? now), row.trashed_by);
  const when = formatTime(row.trash_at ?? now);
  return `collection ${row.uuid} was trashed at ${when} by ${row.trashed_by}: \`keepsweep untrash\` brings it back`;
}

async function recordedFate(reader: Reader, caller: Caller, uuid: string): Promise<string | undefined> {
  const last = await reader.first(audit, { index: "target", equal: [uuid], reverse: true });
  if (last?.action !== "collection.delete" || !(await roleIn(reader, caller, last.workspace ?? ""))) return undefined;
  return deletedBy(uuid, String(last.details.deleted_at), last.actor);
}
