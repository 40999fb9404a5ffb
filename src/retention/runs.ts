import type { Limit } from "../format/api/retention-policy.js";
import { type Decision, NEVER } from "./records.js";

/** The rules for runs, and for the items of bundles. */

export interface Run {
  readonly uuid: string;
  readonly workspace: string;
  readonly name: string;
  readonly created_at: number;
  readonly expire_at?: number;
  /** Whether a bundle other than a workflow's internal one holds one of its outputs. */
  readonly outputIsBundled: boolean;
  readonly workflow?: Run;
}

const isDue = ({ expire_at = NEVER }: Run, now: number) => expire_at <= now;

function whatRetains({ outputIsBundled, workflow }: Run, now: number): string | undefined {
  if (outputIsBundled) return "one of its outputs is in a bundle";
  if (workflow && (!isDue(workflow, now) || whatRetains(workflow, now))) return `its workflow ${workflow.uuid} stays`;
  return undefined;
}

const DELETION = { collection: "", version: null, bytes: 0, action: "delete", holds: [] } as const;

/** Undefined unless it is due. */
export function decideRun(run: Run, now: number): Decision<never> | undefined {
  if (!isDue(run, now)) return undefined;
  const { uuid, workspace, name, created_at, expire_at: due_at = now } = run;
  const obstacle = whatRetains(run, now);
  const why = { rule: "expiration_delay", cause: "expiration_delay", limit: due_at - created_at, due_at } as const;
  return { ...DELETION, ...why, subject: "run", uuid, workspace, name, obstacle, outcome: obstacle ? "held" : "act" };
}

export interface HistoryPeriods {
  readonly full_history_retention_period: Limit;
  readonly metadata_only_retention_period: Limit;
}

export interface ItemDates {
  readonly held_until: number | null;
  readonly erase_at: number | null;
}

/** Without the first period the hold never ends. Without the second the metadata stays for ever. */
export function itemDates(removedAt: number, periods: HistoryPeriods): ItemDates {
  const { full_history_retention_period: full, metadata_only_retention_period: metadataOnly } = periods;
  if (full === null) return { held_until: null, erase_at: null };
  return { held_until: removedAt + full, erase_at: metadataOnly === null ? null : removedAt + full + metadataOnly };
}

export function decideItem(
  { uuid, workspace, name, erase_at }: ItemDates & Pick<Run, "uuid" | "workspace" | "name">,
  now: number,
): Decision<never> | undefined {
  if (erase_at === null || now < erase_at) return undefined;
  const why = { rule: "bundle_history", due_at: erase_at } as const;
  return { ...DELETION, ...why, subject: "item", uuid, workspace, name, outcome: "act" };
}
