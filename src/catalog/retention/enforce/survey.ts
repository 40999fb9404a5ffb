import type { CategoryPolicy, Policy } from "../../../format/api/retention-policy.js";
import { Census, countKey, isIncomplete, newestFirst } from "../../../retention/count.js";
import { veto } from "../../../retention/holds.js";
import { isRanked } from "../../../retention/ranking.js";
import type { Decision, Family, Proposal, Standing } from "../../../retention/records.js";
import { propose } from "../../../retention/rules.js";
import { decideItem, decideRun, type Run } from "../../../retention/runs.js";
import { type Terms, termsFor } from "../../../retention/terms.js";
import type { Catalog } from "../../catalog.js";
import { isTrashed } from "../../collections/lifecycle.js";
import { versionsOf } from "../../collections/save.js";
import { type OnDamaged, passingOver } from "../../stores/damage.js";
import type { Reader } from "../../stores/reader.js";
import { type CollectionRow, collections, isCurrent } from "../../tables.js";
import { holdsOn } from "../holds/holders.js";
import { loadRun } from "../holds/runs.js";
import { Rankings, type Scope, wholeFamilies } from "../rankings.js";
import { departures, departuresId, type HoldRow, items, runs } from "../tables.js";
import { clusterPolicy } from "../terms.js";
import { oneAhead } from "./read-ahead.js";

/** Shows the rules one snapshot of a workspace or the cluster. It changes nothing. */

/** Of collections and versions, and again of runs and of items. The oldest are taken, and the rest wait a run. */
const MAX_PROPOSALS = 250_000;
const HOLD_READS_AT_ONCE = 32;
const COUNTING_RULES = ["max_count", "keep", "max_bytes"];

export interface Governed {
  readonly family: Family<CollectionRow>;
  readonly terms: Terms;
}

/** Every stored collection with its versions and its policy, newest first, a batch at a time. */
export async function* walkFamilies(
  catalog: Catalog,
  reader: Reader,
  scope: Scope,
  rankings = new Rankings(catalog, reader, scope),
): AsyncGenerator<Governed[]> {
  const { now, signal, onDamaged } = scope;
  const cluster = clusterPolicy(catalog.config);
  const census = new Census();
  const known = new Map<string, Policy | undefined>();
  for await (const rows of oneAhead(wholeFamilies(reader, scope))) {
    signal?.throwIfAborted();
    const old = new Map<string, CollectionRow[]>();
    for (const row of rows) {
      if (!isCurrent(row) && !old.get(row.current_version_uuid)?.push(row)) old.set(row.current_version_uuid, [row]);
    }
    const batch: Governed[] = [];
    for (const current of rows.filter(isCurrent).sort(newestFirst)) {
      const owner = current.owner_uuid;
      if (!known.has(owner)) {
        known.set(owner, await rankings.policyOf(owner).catch(passingOver(onDamaged)));
      }
      const policy = known.get(owner);
      if (!policy) continue;
      const terms = termsFor(cluster, policy, current.category);
      const newer = census.count(current, terms.policy, now);
      const standing = isRanked(terms.policy) ? await rankings.standingOf(current, terms) : undefined;
      batch.push({ family: { current, old: old.get(current.uuid) ?? [], newer, standing }, terms });
    }
    yield batch;
  }
}

/** Any version's collection, with its policy. */
export async function loadFamily(rankings: Rankings, row: CollectionRow): Promise<Governed> {
  const { reader, scope } = rankings;
  const current = isCurrent(row) ? row : ((await reader.get(collections, row.current_version_uuid)) as CollectionRow);
  const terms = await rankings.termsOf(current);
  const [old, newer] = [await versionsOf(reader, current), await countNewer(reader, current, terms, scope.now)];
  return { family: { current, old, newer, standing: await rankings.standingOf(current, terms) }, terms };
}

/** It stops at `max_count`, since more make no difference. */
async function countNewer(reader: Reader, row: CollectionRow, { policy }: Terms, now: number): Promise<number> {
  if (!policy.max_count) return 0;
  const key = countKey(row, policy);
  const counts = (other: CollectionRow) =>
    isCurrent(other) &&
    other.uuid !== row.uuid &&
    (isIncomplete(row) || !isIncomplete(other)) &&
    !isTrashed(other, now) &&
    countKey(other, policy) === key;
  const since = { index: "owner_created_at", equal: [row.owner_uuid], from: row.created_at } as const;
  let newer = 0;
  for await (const batch of reader.batches(collections, since)) {
    newer += batch.filter((other) => counts(other) && newestFirst(other, row) < 0).length;
    if (newer >= policy.max_count) break;
  }
  return newer;
}

/** `onDamaged` gives what to do if the holds of a collection can't all be read. */
export async function loadHolds(
  reader: Reader,
  proposals: readonly Pick<Proposal, "collection">[],
  now: number,
  onDamaged?: (collection: string) => OnDamaged,
) {
  const found = new Map<string, HoldRow[]>();
  const uuids = [...new Set(proposals.map(({ collection }) => collection))];
  for (let at = 0; at < uuids.length; at += HOLD_READS_AT_ONCE) {
    const reads = uuids.slice(at, at + HOLD_READS_AT_ONCE).map(async (uuid) => {
      const rows = await holdsOn(reader, uuid, now).catch(passingOver(onDamaged?.(uuid)));
      if (rows?.length) found.set(uuid, rows);
    });
    await Promise.all(reads);
  }
  return found;
}

/** A collection's place in a count, and the state of that count when it was taken. */
export interface Rank {
  readonly newer: number;
  readonly standing: Standing | undefined;
  readonly departures: number;
  /** A change to the collection, or to the policy, may have put it in another count. */
  readonly key: string;
  readonly policy: CategoryPolicy;
}

export interface Plan {
  /** Runs, then items, then collections and versions, oldest first. */
  readonly decisions: Decision<HoldRow>[];
  readonly holds: ReadonlyMap<string, HoldRow[]>;
  /** Of the collections that are over a `max_count`, or have no place under `keep` or `max_bytes`. */
  readonly ranks: ReadonlyMap<string, Rank>;
  readonly postponed: number;
}

export async function countDepartures(reader: Reader, id: string): Promise<number> {
  return (await reader.get(departures, id))?.count ?? 0;
}

export async function survey(catalog: Catalog, reader: Reader, scope: Scope): Promise<Plan> {
  const { now } = scope;
  const proposals: Proposal[] = [];
  const ranks = new Map<string, Rank>();
  const departed = new Map<string, number>();
  let postponed = 0;
  const trim = () => {
    const newest = proposals.splice(0, Math.max(0, proposals.length - MAX_PROPOSALS));
    for (const { uuid } of newest) ranks.delete(uuid);
    postponed += newest.length;
  };
  for await (const batch of walkFamilies(catalog, reader, scope)) {
    for (const { family, terms } of batch) {
      const proposed = propose(family, terms, now);
      if (proposed[0] && COUNTING_RULES.includes(proposed[0].rule)) {
        const { newer, standing, current } = family;
        const id = departuresId(current);
        const count = departed.get(id) ?? (await countDepartures(reader, id).catch(passingOver(scope.onDamaged)));
        if (count === undefined) continue;
        departed.set(id, count);
        const { policy } = terms;
        ranks.set(current.uuid, { newer, standing, departures: count, key: countKey(current, policy), policy });
      }
      for (const proposal of proposed) proposals.push(proposal);
    }
    if (proposals.length > 1.25 * MAX_PROPOSALS) trim();
  }
  trim();
  const { decisions, deletedBundles } = await surveyRuns(reader, scope);
  const { holds, decided } = await vetoProposals(reader, scope, proposals.reverse(), deletedBundles);
  const erased = await surveyItems(reader, scope, deletedBundles);
  return { decisions: [...decisions, ...erased, ...decided], holds, ranks, postponed };
}

/** What a damaged record may hold is never shown to `veto`. So it is not among what leaves, and its own links hold. */
async function vetoProposals(reader: Reader, scope: Scope, proposals: Proposal[], deletedBundles: Set<string>) {
  const { now, onDamaged } = scope;
  const doubtful = new Set<string>();
  const doubt =
    (collection: string): OnDamaged =>
    (row) => {
      doubtful.add(collection);
      onDamaged?.(row);
    };
  const holds = await loadHolds(reader, proposals, now, onDamaged && doubt);
  const obstacle = "a record that may hold it can't be read";
  const failed = proposals
    .filter(({ collection }) => doubtful.has(collection))
    .map((proposal): Decision<HoldRow> => ({ ...proposal, outcome: "failed", obstacle, holds: [] }));
  const certain = proposals.filter(({ collection }) => !doubtful.has(collection));
  return { holds, decided: [...veto(certain, holds, now, deletedBundles), ...failed] };
}

async function surveyRuns(reader: Reader, { workspace, now, signal, onDamaged }: Scope) {
  const decisions: Decision<never>[] = [];
  const deletedBundles = new Set<string>();
  const workflows = new Map<string, Run>();
  let deleted = 0;
  for await (const row of reader.scan(runs, { index: "expire_at", before: now + 1, onDamaged })) {
    signal?.throwIfAborted();
    const inScope = workspace === undefined || row.workspace === workspace;
    const run = inScope ? await loadRun(reader, row, now, workflows).catch(passingOver(onDamaged)) : undefined;
    const decision = run && decideRun(run, now);
    if (decision?.outcome === "held" && decisions.length < MAX_PROPOSALS) decisions.push(decision);
    if (decision?.outcome !== "act") continue;
    decisions.push(decision);
    if (row.internal_bundle_uuid) deletedBundles.add(row.internal_bundle_uuid);
    if (++deleted === MAX_PROPOSALS) break;
  }
  return { decisions, deletedBundles };
}

async function surveyItems(reader: Reader, { workspace, now, onDamaged }: Scope, deletedBundles: ReadonlySet<string>) {
  const decisions: Decision<never>[] = [];
  for await (const row of reader.scan(items, { index: "erase_at", before: now + 1, onDamaged })) {
    if (deletedBundles.has(row.bundle_uuid) || (workspace !== undefined && row.workspace !== workspace)) continue;
    const decision = decideItem(row, now);
    if (decision && decisions.push(decision) === MAX_PROPOSALS) break;
  }
  return decisions;
}
