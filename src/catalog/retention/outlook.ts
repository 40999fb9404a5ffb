import { formatOptionalTime, formatTime } from "../../base/time.js";
import type { CollectionRetention, DecisionList, VersionRecord } from "../../format/api/retention.js";
import { collectionCacheAge } from "../../retention/cache-age.js";
import { expiryOf, prospects } from "../../retention/expiry.js";
import { covers, holdsAgainst } from "../../retention/holds.js";
import { type Decision, madeAt, type Proposal, productionVersion } from "../../retention/records.js";
import { prospectOf } from "../../retention/rules.js";
import { type Caller, requireAdmin, requireRole } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";
import { findCollection, isVisible } from "../collections/find.js";
import { stateOf } from "../collections/lifecycle.js";
import type { Reader } from "../stores/reader.js";
import { type CollectionRow, collections, isCurrent } from "../tables.js";
import { activityOf } from "./enforce/activity.js";
import { MAX_LISTED, presentDecision, presentDecisions } from "./enforce/reports.js";
import { loadFamily, loadHolds, walkFamilies } from "./enforce/survey.js";
import { presentExpiry } from "./expiries.js";
import { holdsOn, mayRead, presentHold, presentHolds, type Viewer } from "./holds/holders.js";
import { categoryRecord } from "./policies.js";
import { Rankings, type Scope } from "./rankings.js";
import { type HoldRow, holds } from "./tables.js";
import { workspacePolicy } from "./terms.js";

/** What the rules will do later, if nothing changes. */

/** A prospect with the holds that, as things stand, will still be there on its date. */
function withHolds(prospect: Proposal, all: readonly HoldRow[], now: number): Decision<HoldRow> {
  const against = holdsAgainst(prospect, all, Math.max(now, prospect.due_at));
  const lasting = against.some(({ kind }) => kind !== "lease");
  return { ...prospect, holds: against, outcome: lasting ? "held" : against.length > 0 ? "skipped" : "act" };
}

async function linksFrom(viewer: Viewer, uuid: string): Promise<CollectionRetention["links"]> {
  const readable: CollectionRetention["links"] = [];
  for (const link of await viewer.reader.all(holds, { index: "source", equal: [uuid], limit: MAX_LISTED })) {
    const target = await viewer.reader.get(collections, link.target);
    if (target && (await mayRead(viewer, target.owner_uuid)))
      readable.push({ ...(await presentHold(viewer, link)), target_name: target.name });
  }
  return readable;
}

export function describeRetention(catalog: Catalog, caller: Caller, id: string): Promise<CollectionRetention> {
  const { store, config, clock } = catalog;
  const now = clock.now();
  return store.read(async (reader) => {
    const viewer = { config, reader, caller };
    const row = await findCollection(reader, caller, id, { now, includeTrash: true });
    const { family, terms } = await loadFamily(new Rankings(catalog, reader, { now }), row);
    const collection = family.current.uuid;
    const all = await holdsOn(reader, collection, now);
    const prospectFor = async (version: CollectionRow) => {
      const prospect = prospectOf(family, version, terms, now);
      return prospect ? presentDecision(viewer, withHolds(prospect, all, now)) : null;
    };
    const versions: VersionRecord[] = [];
    const visible = [...family.old, family.current].filter((version) => isVisible(version, now, true));
    for (const version of visible.reverse().slice(0, MAX_LISTED)) {
      const is_production = version.version === productionVersion(family);
      const expiry = await presentExpiry(reader, expiryOf(family, version, terms, now), now);
      versions.push({ ...versionFacts(version, now), is_production, prospect: await prospectFor(version), expiry });
    }
    const keeping = all.filter((hold) => covers(hold, { uuid: row.uuid, collection }));
    return {
      uuid: row.uuid,
      category: categoryRecord(config, await workspacePolicy(reader, row.owner_uuid), row.category),
      max_cache_age: collectionCacheAge(family, row, terms, now),
      spared_until: (row.spared_until ?? 0) > now ? formatOptionalTime(row.spared_until) : null,
      prospect: await prospectFor(row),
      expiry: await presentExpiry(reader, expiryOf(family, row, terms, now), now),
      holds: await presentHolds(viewer, keeping.slice(0, MAX_LISTED)),
      links: await linksFrom(viewer, collection),
      versions,
    };
  });
}

function versionFacts(row: CollectionRow, now: number): Omit<VersionRecord, "is_production" | "prospect" | "expiry"> {
  return {
    uuid: row.uuid,
    version: row.version,
    name: row.name,
    bytes: row.file_size_total,
    state: stateOf(row, now),
    is_current: isCurrent(row),
    made_at: formatTime(madeAt(row)),
    last_used_at: formatOptionalTime(row.last_used_at),
    expire_at: formatOptionalTime(row.expire_at),
    trash_at: formatOptionalTime(row.trash_at),
  };
}

/** What falls due within a period, soonest first. The totals include what is held. */
export async function listUpcoming(
  catalog: Catalog,
  caller: Caller,
  { workspace, within }: Pick<Scope, "workspace"> & { within: number },
): Promise<DecisionList> {
  const { store, config, clock } = catalog;
  if (workspace === undefined) requireAdmin(caller);
  else await store.read((reader) => requireRole(reader, caller, workspace, "reader"));
  const soonest = (all: Proposal[]) => all.sort((a, b) => a.due_at - b.due_at).slice(0, MAX_LISTED);
  const list = async (reader: Reader, now: number) => {
    let [count, bytes, found]: [number, number, Proposal[]] = [0, 0, []];
    for await (const batch of walkFamilies(catalog, reader, { workspace, now })) {
      for (const prospect of batch.flatMap(({ family, terms }) => prospects(family, terms, now))) {
        if (prospect.due_at > now + within) continue;
        [count, bytes] = [count + 1, bytes + prospect.bytes];
        if (found.push(prospect) > 2 * MAX_LISTED) found = soonest(found);
      }
    }
    found = soonest(found);
    const held = await loadHolds(reader, found, now);
    const items = found.map((prospect) => withHolds(prospect, held.get(prospect.collection) ?? [], now));
    return presentDecisions({ config, reader, caller }, { count, bytes, items });
  };
  return activityOf(catalog).inTurn(() => store.read((reader) => list(reader, clock.now())));
}
