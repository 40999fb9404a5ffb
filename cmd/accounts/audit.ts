import { pipeline } from "node:stream/promises";
import { type Command, InvalidArgumentError, Option } from "commander";
import { quote } from "../../src/base/error.js";
import { collect } from "../../src/base/pacing.js";
import type { AuditFilter, Keepsweep } from "../../src/client/index.js";
import { AUDIT_FORMATS, type AuditFormat, exportAudit } from "../../src/format/api/audit-export.js";
import type { AuditRecord } from "../../src/format/api/records.js";
import { withClient } from "../cli/client.js";
import { type ClientFlags, defineClient } from "../cli/connect.js";
import { remark, report, shortTime, table } from "../cli/output.js";
import { asTime, workspaceOf, workspaceOption } from "../cli/retention.js";
import { borrowStandardOutput } from "../cli/stdout.js";

const DEFAULT_LIMIT = 100;

interface Flags extends ClientFlags, AuditFilter {
  readonly limit?: number;
  readonly export?: AuditFormat;
}

export function register(program: Command): void {
  const example = "keepsweep audit --action collection.trash --since 2030-01-01 --export csv > trashed.csv";
  defineClient(program, "audit", "Show who or which rule did what, newest first.", example)
    .addOption(workspaceOption("all that you can read"))
    .option("--target <uuid>", "only what was done to this")
    .option("--actor <actor>", "only what this user did, or a rule such as rule:max_age")
    .option("--action <action>", "only this action, such as policy.set, or this kind, such as collection")
    .option("--since <time>", "from this time", asTime)
    .option("--until <time>", "before this time", asTime)
    .option("--limit <count>", `at most this many (default: ${DEFAULT_LIMIT}, or all in an export)`, parseLimit)
    .addOption(new Option("--export <format>", "write CSV or JSON lines").choices(AUDIT_FORMATS).conflicts("json"))
    .action((flags: Flags) => withClient(flags, (client) => run(client, flags)));
}

async function run(client: Keepsweep, flags: Flags): Promise<void> {
  const {
    target,
    actor,
    action,
    since,
    until,
    limit = flags.export ? Number.POSITIVE_INFINITY : DEFAULT_LIMIT,
  } = flags;
  const workspace = flags.workspace === undefined ? undefined : await workspaceOf(client, flags);
  const records = newest(limit, client.retention.audit({ workspace, target, actor, action, since, until }));
  if (flags.export) return pipeline(exportAudit(records, flags.export), borrowStandardOutput());
  const row = ({ at, action, actor_name, workspace_name, target, target_name, details }: AuditRecord) => [
    ...[shortTime(at), action, actor_name, workspace_name ?? "-"],
    target_name ? `${quote(target_name)} (${target})` : target,
    JSON.stringify(details),
  ];
  report(flags, await collect(records), (all) =>
    table([["TIME", "ACTION", "ACTOR", "WORKSPACE", "TARGET", "DETAILS"], ...all.map(row)]),
  );
}

async function* newest(limit: number, records: AsyncIterable<AuditRecord>): AsyncGenerator<AuditRecord> {
  let count = 0;
  for await (const record of records) {
    if (count++ === limit) return remark(`These are the newest ${limit}: raise --limit for more.`);
    yield record;
  }
}

function parseLimit(text: string): number {
  if (/^[1-9]\d*$/.test(text.trim())) return Number(text);
  throw new InvalidArgumentError("it must be a whole number above 0");
}
