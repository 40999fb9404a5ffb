import type { Command } from "commander";
import { withClient } from "../cli/client.js";
import { type ClientFlags, defineClient } from "../cli/connect.js";
import { report } from "../cli/output.js";
import { asCollection } from "../cli/retention.js";

export function register(program: Command): void {
  const example = "keepsweep unlink zzzzz-4zz18-0123456789abcde zzzzz-4zz18-edcba9876543210";
  defineClient(program, "unlink", "Remove a link between two collections.", example)
    .argument("<from>", "the link's source", asCollection)
    .argument("<to>", "its target", asCollection)
    .action(async (from: string, to: string, flags: ClientFlags) => {
      const hold = await withClient(flags, ({ retention }) => retention.unlink(from, to));
      report(flags, hold, () => [`Removed ${hold.description} to ${hold.target}.`]);
    });
}
