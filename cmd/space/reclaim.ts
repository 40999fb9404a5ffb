import type { Command } from "commander";
import { formatBytes, formatCount, parseBytes } from "../../src/base/bytes.js";
import { KeepsweepError } from "../../src/base/error.js";
import type { Receipt, Reclaimed } from "../../src/format/api/reclaim.js";
import { withClient } from "../cli/client.js";
import { defineClient } from "../cli/connect.js";
import { parsedBy } from "../cli/define.js";
import { report } from "../cli/output.js";
import { confirm, type RemovalFlags, receiptLines, recordLines } from "../cli/removal.js";

interface Flags extends RemovalFlags {
  readonly workspace?: string;
  readonly bytes?: number;
}

export function register(program: Command): void {
  const description = "Delete what is trashed or released now, and free its space. It can't be undone.";
  defineClient(program, "reclaim", description, "keepsweep reclaim --bytes 500GiB --dry-run")
    .argument(
      "[uuid...]",
      "trashed or deleted collections, or old versions; by default all that is trashed or released",
    )
    .option("--workspace <workspace>", "only in this workspace")
    .option("--bytes <size>", "take the oldest first, until this much is freed", parsedBy(parseBytes))
    .option("--dry-run", "say what would go, and change nothing")
    .option("--yes", "don't ask")
    .action((uuids: string[], flags: Flags, command: Command) => {
      if (uuids.length > 0 && flags.workspace) command.error("error: give either UUIDs or --workspace");
      return withClient(flags, async ({ space, workspaces }) => {
        const workspace = flags.workspace === undefined ? undefined : (await workspaces.find(flags.workspace)).uuid;
        const options = {
          ids: uuids.length > 0 ? uuids.map((uuid) => uuid.trim()) : undefined,
          workspace,
          bytes: flags.bytes,
        };
        const plan = await space.reclaim({ ...options, dry_run: true });
        if (flags.dryRun || (plan.records.length === 0 && plan.trash_bytes === 0))
          return report(flags, plan, planLines);
        await confirm(flags, "reclaim", planLines(plan), plan.waiting);
        let result = await space.reclaim({ ...options, as_of: plan.as_of });
        while (result.more && uuids.length === 0) {
          const bytes = flags.bytes && flags.bytes - result.bytes - result.trash_bytes;
          result = together(result, await space.reclaim({ ...options, bytes, as_of: plan.as_of }));
        }
        report(flags, result, resultLines);
        if (result.receipt?.pending.length)
          throw new KeepsweepError("unavailable", "some of the space is not free yet: see above");
      });
    });
}

function together(first: Reclaimed, next: Reclaimed): Reclaimed {
  const both = <Part extends "verified" | "pending" | "kept">(part: Part) =>
    [first, next].flatMap(({ receipt }): Receipt[Part][number][] => [...(receipt?.[part] ?? [])]);
  return {
    ...next,
    records: [...first.records, ...next.records],
    bytes: first.bytes + next.bytes,
    trash_bytes: first.trash_bytes + next.trash_bytes,
    receipt: { verified: both("verified"), pending: both("pending"), kept: both("kept") },
  };
}

function* planLines({ records, more, held, bytes, shared_bytes, trash_bytes, waiting }: Reclaimed): Generator<string> {
  if (records.length > 0) {
    yield `Would delete ${more ? "over " : ""}${formatCount(records.length, "record")} and free ${more ? "over " : ""}${formatBytes(bytes)}:`;
    yield* recordLines(records);
    yield "Neither `untrash` nor `recover` could bring them back.";
  }
  if (shared_bytes > 0) yield `${formatBytes(shared_bytes)} would stay, because other collections name those blocks.`;
  if (trash_bytes > 0) {
    yield `Would empty ${formatBytes(trash_bytes)} of the keepstores' trash, from which \`recover\` can still make deleted collections again.`;
  }
  for (const { uuid, name, by } of held) yield `${uuid} (${name}) stays: it is held by ${by}.`;
  if (records.length === 0 && trash_bytes === 0)
    yield "There is nothing to reclaim. Garbage goes to the trash with `keepsweep gc`.";
  if (waiting) yield `Nothing can be removed now, because ${waiting}`;
}

function* resultLines({ records, more, trash_bytes, receipt }: Reclaimed): Generator<string> {
  const removed = receipt?.verified.reduce((sum, { bytes }) => sum + bytes, 0) ?? 0;
  yield `Deleted ${formatCount(records.length, "record")}, and freed ${formatBytes(removed + trash_bytes)}.`;
  if (receipt) yield* receiptLines(receipt);
  if (more) yield "That is as much as one call takes: run it again for the rest.";
}
