import { type Command, Option } from "commander";
import { formatBytes, formatCount } from "../../src/base/bytes.js";
import { hasCode, messageOf } from "../../src/base/error.js";
import { formatDuration, formatTime, parseDuration, parseTime } from "../../src/base/time.js";
import { collectionId } from "../../src/client/api/collections.js";
import type { CollectionRecord, Keepsweep } from "../../src/client/index.js";
import {
  type DecisionList,
  type DecisionRecord,
  type RetentionReport,
  unreadableNote,
} from "../../src/format/api/retention.js";
import { type ClientFlags, defineClient } from "./connect.js";
import { parsedBy } from "./define.js";
import { remark, shortTime, table } from "./output.js";

/** What retention's commands share. */

const LINES_PER_SECTION = 50;

export interface WorkspaceFlags extends ClientFlags {
  readonly workspace?: string;
}

export const workspaceOption = (otherwise = "your home") =>
  new Option("--workspace <workspace>", `a workspace's name or UUID (default: ${otherwise})`);

export async function workspaceOf({ workspaces }: Keepsweep, { workspace }: WorkspaceFlags): Promise<string> {
  return workspace === undefined ? workspaces.home() : (await workspaces.find(workspace)).uuid;
}

export const asCollection = parsedBy(collectionId);
export const asDuration = parsedBy((text) => formatDuration(parseDuration(text)));
export const asTime = parsedBy((text) => formatTime(parseTime(text)));

/** A command whose first argument is a collection or one of its versions. */
export function defineForCollection(program: Command, name: string, description: string, exampleFlags = ""): Command {
  const example = `keepsweep ${name} zzzzz-4zz18-0123456789abcde ${exampleFlags}`.trimEnd();
  const id = "the UUID of a collection or of an old version";
  return defineClient(program, name, description, example).argument("<id>", id, asCollection);
}

/** Gives each of these records' cell in a column of expiries. A server that knows no rules leaves the record's own dates. */
export async function expiryCells({ retention }: Keepsweep, records: readonly CollectionRecord[]) {
  const known = await retention.expiries(records.map(({ uuid }) => uuid)).catch((error) => {
    if (!hasCode(error, "not_found")) remark(`EXPIRES leaves the rules out: ${messageOf(error)}`);
    return [];
  });
  const byUuid = new Map(known.map((expiry) => [expiry.uuid, expiry]));
  return ({ uuid, trash_at, expire_at }: CollectionRecord): string => {
    const expiry = byUuid.get(uuid);
    if (!expiry) return shortTime([trash_at, expire_at].filter(Boolean).sort()[0]);
    if (expiry.expected_at) return `about ${shortTime(expiry.expected_at)}`;
    return shortTime(expiry.due_at) + (expiry.held ? " (held)" : "");
  };
}

export const amountOf = ({ count, bytes }: DecisionList) => `${formatCount(count, "record")}, ${formatBytes(bytes)}`;

export function* decisionLines({ count, items }: DecisionList): Generator<string> {
  const shown = items.slice(0, LINES_PER_SECTION);
  const row = ({ action, uuid, name, version, due_at, reason, obstacle }: DecisionRecord) => [
    `  ${action}`,
    uuid,
    shortTime(due_at),
    JSON.stringify(name) + (version === null ? "" : ` version ${version}`),
    obstacle ? `${reason}; but: ${obstacle}` : reason,
  ];
  yield* table(shown.map(row));
  if (count > shown.length) yield `  and ${count - shown.length} more`;
}

export function* reportLines(report: RetentionReport, expiredHeading: string): Generator<string> {
  yield `${expiredHeading}: ${report.expired.count === 0 ? "nothing" : amountOf(report.expired)}`;
  yield* decisionLines(report.expired);
  const others = { Notices: report.notices, Held: report.held, Skipped: report.skipped, Failed: report.failed };
  for (const [heading, list] of Object.entries(others).filter(([, { count }]) => count > 0)) {
    yield `${heading}: ${amountOf(list)}`;
    yield* decisionLines(list);
  }
  if (report.postponed > 0) yield `Left for the run after: ${formatCount(report.postponed, "record")}`;
  if (report.unreadable > 0) yield unreadableNote(report);
  if (report.waiting) yield `Runs are waiting, because ${report.waiting}`;
}
