import { KeepsweepError, quote } from "../base/error.js";
import { formatTime } from "../base/time.js";
import type { Config } from "../config/config.js";
import type { AuditRecord } from "../format/api/records.js";
import { isUuid, UUID_TYPE } from "../format/api/uuid.js";
import { type Caller, findUser, readableWorkspaces, requireRole } from "./accounts/access.js";
import { userName, workspaceName } from "./accounts/names.js";
import type { Catalog } from "./catalog.js";
import { readFact, writeFact } from "./facts.js";
import type { Reader } from "./stores/reader.js";
import { type Query, sortable } from "./stores/table.js";
import type { Transaction } from "./stores/transaction.js";
import { type AuditRow, audit } from "./tables.js";

export type AuditEntry = Omit<AuditRow, "id" | "at">;

/** The record is committed with the change that it describes, or not at all. */
export async function recordAudit({ clock }: Catalog, transaction: Transaction, entry: AuditEntry): Promise<void> {
  let sequence = (await readFact(transaction, "audit_sequence")) + 1;
  // A counter that was lost must not have records written over.
  if (await transaction.get(audit, sortable(sequence))) {
    sequence = Number((await transaction.first(audit, { reverse: true }))?.id) + 1;
  }
  await writeFact(transaction, "audit_sequence", sequence);
  await transaction.put(audit, { id: sortable(sequence), at: clock.now(), ...entry });
}

/** For what concerns the cluster rather than a workspace. Only administrators can read these. */
export function auditOrder(
  catalog: Catalog,
  transaction: Transaction,
  caller: Caller,
  action: string,
  target: string,
  details = {},
) {
  return recordAudit(catalog, transaction, { action, actor: caller.user.uuid, target, workspace: null, details });
}

export interface AuditQuery {
  readonly workspace?: string;
  readonly target?: string;
  /** A user's name or UUID, or `rule:NAME`. */
  readonly actor?: string;
  /** An action, or the part before its dot. */
  readonly action?: string;
  readonly since?: number;
  readonly until?: number;
  /** The id of the last record of the page before. */
  readonly before?: string;
  readonly limit: number;
}

/** Newest first. Administrators see everything, and others the records of their workspaces. */
export function listAudit({ store, config }: Catalog, caller: Caller, query: AuditQuery): Promise<AuditRecord[]> {
  const { workspace, target, action, since = 0, until = Number.POSITIVE_INFINITY, before, limit } = query;
  return store.read(async (reader) => {
    if (workspace !== undefined) await requireRole(reader, caller, workspace, "reader");
    const scope = workspace === undefined ? await readableWorkspaces(reader, caller) : [workspace];
    const actor = await actorNamed(config, reader, query.actor);
    const matches = (row: AuditRow) =>
      (!scope || scope.includes(row.workspace ?? "")) &&
      (actor === undefined || row.actor === actor) &&
      (action === undefined || row.action === action || row.action.startsWith(`${action}.`)) &&
      row.at >= since &&
      row.at < until;
    const byWorkspace = scope?.map((uuid) => ({ index: "workspace" as const, equal: [uuid] })) ?? [{}];
    const sources: Query<"target" | "workspace">[] =
      target === undefined ? byWorkspace : [{ index: "target", equal: [target] }];
    const found: AuditRow[] = [];
    for (const source of sources) {
      const full = found.length + limit;
      for await (const row of reader.scan(audit, { ...source, before, reverse: true })) {
        if (matches(row) && found.push(row) === full) break;
      }
    }
    found.sort((a, b) => Number(b.id) - Number(a.id));
    return withNames(reader, found.slice(0, limit));
  });
}

async function actorNamed(config: Config, reader: Reader, given: string | undefined): Promise<string | undefined> {
  if (given === undefined || given.startsWith("rule:") || isUuid(given)) return given;
  const user = await findUser(config, reader, given);
  if (user) return user.uuid;
  throw new KeepsweepError(
    "not_found",
    `there is no user ${quote(given)}: give a user's name, or a rule such as rule:max_age`,
  );
}

async function withNames(reader: Reader, rows: readonly AuditRow[]): Promise<AuditRecord[]> {
  const people = new Map<string, string>();
  const places = new Map<string | null, string>();
  for (const { actor, target, workspace } of rows) {
    for (const uuid of isUuid(target, UUID_TYPE.user) ? [actor, target] : [actor]) {
      if (!people.has(uuid)) people.set(uuid, await userName(reader, uuid));
    }
    if (workspace !== null && !places.has(workspace)) places.set(workspace, await workspaceName(reader, workspace));
  }
  return rows.map((row) => {
    const { at, actor, target, workspace, details } = row;
    const present = target === workspace ? places.get(target) : people.get(target);
    return {
      ...row,
      at: formatTime(at),
      actor_name: people.get(actor) ?? actor,
      target_name: (typeof details.name === "string" && details.name) || (present ?? null),
      workspace_name: places.get(workspace) ?? null,
    };
  });
}
