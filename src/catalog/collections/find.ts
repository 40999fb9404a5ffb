import { KeepsweepError, quote } from "../../base/error.js";
import { formatTime } from "../../base/time.js";
import { isOwnCopy, ownCopy } from "../../format/api/own-copy.js";
import { isPortableDataHash } from "../../format/manifest/summary.js";
import { type Caller, requireRole, roleIn } from "../accounts/access.js";
import { userName } from "../accounts/names.js";
import type { Reader } from "../stores/reader.js";
import { audit, type CollectionRow, collections, isCurrent } from "../tables.js";
import { END_OF_TIME, stateOf } from "./lifecycle.js";

export interface Lookup {
  readonly now: number;
  readonly includeTrash?: boolean;
  /** The role that the caller needs in the collection's workspace. */
  readonly role?: "reader" | "writer";
  /**
   * Which copy a portable data hash stands for. Whatever leaves a trace on the collection needs the caller's own: `own`,
   * or `any own` where it can't matter which. The default is `any` for a reader, and `none` for a writer.
   */
  readonly copy?: "any" | "own" | "any own" | "none";
}

export function isVisible(row: CollectionRow, now: number, includeTrash = false): boolean {
  const state = stateOf(row, now);
  return state !== "deleted" && (includeTrash || state !== "trashed");
}

/** By UUID, or by portable data hash. What the caller may not read doesn't exist. */
export async function findCollection(
  reader: Reader,
  caller: Caller,
  id: string,
  lookup: Lookup,
): Promise<CollectionRow> {
  const { now, includeTrash, role = "reader", copy = role === "reader" ? "any" : "none" } = lookup;
  const byContent = copy !== "none" && isPortableDataHash(id);
  const row = byContent
    ? await findByContent(reader, caller, id, { ...lookup, copy })
    : await reader.get(collections, id);
  const readable = row && (await roleIn(reader, caller, row.owner_uuid));
  if (readable && isVisible(row, now, includeTrash)) {
    await requireRole(reader, caller, row.owner_uuid, role);
    return row;
  }
  const fate = readable
    ? fateOf(row, now, await userName(reader, row.trashed_by ?? ""))
    : await recordedFate(reader, caller, id);
  throw new KeepsweepError("not_found", fate ?? `you have no collection ${quote(id)}: see \`keepsweep ls\``);
}

async function findByContent(reader: Reader, caller: Caller, hash: string, { now, includeTrash, copy }: Lookup) {
  const { uuid: me } = caller.user;
  const copies: CollectionRow[] = [];
  const readable = new Map<string, boolean>();
  for await (const row of reader.scan(collections, { index: "portable_data_hash", equal: [hash] })) {
    const { owner_uuid } = row;
    if (!isVisible(row, now, includeTrash)) continue;
    if (!readable.has(owner_uuid)) readable.set(owner_uuid, (await roleIn(reader, caller, owner_uuid)) !== undefined);
    if (!readable.get(owner_uuid)) continue;
    if (copy !== "own" && isOwnCopy(row, me) && isCurrent(row) && row.trash_at === null) return row;
    copies.push(row);
  }
  // Signatures end at trash_at, so a reader is best served by the copy that lasts longest.
  const end = (row: CollectionRow) => row.trash_at ?? END_OF_TIME;
  copies.sort((a, b) => end(b) - end(a) || Number(isOwnCopy(b, me)) - Number(isOwnCopy(a, me)));
  if (copy === "any") return copies[0];
  const own = copies.filter((row) => isOwnCopy(row, me));
  if (copy === "any own" && own[0]) return own[0];
  // A rename leaves an old version with the same content, which is no second copy. Nor is one in the trash.
  const foremost = own.filter((row) => isCurrent(row) && isVisible(row, now));
  return ownCopy(hash, foremost.length > 0 ? foremost : copies, me);
}

const deletedBy = (uuid: string, at: string, actor: string) =>
  `collection ${uuid} was deleted at ${at} by ${actor}: an administrator can try \`keepsweep recover\``;

function fateOf(row: CollectionRow, now: number, actor: string): string {
  if (stateOf(row, now) === "deleted") return deletedBy(row.uuid, formatTime(row.delete_at ?? now), actor);
  const when = formatTime(row.trash_at ?? now);
  return `collection ${row.uuid} was trashed at ${when} by ${actor}: \`keepsweep untrash\` brings it back`;
}

async function recordedFate(reader: Reader, caller: Caller, uuid: string): Promise<string | undefined> {
  const last = await reader.first(audit, { index: "target", equal: [uuid], reverse: true });
  if (last?.action !== "collection.delete" || !(await roleIn(reader, caller, last.workspace ?? ""))) return undefined;
  return deletedBy(uuid, String(last.details.deleted_at), await userName(reader, last.actor));
}
