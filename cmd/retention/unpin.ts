import type { Command } from "commander";
import { withClient } from "../cli/client.js";
import type { ClientFlags } from "../cli/connect.js";
import { report } from "../cli/output.js";
import { defineForCollection } from "../cli/retention.js";

export function register(program: Command): void {
  defineForCollection(program, "unpin", "Remove everyone's pins from a collection or an old version.").action(
    async (id: string, flags: ClientFlags) => {
      const pins = await withClient(flags, ({ retention }) => retention.unpin(id));
      report(flags, pins, () => pins.map(({ description }) => `Removed ${description}.`));
    },
  );
}
