import type { Command } from "commander";
import { formatBytes, formatCount } from "../../src/base/bytes.js";
import { KeepsweepError, quote } from "../../src/base/error.js";
import type { Erased } from "../../src/format/api/reclaim.js";
import { parsePlace, withClient } from "../cli/client.js";
import { defineClient } from "../cli/connect.js";
import { report } from "../cli/output.js";
import { confirm, type RemovalFlags, receiptLines, recordLines } from "../cli/removal.js";

export function register(program: Command): void {
  const description =
    "Remove a collection, or one file or folder, from every version and every volume. It can't be undone.";
  defineClient(program, "erase", description, "keepsweep erase zzzzz-4zz18-0123456789abcde/config/secret.key")
    .argument("<uuid[/path]>", "a collection, also if it is trashed or deleted")
    .option("--unused", "erase the bytes of its blocks that none of its files has, and without a path only those")
    .option("--dry-run", "say what would go, and change nothing")
    .option("--yes", "don't ask")
    .action((place: string, flags: RemovalFlags & { unused?: boolean }) =>
      withClient(flags, async ({ space }) => {
        const { id, path } = parsePlace(place);
        // `$ID/$FILE` with an unset variable must not stand for the whole collection.
        const options = { path: place.includes("/") ? path : undefined, unused: flags.unused };
        const plan = await space.erase(id, { ...options, dry_run: true });
        const planned = () =>
          planLines(plan, options.path ? quote(path) : flags.unused ? "the unused bytes" : undefined);
        if (flags.dryRun) return report(flags, plan, planned);
        await confirm(flags, "erase", planned(), plan.waiting);
        const result = await space.erase(id, options);
        report(flags, result, resultLines);
        if (!result.gone)
          throw new KeepsweepError("failed", "it is out of this collection, but its bytes are not all gone: see above");
      }),
    );
}

function* planLines(plan: Erased, part: string | undefined): Generator<string> {
  const records = formatCount(plan.records.length, "record");
  yield part
    ? `Would take ${part} out of ${records}, which get new hashes:`
    : `Would delete the whole collection, in ${records}:`;
  yield* recordLines(plan.records);
  const repacked =
    plan.repacked_blocks > 0 ? `, and store the other files of ${plan.repacked_blocks} of them anew` : "";
  yield `Would remove ${formatCount(plan.blocks, "block")}${repacked}. Neither \`untrash\` nor \`recover\` could bring it back.`;
  yield* remainderLines(plan);
  if (plan.waiting) yield `Nothing can be removed now, because ${plan.waiting}`;
}

function* remainderLines({ also_at, also_in, also_elsewhere, unused_bytes }: Erased): Generator<string> {
  if (unused_bytes > 0) {
    yield `Its other blocks hold ${formatBytes(unused_bytes)} that none of its files has, perhaps earlier content of this one: --unused erases that.`;
  }
  for (const path of also_at) yield `The same bytes stay in this collection as ${quote(path)}: erase that too.`;
  if (also_in.length > 0)
    yield "The same blocks stay, because these name them too. Erase it from each, with --unused where it lacks the file:";
  yield* recordLines(also_in);
  if (also_elsewhere)
    yield "The same blocks stay, because records that are not listed here name them: ask an administrator.";
}

function* resultLines(result: Erased): Generator<string> {
  for (const { uuid, version, portable_data_hash: hash } of result.records) {
    yield `${uuid} v${version} ${hash ? `is now ${hash}` : "is deleted"}.`;
  }
  const isShared = result.also_in.length + result.also_at.length > 0 || result.also_elsewhere;
  if (result.receipt) yield* receiptLines(isShared ? { ...result.receipt, verified: [] } : result.receipt);
  yield* remainderLines(result);
  yield "An erase can't reach:";
  for (const place of result.out_of_reach) yield `  - ${place}`;
}
