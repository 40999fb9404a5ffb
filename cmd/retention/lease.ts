import type { Command } from "commander";
import { withClient } from "../cli/client.js";
import type { ClientFlags } from "../cli/connect.js";
import { remark, report, shortTime } from "../cli/output.js";
import { asDuration, defineForCollection } from "../cli/retention.js";

export function register(program: Command): void {
  const description = "Make retention skip a collection for a while. Prints the lease's ID.";
  defineForCollection(program, "lease", description, "--for 6h")
    .option("--for <duration>", "at most 7d, or for a reader the default of 15m", asDuration)
    .option("--reason <text>", "what it is for")
    .action(async (id: string, flags: ClientFlags & { for?: string; reason?: string }) => {
      const options = { duration: flags.for, reason: flags.reason };
      const hold = await withClient(flags, ({ retention }) => retention.lease(id, options));
      remark(`Leased until ${shortTime(hold.until)}. \`keepsweep release ${hold.id}\` ends it sooner.`);
      report(flags, hold, () => [hold.id]);
    });
}
