import type { Command } from "commander";
import { withClient } from "../cli/client.js";
import type { ClientFlags } from "../cli/connect.js";
import { report, shortTime } from "../cli/output.js";
import { defineForCollection } from "../cli/retention.js";

export function register(program: Command): void {
  defineForCollection(program, "keep", "Keep an unused version: clear its date, and count that as a use.").action(
    async (id: string, flags: ClientFlags) => {
      const kept = await withClient(flags, ({ retention }) => retention.keep(id));
      const { uuid, prospect } = kept;
      report(flags, kept, () => [
        `Counted a use of ${uuid}.`,
        ...(prospect && prospect.holds.length === 0
          ? [`It is due at ${shortTime(prospect.due_at)} (${prospect.reason}): \`keepsweep pin\` keeps it for good.`]
          : []),
      ]);
    },
  );
}
