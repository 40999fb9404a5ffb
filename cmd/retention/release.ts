import type { Command } from "commander";
import { withClient } from "../cli/client.js";
import { type ClientFlags, defineClient } from "../cli/connect.js";
import { report } from "../cli/output.js";

export function register(program: Command): void {
  defineClient(program, "release", "End a lease, or any other hold.", "keepsweep release 0123456789abcdef0123")
    .argument("<hold>", "the ID that `keepsweep holds` shows")
    .action(async (id: string, flags: ClientFlags) => {
      const hold = await withClient(flags, ({ retention }) => retention.release(id));
      report(flags, hold, () => [`Ended ${hold.description}.`]);
    });
}
