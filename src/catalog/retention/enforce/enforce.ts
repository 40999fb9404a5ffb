import { isDeepStrictEqual } from "node:util";
import { messageOf } from "../../../base/error.js";
import { formatTime } from "../../../base/time.js";
import { countKey } from "../../../retention/count.js";
import { decide, reasonFor } from "../../../retention/decide.js";
import { sourcesFirst } from "../../../retention/order.js";
import type { Decision, Family } from "../../../retention/records.js";
import { decideItem, decideRun } from "../../../retention/runs.js";
import type { Terms } from "../../../retention/terms.js";
import type { Catalog } from "../../catalog.js";
import { applyTrashChange, END_OF_TIME } from "../../collections/lifecycle.js";
import {
  auditCollection,
  type Change,
  deleteRecord,
  markVersion,
  saveCollection,
  versionsOf,
  withdrawNotice,
} from "../../collections/save.js";
import { reasonToWait } from "../../facts.js";
import type { Reader } from "../../stores/reader.js";
import { type CollectionRow, collections, isCurrent } from "../../tables.js";
import { eraseItem } from "../holds/bundles.js";
import { holdsOn } from "../holds/holders.js";
import { eraseRun, loadRun } from "../holds/runs.js";
import { tellOwners } from "../notices/notices.js";
import { departuresId, type HoldRow, items, runs } from "../tables.js";
import { termsOf } from "../terms.js";
import { withMemory } from "./read-ahead.js";
import { countDepartures, loadHolds, type Plan, type Rank } from "./survey.js";

/** Carries out a plan. Each step is decided again in the transaction that takes it, so a plan may be stale. */

const DECISIONS_PER_TRANSACTION = 25;

type Decided = Decision<HoldRow>;
/** Decisions that stand or fall in one transaction. */
type Step = Decided[];

export interface Enforced {
  readonly decisions: Decided[];
  /** Why it stopped short, or undefined. */
  readonly waiting: string | undefined;
}

export async function enforce(catalog: Catalog, plan: Plan, signal?: AbortSignal): Promise<Enforced> {
  const decisions = plan.decisions.filter(({ outcome }) => outcome !== "act");
  let waiting: string | undefined;
  for (const steps of batched(stepsOf(plan))) {
    // The time is read before the clock is vouched for, so that a jump in between can't be acted on.
    const now = catalog.clock.now();
    waiting ??= signal?.aborted ? "the catalog is stopping" : await reasonToWait(catalog, "unplaced");
    const results = waiting ? unacted(steps.flat(), "skipped", waiting) : await attempt(catalog, plan, steps, now);
    for (const decision of results) decisions.push(decision);
  }
  const failed = decisions.find(({ outcome }) => outcome === "failed");
  if (failed) catalog.troubles.note("expiring a record", `${failed.uuid}: ${failed.obstacle}`);
  else if (!waiting) catalog.troubles.clear("expiring a record");
  return { decisions, waiting };
}

const unacted = (planned: Decided[], outcome: "skipped" | "failed", obstacle: string): Decided[] =>
  planned.map((decision) => ({ ...decision, outcome, obstacle }));

/** Runs and items go first, and versions last, because their holders may be among those that go before them. */
function stepsOf({ decisions, holds }: Plan): Step[] {
  const acts = decisions.filter(({ outcome }) => outcome === "act");
  const whole = new Map(acts.filter(({ subject }) => subject === "collection").map((one) => [one.uuid, one]));
  const links = [...holds.values()]
    .flat()
    .filter(({ holder, collection }) => whole.has(holder ?? "") && whole.has(collection))
    .map(({ holder, collection }) => [holder as string, collection] as const);
  const versions: Step[] = [];
  for (const decision of acts.filter(({ subject }) => subject === "version")) {
    const last = versions.at(-1) ?? [];
    if (last[0]?.collection === decision.collection && last.length < DECISIONS_PER_TRANSACTION) last.push(decision);
    else versions.push([decision]);
  }
  return [
    ...acts.filter(({ action }) => action === "delete").map((decision) => [decision]),
    ...sourcesFirst([...whole.keys()], links).map((group) => group.map((uuid) => whole.get(uuid) as Decided)),
    ...versions,
  ];
}

function* batched(steps: Step[]): Generator<Step[]> {
  let [batch, size]: [Step[], number] = [[], 0];
  for (const step of steps) {
    batch.push(step);
    size += step.length;
    if (size < DECISIONS_PER_TRANSACTION) continue;
    yield batch;
    [batch, size] = [[], 0];
  }
  if (size > 0) yield batch;
}

/** After a failure the steps are taken one at a time, so that one record doesn't stop the rest. */
async function attempt(catalog: Catalog, plan: Plan, steps: Step[], now: number): Promise<Decided[]> {
  try {
    return await catalog.store.write((outer) =>
      withMemory(outer, async (transaction) => {
        await readAhead(transaction, steps.flat(), now);
        const results: Decided[] = [];
        for (const step of steps) results.push(...(await take({ catalog, transaction, now, actor: "" }, plan, step)));
        return results;
      }),
    );
  } catch (error) {
    const [step = []] = steps;
    const apart = steps.length > 1 ? steps : step[0]?.subject === "version" ? step.map((one) => [one]) : [];
    if (apart.length <= 1) {
      catalog.log.error({ uuid: step[0]?.uuid, error: messageOf(error) }, "retention failed for a record");
      return unacted(step, "failed", messageOf(error));
    }
    const results: Decided[] = [];
    for (const one of apart) results.push(...(await attempt(catalog, plan, [one], now)));
    return results;
  }
}

/** Waiting for each read in turn would be most of a run's time, and other writers wait meanwhile. */
async function readAhead(reader: Reader, planned: Decided[], now: number): Promise<void> {
  const uuids = new Set(planned.slice(0, 2 * DECISIONS_PER_TRANSACTION).map(({ collection }) => collection));
  const rows = (await reader.getMany(collections, [...uuids])).filter((row) => row !== undefined);
  // Every read must end before the transaction does. One that fails is made again, and fails its own step.
  await Promise.allSettled(rows.flatMap((row) => [holdsOn(reader, row.uuid, now), versionsOf(reader, row)]));
}

async function take(change: Change, plan: Plan, step: Step): Promise<Decided[]> {
  const [first] = step as [Decided];
  const fresh = await (first.action === "delete" ? deleteRunOrBundle(change, first) : expire(change, plan, step));
  return step.map(
    (planned) =>
      fresh.find(({ uuid }) => uuid === planned.uuid) ?? {
        ...planned,
        outcome: "skipped",
        obstacle: "it, its policy or its count changed during the run",
      },
  );
}

const byRule = (change: Change, { rule }: Decided): Change => ({ ...change, actor: `rule:${rule}` });

async function deleteRunOrBundle(change: Change, planned: Decided): Promise<Decided[]> {
  const { transaction, now } = change;
  const run = planned.subject === "run" ? await transaction.get(runs, planned.uuid) : undefined;
  const item = planned.subject === "item" ? await transaction.get(items, planned.uuid) : undefined;
  const decision = run ? decideRun(await loadRun(transaction, run, now), now) : item && decideItem(item, now);
  if (run && decision?.outcome === "act") await eraseRun(byRule(change, decision), run);
  if (item && decision) await eraseItem(byRule(change, decision), item);
  return decision ? [decision] : [];
}

/**
 * What is still certain of a collection's place among the others: counting again could take as long as the survey.
 * Each departure may be of a newer one, and any may have left it a place under `keep` or `max_bytes`.
 */
async function placeByNow(reader: Reader, row: CollectionRow, { policy }: Terms, rank: Rank | undefined) {
  if (rank?.key !== countKey(row, policy) || rank.policy.count_per !== policy.count_per) return { newer: 0 };
  const departed = (await countDepartures(reader, departuresId(row))) - rank.departures;
  const stands = departed === 0 && isDeepStrictEqual(rank.policy, policy);
  return { newer: rank.newer - departed, standing: stands ? rank.standing : undefined };
}

async function expire(change: Change, plan: Plan, step: Step): Promise<Decided[]> {
  const { catalog, transaction, now } = change;
  const { subject, workspace } = step[0] as Decided;
  const planned = new Map(step.map((decision) => [decision.uuid, decision]));
  const governed = new Map<Family<CollectionRow>, Terms>();
  for (const current of await transaction.getMany(collections, [...new Set(step.map((one) => one.collection))])) {
    // What has moved to another workspace is no longer this run's to expire.
    if (!current || current.owner_uuid !== (planned.get(current.uuid)?.workspace ?? workspace)) continue;
    const terms = await termsOf(catalog.config, transaction, current);
    const old = subject === "version" ? await versionsOf(transaction, current) : [];
    const place = await placeByNow(transaction, current, terms, plan.ranks.get(current.uuid));
    governed.set({ current, old, ...place }, terms);
  }
  const records = { families: [...governed.keys()], holds: await loadHolds(transaction, step, now) };
  const termsOfFamily = (family: Family) => governed.get(family as Family<CollectionRow>) as Terms;
  const decisions = decide(records, termsOfFamily, now).filter(({ uuid }) => planned.has(uuid));
  const acts = new Map(decisions.filter(({ outcome }) => outcome === "act").map((one) => [one.uuid, one]));
  const leaving = new Set(acts.keys());
  for (const [{ current, old }, terms] of governed) {
    for (const row of [current, ...old]) {
      const decision = acts.get(row.uuid);
      if (decision) await act({ ...byRule(change, decision), leaving }, row, decision, terms);
    }
  }
  return decisions;
}

async function act(change: Change, row: CollectionRow, decision: Decided, terms: Terms): Promise<void> {
  const { now } = change;
  const { action, due_at } = decision;
  const reason = reasonFor(decision);
  if (action === "purge") return deleteRecord({ ...change, reason }, row);
  if (action === "trash") {
    const dates = applyTrashChange(row, { is_trashed: true }, now, terms.trashLifetime);
    const trashed = await saveCollection({ ...change, reason }, row, { ...row, ...dates, modified_at: now });
    const date = dates.delete_at === END_OF_TIME ? null : dates.delete_at;
    if (!isCurrent(row)) await tellOwners(change, trashed, { kind: "trashed", reason, date });
    return;
  }
  if (action === "clear") {
    await withdrawNotice(change, row);
    return auditCollection(change, "notice_cleared", row, { reason });
  }
  const isReminder = action === "remind";
  const period = terms.policy.revisions?.notice ?? 0;
  const notice = { period, told_at: now, delivered: isReminder && row.notice?.delivered === true };
  await markVersion(change, row, { expire_at: due_at, notice });
  await tellOwners(change, row, { kind: isReminder ? "reminder" : "expiring", reason, date: due_at });
  if (!isReminder) await auditCollection(change, "notice", row, { reason, expire_at: formatTime(due_at) });
}
