import { type Command, Option } from "commander";
import { KeepsweepError } from "../../src/base/error.js";
import type { Keepsweep } from "../../src/client/index.js";
import { withClient } from "../cli/client.js";
import { defineClient } from "../cli/connect.js";
import { report, shortTime } from "../cli/output.js";
import {
  amountOf,
  asDuration,
  decisionLines,
  reportLines,
  type WorkspaceFlags,
  workspaceOf,
  workspaceOption,
} from "../cli/retention.js";

interface Flags extends WorkspaceFlags {
  readonly dryRun?: boolean;
  readonly upcoming?: string;
  readonly last?: boolean;
}

export function register(program: Command): void {
  defineClient(program, "expire", "Apply retention policies now.", "keepsweep expire --dry-run")
    .addOption(workspaceOption("the whole cluster for an administrator, else your home"))
    .option("--dry-run", "say what it would do, and change nothing")
    .addOption(
      new Option("--upcoming <duration>", "instead, list what falls due within this time").argParser(asDuration),
    )
    .addOption(new Option("--last", "instead, show the last run's report").conflicts(["upcoming", "dryRun"]))
    .action((flags: Flags) => withClient(flags, (client) => run(client, flags)));
}

async function run(client: Keepsweep, flags: Flags): Promise<void> {
  const { retention } = client;
  const wholeCluster = flags.workspace === undefined && (await client.workspaces.user()).is_admin;
  const workspace = wholeCluster ? undefined : await workspaceOf(client, flags);
  if (flags.upcoming) {
    const list = await retention.upcoming({ workspace, within: flags.upcoming });
    return report(flags, list, () => [`Due within ${flags.upcoming}: ${amountOf(list)}`, ...decisionLines(list)]);
  }
  if (flags.last) {
    const [last] = await retention.reports({ workspace });
    if (!last) throw new KeepsweepError("not_found", "no run has had anything to report here: try --dry-run");
    return report(flags, last, () => reportLines(last, `The run at ${shortTime(last.as_of)} expired`));
  }
  const result = await (flags.dryRun ? retention.preview({ workspace }) : retention.run({ workspace }));
  report(flags, result, () => reportLines(result, flags.dryRun ? "Would expire" : "Expired"));
  if (!flags.dryRun && (result.waiting || result.failed.count + result.unreadable > 0)) process.exitCode = 1;
}
