import { KeepsweepError, quote } from "../../../base/error.js";
import type { Role } from "../../../format/api/records.js";
import { type Caller, requireRole, roleIn } from "../../accounts/access.js";
import { recordAudit } from "../../audit.js";
import type { Change } from "../../collections/save.js";
import type { Reader } from "../../stores/reader.js";
import type { Table } from "../../stores/table.js";

/** Finding, listing and auditing the rows that belong to a workspace: bundles and runs. */

interface Owned {
  readonly uuid: string;
  readonly workspace: string;
  readonly name: string;
}

/** What the caller may not read doesn't exist. */
export async function findOwned<Row extends Owned>(
  reader: Reader,
  caller: Caller,
  table: Table<Row>,
  noun: string,
  uuid: string,
  role: Role,
): Promise<Row> {
  const row = await reader.get(table, uuid);
  if (!row || !(await roleIn(reader, caller, row.workspace))) {
    throw new KeepsweepError("not_found", `you have no ${noun} ${quote(uuid)}: see \`keepsweep ${noun} list\``);
  }
  await requireRole(reader, caller, row.workspace, role);
  return row;
}

export function auditOwned({ catalog, transaction, actor }: Change, action: string, row: Owned, more: object = {}) {
  const details = { name: row.name, ...more };
  return recordAudit(catalog, transaction, { action, actor, target: row.uuid, workspace: row.workspace, details });
}

/** Pages are in order of UUID. */
export interface PageQuery {
  /** The last UUID of the page before. */
  readonly after?: string;
  readonly limit: number;
}

export const pageAfter = ({ after, limit }: PageQuery) => ({ from: after && `${after}\u{10ffff}`, limit });
