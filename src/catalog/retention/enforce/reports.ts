import { formatTime } from "../../../base/time.js";
import {
  type DecisionList,
  type DecisionRecord,
  REPORT_SECTIONS,
  type ReportSection,
  type RetentionReport,
} from "../../../format/api/retention.js";
import { reasonFor } from "../../../retention/decide.js";
import type { Decision } from "../../../retention/records.js";
import { type Caller, requireAdmin, requireRole } from "../../accounts/access.js";
import type { Catalog } from "../../catalog.js";
import type { OnDamaged } from "../../stores/damage.js";
import { HOLDS_NAMED, listHolders, presentHolds, type Viewer } from "../holds/holders.js";
import { type HoldRow, type ReportRow, reportScope, reports, type Tally } from "../tables.js";

/** How many decisions each section lists, in a reply and in the store. */
export const MAX_LISTED = 1000;
const MAX_STORED = 100;
const REPORTS_KEPT = 10;

type Heading = Omit<ReportRow, ReportSection>;

function sectionOf({ outcome, action }: Decision): ReportSection {
  if (outcome !== "act") return outcome;
  return action === "trash" || action === "purge" || action === "delete" ? "expired" : "notices";
}

export function tallyReport(heading: Heading, decisions: readonly Decision<HoldRow>[], listed = MAX_LISTED): ReportRow {
  const empty = REPORT_SECTIONS.map((section): [string, Tally] => [section, { count: 0, bytes: 0, items: [] }]);
  const report = { ...heading, ...Object.fromEntries(empty) } as ReportRow;
  for (const decision of decisions) {
    const tally = report[sectionOf(decision)];
    tally.bytes += decision.bytes;
    if (++tally.count <= listed) tally.items.push({ ...decision, holds: decision.holds.slice(0, HOLDS_NAMED) });
  }
  return report;
}

/** A run of the whole cluster also leaves a report in each workspace that it has something to say about. */
export async function storeReports({ store }: Catalog, heading: Heading, decisions: readonly Decision<HoldRow>[]) {
  const parts = new Map([[heading.workspace, [...decisions]]]);
  for (const decision of heading.workspace === null ? decisions : []) {
    if (!parts.get(decision.workspace)?.push(decision)) parts.set(decision.workspace, [decision]);
  }
  for (const [workspace, part] of parts) {
    const own = workspace === heading.workspace ? heading : { ...heading, workspace, postponed: 0, unreadable: 0 };
    await store.write(async (transaction) => {
      await transaction.put(reports, tallyReport(own, part, MAX_STORED));
      // One that can't be read goes too: it would hide the others, and the audit log has what its run did.
      const damaged: string[] = [];
      const onDamaged: OnDamaged = ({ id }) => id && damaged.push(id);
      const kept = await transaction.all(reports, { equal: [reportScope(workspace)], onDamaged });
      for (const id of [...damaged, ...kept.slice(0, -REPORTS_KEPT).map(reports.id)])
        await transaction.delete(reports, id);
    });
  }
}

export async function presentDecision(viewer: Viewer, decision: Decision<HoldRow>): Promise<DecisionRecord> {
  const { subject, uuid, workspace, name, version, bytes, action, rule } = decision;
  const holds = await presentHolds(viewer, decision.holds.slice(0, HOLDS_NAMED));
  const obstacle = holds.length > 0 ? listHolders(holds, decision.holds.length) : (decision.obstacle ?? null);
  const why = { action, rule, reason: reasonFor(decision), due_at: formatTime(decision.due_at) };
  return { subject, uuid, workspace, name, version, bytes, ...why, obstacle, holds };
}

export async function presentDecisions(viewer: Viewer, { count, bytes, items }: Tally): Promise<DecisionList> {
  const records: DecisionRecord[] = [];
  for (const decision of items) records.push(await presentDecision(viewer, decision));
  return { count, bytes, items: records };
}

export async function presentReport(viewer: Viewer, row: ReportRow): Promise<RetentionReport> {
  const { workspace, dry_run, waiting, postponed, unreadable = 0 } = row;
  const report = {
    workspace,
    dry_run,
    as_of: formatTime(row.as_of),
    waiting,
    postponed,
    unreadable,
  } as RetentionReport;
  for (const section of REPORT_SECTIONS) report[section] = await presentDecisions(viewer, row[section]);
  return report;
}

/** Newest first. */
export function listReports({ store, config }: Catalog, caller: Caller, workspace: string | undefined) {
  return store.read(async (reader) => {
    await (workspace === undefined ? requireAdmin(caller) : requireRole(reader, caller, workspace, "reader"));
    const records: RetentionReport[] = [];
    for (const row of await reader.all(reports, { equal: [reportScope(workspace)], reverse: true })) {
      records.push(await presentReport({ config, reader, caller }, row));
    }
    return records;
  });
}
