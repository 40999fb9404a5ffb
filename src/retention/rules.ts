import type { RetentionAction, Rule } from "../format/api/retention.js";
import type { Limit, RevisionPolicy } from "../format/api/retention-policy.js";
import {
  type Cause,
  type Family,
  inTrash,
  madeAt,
  NEVER,
  type Notice,
  type Proposal,
  productionVersion,
  storedAt,
  type Version,
} from "./records.js";
import type { Terms } from "./terms.js";

/** The rules. They propose, and know nothing of holds. */

interface Due {
  readonly cause: Cause;
  readonly limit: number;
  readonly due_at: number;
}

const after = (start: number, cause: Cause, limit: Limit | undefined): Due | undefined =>
  limit ? { cause, limit, due_at: start + limit } : undefined;

/** Untrash wins: what a person has restored is due no sooner than they were told. */
const spared = (version: Version, due: Due | undefined): Due | undefined =>
  due && { ...due, due_at: Math.max(due.due_at, version.spared_until ?? 0) };

/** Any one limit expires a collection. */
function collectionDue({ current, newer, standing }: Family, { policy }: Terms, now: number): Due | undefined {
  const { created_at, expire_at } = current;
  const { max_age, max_count, max_bytes } = policy;
  const limits: (Due | undefined)[] = [
    after(created_at, "expiration_delay", expire_at && expire_at - created_at),
    after(storedAt(current), "max_age", max_age),
    max_count && newer >= max_count ? { cause: "max_count", limit: max_count, due_at: now } : undefined,
    standing?.surplus && {
      cause: standing.surplus,
      limit: standing.surplus === "keep" ? 0 : (max_bytes ?? 0),
      due_at: now,
    },
  ];
  const first = limits.reduce((a, b) => ((b?.due_at ?? NEVER) < (a?.due_at ?? NEVER) ? b : a));
  return spared(current, first);
}

/** When an old version meets the criteria for a notice. The production version never does. */
function unusedSince(family: Family, version: Version, revisions: RevisionPolicy): Due | undefined {
  const production = productionVersion(family);
  if (version.version === production) return undefined;
  const limits = (version.version > production && revisions.newer_than_production) || revisions;
  const due =
    version.last_used_at === undefined
      ? after(madeAt(version), "never_used", limits.never_used)
      : after(version.last_used_at, "unused", limits.unused);
  return spared(version, due);
}

/** The date in force, or the one that a run sets: a whole notice ahead, also when the policy's notice has changed. */
function noticeDate({ notice, expire_at }: Version, revisions: RevisionPolicy, due: Due, now: number): number {
  const stands = due.due_at <= now && notice?.period === revisions.notice && expire_at !== undefined;
  return stands ? expire_at : Math.max(due.due_at, now) + revisions.notice;
}

function versionProspect(family: Family, version: Version, terms: Terms, now: number): Proposal | undefined {
  const { revisions, noncurrent_age } = terms.policy;
  if (revisions) {
    const due = unusedSince(family, version, revisions);
    const dated = due && { ...due, due_at: noticeDate(version, revisions, due, now) };
    return dated && proposal(family, version, "trash", "revisions", dated);
  }
  if (version.version === productionVersion(family)) return undefined;
  const start = Math.max(version.superseded_at ?? NEVER, version.exposed_at ?? 0, terms.purgesFrom ?? 0);
  const due = spared(version, after(start, "noncurrent_age", noncurrent_age));
  return due && proposal(family, version, "purge", "noncurrent_age", due);
}

/** What the rules will do to one version, or to the collection, and when, if nothing changes. */
export function prospectOf(family: Family, version: Version, terms: Terms, now: number): Proposal | undefined {
  if (inTrash(family.current, now) || inTrash(version, now)) return undefined;
  if (version.uuid !== family.current.uuid) return versionProspect(family, version, terms, now);
  const due = collectionDue(family, terms, now);
  return due && proposal(family, version, "trash", due.cause as Rule, due);
}

/** What a run at `now` should do to a collection and its versions. */
export function propose(family: Family, terms: Terms, now: number): Proposal[] {
  const proposals: Proposal[] = [];
  if (inTrash(family.current, now)) return proposals;
  const whole = prospectOf(family, family.current, terms, now);
  if (whole && whole.due_at <= now) proposals.push(whole);
  for (const version of family.old) {
    const step = inTrash(version, now) ? undefined : versionStep(family, version, terms, now);
    if (step) proposals.push(step);
  }
  return proposals;
}

function versionStep(family: Family, version: Version, terms: Terms, now: number): Proposal | undefined {
  const { revisions } = terms.policy;
  const { notice } = version;
  const prospect = versionProspect(family, version, terms, now);
  const meetsCriteria = revisions && (unusedSince(family, version, revisions)?.due_at ?? NEVER) <= now;
  if (!prospect || !meetsCriteria) {
    if (prospect && prospect.due_at <= now) return prospect;
    return notice && proposal(family, version, "clear", "revisions", { due_at: now });
  }
  if (notice?.period !== revisions.notice) return { ...prospect, action: "notify" };
  if (prospect.due_at <= now) {
    const waits = terms.deliversNotices && !notice.delivered;
    return waits ? { ...prospect, obstacle: "its notice has not been delivered" } : prospect;
  }
  return notice.told_at + (revisions.remind_every ?? NEVER) <= now ? { ...prospect, action: "remind" } : undefined;
}

/** A notice that first arrives with less than half of its period left would be no notice, so the period starts again. */
export function dateOnDelivery(expireAt: number, { period, delivered }: Notice, now: number): number {
  return delivered || expireAt - now >= period / 2 ? expireAt : now + period;
}

function proposal(
  { current }: Family,
  version: Version,
  action: RetentionAction,
  rule: Rule,
  { cause, limit, due_at }: Partial<Due> & Pick<Due, "due_at">,
): Proposal {
  const isWhole = version.uuid === current.uuid;
  return {
    subject: isWhole ? "collection" : "version",
    uuid: version.uuid,
    collection: current.uuid,
    workspace: current.owner_uuid,
    name: version.name,
    version: isWhole ? null : version.version,
    bytes: version.file_size_total,
    action,
    rule,
    cause,
    limit,
    due_at,
    dated: version.notice !== undefined,
  };
}
