import type { Command } from "commander";
import { withClient } from "../cli/client.js";
import { type ClientFlags, defineClient } from "../cli/connect.js";
import { report } from "../cli/output.js";
import { asCollection } from "../cli/retention.js";

export function register(program: Command): void {
  const example = "keepsweep link zzzzz-4zz18-0123456789abcde zzzzz-4zz18-edcba9876543210";
  defineClient(program, "link", "Keep one collection for as long as another stays.", example)
    .argument("<from>", "the collection that needs the other", asCollection)
    .argument("<to>", "the collection or old version to keep", asCollection)
    .action(async (from: string, to: string, flags: ClientFlags) => {
      const hold = await withClient(flags, ({ retention }) => retention.link(from, to));
      report(flags, hold, () => [`${hold.target} is now kept by ${hold.description}.`]);
    });
}
