import { formatBytes, formatCount } from "../../src/base/bytes.js";
import { KeepsweepError } from "../../src/base/error.js";
import type { Receipt, ReclaimedRecord } from "../../src/format/api/reclaim.js";
import { ask } from "./ask.js";
import type { ClientFlags } from "./connect.js";
import { remark, table } from "./output.js";

/** What `reclaim` and `erase` share. */

const RECORDS_SHOWN = 20;

export interface RemovalFlags extends ClientFlags {
  readonly dryRun?: boolean;
  readonly yes?: boolean;
}

export function* recordLines(records: readonly ReclaimedRecord[]): Generator<string> {
  const kinds = { collection: "collection", version: "old version", released: "released manifest" };
  const rows = records
    .slice(0, RECORDS_SHOWN)
    .map(({ uuid, kind, version, name }) => ["", uuid, kinds[kind], `v${version}`, name]);
  yield* table(rows);
  if (records.length > RECORDS_SHOWN) yield `  and ${records.length - RECORDS_SHOWN} more`;
}

export function* receiptLines({ verified, pending, kept }: Receipt): Generator<string> {
  for (const { volume, files, bytes } of verified) {
    yield `Verified gone from ${volume}: removed ${formatCount(files, "file")}, ${formatBytes(bytes)}.`;
  }
  for (const { volume, reason } of pending) yield `Pending on ${volume}, and finishes by itself: ${reason}`;
  for (const { volume, reason } of kept) yield `Left on ${volume}: ${reason}`;
}

/** Shows the plan, and returns only once the person has typed the word or given --yes. */
export async function confirm(flags: RemovalFlags, word: string, plan: Iterable<string>, waiting: string | null) {
  if (waiting) throw new KeepsweepError("invalid", `nothing is removed now, because ${waiting}`);
  for (const line of plan) remark(line);
  if (flags.yes) return;
  if (!process.stdin.isTTY)
    throw new KeepsweepError("invalid", "nothing was removed: add --yes to go ahead, or run this on a terminal");
  if ((await ask(`Type ${word} to go ahead: `)) !== word) throw new KeepsweepError("invalid", "nothing was removed");
}
