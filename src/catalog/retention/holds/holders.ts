import { quote } from "../../../base/error.js";
import { formatOptionalTime, formatTime, toTheSecond } from "../../../base/time.js";
import type { Config } from "../../../config/config.js";
import type { HoldRecord } from "../../../format/api/retention.js";
import { holdsAgainst, inForce } from "../../../retention/holds.js";
import { type Caller, roleIn } from "../../accounts/access.js";
import { userName } from "../../accounts/names.js";
import type { Reader } from "../../stores/reader.js";
import { type CollectionRow, collections } from "../../tables.js";
import { bundles, type HoldRow, holds } from "../tables.js";

/** Finds what holds a collection, and names it without telling of what the viewer may not read. */

export const HOLDS_NAMED = 10;

/** Those in force on a collection and on its versions. */
export async function holdsOn(reader: Reader, collectionUuid: string, now: number): Promise<HoldRow[]> {
  const rows = await reader.all(holds, { index: "collection", equal: [collectionUuid] });
  const links = rows.filter(({ kind }) => kind === "link");
  const sourceUuids = links.map(({ holder }) => holder ?? "");
  const sources = links.length > 0 ? await reader.getMany(collections, sourceUuids) : [];
  const dated = links.flatMap((link, at) => (sources[at] ? [{ ...link, until: sources[at].trash_at }] : []));
  return [...rows.filter(({ kind }) => kind !== "link"), ...dated].filter((hold) => inForce(hold, now));
}

/** Those that keep one row. */
export async function holdsKeeping(reader: Reader, row: CollectionRow, now: number, leaving?: ReadonlySet<string>) {
  const collection = row.current_version_uuid;
  return holdsAgainst({ uuid: row.uuid, collection }, await holdsOn(reader, collection, now), now, leaving);
}

export interface Viewer {
  readonly config: Config;
  readonly reader: Reader;
  readonly caller: Pick<Caller, "user"> | undefined;
}

export async function mayRead({ reader, caller }: Viewer, workspace: string): Promise<boolean> {
  return caller !== undefined && (await roleIn(reader, { ...caller, token: "" }, workspace)) !== undefined;
}

async function holderOf(viewer: Viewer, { kind, holder }: HoldRow): Promise<HoldRecord["holder"]> {
  if (holder === null) return null;
  const row = await (kind === "link" ? viewer.reader.get(collections, holder) : viewer.reader.get(bundles, holder));
  const readable = row && (await mayRead(viewer, "owner_uuid" in row ? row.owner_uuid : row.workspace));
  return readable ? { uuid: row.uuid, name: row.name } : null;
}

export async function presentHold(viewer: Viewer, hold: HoldRow): Promise<HoldRecord> {
  const { id, kind, target } = hold;
  const holder = await holderOf(viewer, hold);
  const placed_by = await userName(viewer.reader, hold.placed_by);
  const hidden = hold.holder !== null && holder === null;
  const [reason, until] = hidden ? ["", null] : [hold.reason, formatOptionalTime(hold.until)];
  const named = holder ? `${quote(holder.name)} (${holder.uuid})` : `another workspace (hold ${id})`;
  const what = {
    pin: `a ${hold.locked ? "lock" : "pin"} by ${placed_by}`,
    lease: `a lease by ${placed_by}`,
    link: `a link from ${named}`,
    bundle: holder ? `an item of the bundle ${named}` : `a bundle in ${named}`,
  }[kind];
  const onVersion = target === hold.collection ? "" : ` on version ${target}`;
  const description = `${what}${onVersion}${reason && `: ${quote(reason)}`}${until ? `, until ${toTheSecond(until)}` : ""}`;
  const [created_at, locked] = [formatTime(hold.created_at), hold.locked === true];
  return { id, kind, target, holder, placed_by, reason, created_at, until, locked, description };
}

export async function presentHolds(viewer: Viewer, rows: readonly HoldRow[]): Promise<HoldRecord[]> {
  const records: HoldRecord[] = [];
  for (const row of rows) records.push(await presentHold(viewer, row));
  return records;
}

export function listHolders(named: readonly HoldRecord[], count: number): string {
  const rest = count > named.length ? `; and ${count - named.length} more` : "";
  return named.map(({ description }) => description).join("; ") + rest;
}
