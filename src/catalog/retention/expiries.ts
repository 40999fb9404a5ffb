import { formatTime } from "../../base/time.js";
import type { ExpiryRecord } from "../../format/api/retention.js";
import { reasonFor } from "../../retention/decide.js";
import { type Expiry, expiryOf } from "../../retention/expiry.js";
import { holdsAgainst } from "../../retention/holds.js";
import { type Caller, roleIn } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";
import { isVisible } from "../collections/find.js";
import { END_OF_TIME } from "../collections/lifecycle.js";
import type { Reader } from "../stores/reader.js";
import { type CollectionRow, collections } from "../tables.js";
import { type Governed, loadFamily, walkFamilies } from "./enforce/survey.js";
import { holdsOn } from "./holds/holders.js";
import { Rankings } from "./rankings.js";

const foreseen = (time: number) => (time < END_OF_TIME ? formatTime(time) : null);

export async function presentExpiry(reader: Reader, expiry: Expiry, now: number): Promise<ExpiryRecord> {
  const { version, due_at, prospect, kept_as, expected_at } = expiry;
  const holds = prospect
    ? holdsAgainst(prospect, await holdsOn(reader, prospect.collection, now), Math.max(now, due_at))
    : [];
  return {
    uuid: version.uuid,
    name: version.name,
    due_at: foreseen(due_at),
    rule: prospect?.rule ?? null,
    reason: prospect ? reasonFor(prospect) : null,
    held: holds.some(({ kind }) => kind !== "lease"),
    kept_as: [...kept_as],
    expected_at: foreseen(expected_at),
  };
}

/** For lists. What is gone, or not the caller's to read, is left out. */
export function listExpiries(catalog: Catalog, caller: Caller, uuids: readonly string[]): Promise<ExpiryRecord[]> {
  async function list(reader: Reader, now: number) {
    const rows: CollectionRow[] = [];
    for (const row of await reader.getMany(collections, uuids)) {
      if (row && isVisible(row, now, true) && (await roleIn(reader, caller, row.owner_uuid))) rows.push(row);
    }
    const rankings = new Rankings(catalog, reader, { now });
    const counted = await countedFamilies(catalog, rankings, rows);
    const records: ExpiryRecord[] = [];
    for (const row of rows) {
      const { family, terms } = counted.get(row.current_version_uuid) ?? (await loadFamily(rankings, row));
      records.push(await presentExpiry(reader, expiryOf(family, row, terms, now), now));
    }
    return records;
  }
  return catalog.store.read((reader) => list(reader, catalog.clock.now()));
}

/** Those under a `max_count`, from one walk of each workspace: counting for each in turn would read it over and over. */
async function countedFamilies(catalog: Catalog, rankings: Rankings, rows: readonly CollectionRow[]) {
  const { reader, scope } = rankings;
  const wanted = new Map<string, Set<string>>();
  for (const row of rows) {
    if (!(await rankings.termsOf(row)).policy.max_count) continue;
    wanted.set(row.owner_uuid, (wanted.get(row.owner_uuid) ?? new Set<string>()).add(row.current_version_uuid));
  }
  const found = new Map<string, Governed>();
  for (const [workspace, missing] of wanted) {
    for await (const batch of walkFamilies(catalog, reader, { ...scope, workspace }, rankings)) {
      for (const one of batch) if (missing.delete(one.family.current.uuid)) found.set(one.family.current.uuid, one);
      if (missing.size === 0) break;
    }
  }
  return found;
}
