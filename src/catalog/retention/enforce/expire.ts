import type { RetentionReport } from "../../../format/api/retention.js";
import type { Policy } from "../../../format/api/retention-policy.js";
import { nextRun } from "../../../service/periodic.js";
import { type Caller, requireAdmin, requireRole } from "../../accounts/access.js";
import { recordAudit } from "../../audit.js";
import type { Catalog } from "../../catalog.js";
import { reasonToWait } from "../../facts.js";
import { lastJobStart } from "../../jobs.js";
import { vouchForCatalog } from "../../recovery/check.js";
import type { OnDamaged } from "../../stores/damage.js";
import { collections } from "../../tables.js";
import type { Scope } from "../rankings.js";
import { departures, holds, items, policies, type ReportRow, runs } from "../tables.js";
import { noteClusterPolicy } from "../terms.js";
import { activityOf } from "./activity.js";
import { enforce } from "./enforce.js";
import { presentReport, storeReports, tallyReport } from "./reports.js";
import { survey } from "./survey.js";

/** A retention run, and its preview. Both act on the same survey. */

export const RETENTION_JOB = "retention";
const HOLDS_PER_TRANSACTION = 200;
const MAX_DAMAGED_LOGGED = 100;

export async function nextRetentionRun(catalog: Catalog): Promise<number> {
  const [last, now] = [await lastJobStart(catalog, RETENTION_JOB), catalog.clock.now()];
  return Math.max(now, nextRun(last, catalog.config.Keepsweep.Retention.Interval, now));
}

/** Counts each damaged record once, and logs the first few. */
function damageLog({ log }: Catalog) {
  const seen = new Set<string>();
  const onDamaged: OnDamaged = ({ table, id }) => {
    if (seen.size < seen.add(`${table} ${id}`).size && seen.size <= MAX_DAMAGED_LOGGED) {
      log.error({ table, id }, "retention can't read a record, and keeps it and whatever it may hold");
    }
  };
  return { seen, onDamaged };
}

export function previewRetention(catalog: Catalog, scope: Scope): Promise<ReportRow> {
  return activityOf(catalog).inTurn(async () => {
    const waiting = (await reasonToWait(catalog, "unplaced")) ?? null;
    const { seen, onDamaged } = damageLog(catalog);
    const { decisions, postponed } = await catalog.store.read((reader) =>
      survey(catalog, reader, { ...scope, onDamaged }),
    );
    const heading = { workspace: scope.workspace ?? null, dry_run: true, as_of: scope.now, waiting, postponed };
    return tallyReport({ ...heading, unreadable: seen.size }, decisions);
  });
}

/** Runs may overlap, in this process or in others: each acts only on what is still due in its own transaction. */
export function runRetention(catalog: Catalog, given: Pick<Scope, "workspace" | "signal"> = {}): Promise<ReportRow> {
  const activity = activityOf(catalog);
  const run = async () => {
    const { seen, onDamaged } = damageLog(catalog);
    const scope = { ...given, now: catalog.clock.now(), onDamaged };
    const heading = { workspace: scope.workspace ?? null, dry_run: false, as_of: scope.now, postponed: 0 };
    const reason = await reasonToWait(catalog, "unplaced");
    if (reason) return tallyReport({ ...heading, waiting: reason }, []);
    await noteClusterPolicy(catalog);
    const plan = await catalog.store.read((reader) => survey(catalog, reader, scope));
    if (plan.decisions.some(({ outcome }) => outcome === "act")) {
      await vouchForCatalog(catalog, [collections, policies, departures, items, runs]);
    }
    const { decisions, waiting = null } = await enforce(catalog, plan, scope.signal);
    if (!waiting) await forgetEndedHolds(catalog, scope);
    const finished = { ...heading, waiting, postponed: plan.postponed, unreadable: seen.size };
    await storeReports(catalog, finished, decisions);
    return tallyReport(finished, decisions);
  };
  return activity.inTurn(() => activity.running(run));
}

async function forgetEndedHolds({ store }: Catalog, { now, onDamaged }: Scope): Promise<void> {
  for (let count = HOLDS_PER_TRANSACTION; count === HOLDS_PER_TRANSACTION; ) {
    count = await store.write(async (transaction) => {
      const ended = await transaction.all(holds, {
        index: "until",
        before: now + 1,
        limit: HOLDS_PER_TRANSACTION,
        onDamaged,
      });
      for (const { id } of ended) await transaction.delete(holds, id);
      return ended.length;
    });
  }
}

export interface ExpireRequest {
  readonly workspace?: string;
  readonly dry_run?: boolean;
  /** For a dry run: a policy to try, and the time to decide for. */
  readonly policy?: Policy;
  readonly at?: number;
}

/** Any member may preview, a manager may run a workspace, and an administrator the cluster. */
export async function expireOnDemand(
  catalog: Catalog,
  caller: Caller,
  request: ExpireRequest,
): Promise<RetentionReport> {
  const { store, config, clock } = catalog;
  const { workspace, dry_run, policy } = request;
  if (workspace === undefined) requireAdmin(caller);
  else await store.read((reader) => requireRole(reader, caller, workspace, dry_run ? "reader" : "manager"));
  if (!dry_run) {
    const entry = { action: "retention.run", actor: caller.user.uuid, target: workspace ?? config.ClusterID };
    await store.write((transaction) =>
      recordAudit(catalog, transaction, { ...entry, workspace: workspace ?? null, details: {} }),
    );
  }
  const now = Math.max(clock.now(), request.at ?? 0);
  const row = await (dry_run
    ? previewRetention(catalog, { workspace, policy, now })
    : runRetention(catalog, { workspace }));
  return store.read((reader) => presentReport({ config, reader, caller }, row));
}
