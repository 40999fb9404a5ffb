import type { Command } from "commander";
import { withClient } from "../cli/client.js";
import type { ClientFlags } from "../cli/connect.js";
import { report, shortTime } from "../cli/output.js";
import { asTime, defineForCollection } from "../cli/retention.js";

export function register(program: Command): void {
  const description = "Keep a collection or an old version, whatever the rules say.";
  defineForCollection(program, "pin", description, '--reason "cited in the paper"')
    .option("--reason <text>", "why, for whoever wants to delete it")
    .option("--until <time>", "end the pin then, such as 2030-01-31 (default: never)", asTime)
    .option("--lock", "let nobody lift or shorten it, not even root; needs --until and a manager")
    .action(
      async (
        id: string,
        flags: ClientFlags & { reason?: string; until?: string; lock?: boolean },
        command: Command,
      ) => {
        const { reason, until, lock } = flags;
        if (lock && until === undefined) command.error("error: a lock can never be lifted, so --lock needs --until");
        const hold = await withClient(flags, ({ retention }) => retention.pin(id, { reason, until, lock }));
        const end = hold.until ? ` until ${shortTime(hold.until)}` : "";
        report(flags, hold, () => [`${hold.locked ? "Locked" : "Pinned"} ${hold.target}${end}.`]);
      },
    );
}
