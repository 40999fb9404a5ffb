import type { Command } from "commander";
import { collectionId } from "../../src/client/api/collections.js";
import { withClient } from "../cli/client.js";
import { type ClientFlags, defineClient } from "../cli/connect.js";
import { parsedBy } from "../cli/define.js";
import { remark, report, shortTime } from "../cli/output.js";

export function register(program: Command): void {
  const description = "Bring a collection back from the trash. If its name has been taken, it gains a suffix.";
  defineClient(program, "untrash", description, "keepsweep untrash zzzzz-4zz18-0123456789abcde")
    .argument(
      "<id>",
      "its UUID, or its portable data hash if it is yours and no other in the trash has that",
      parsedBy(collectionId),
    )
    .action(async (id: string, flags: ClientFlags) => {
      const { manifest_text: _, ...record } = await withClient(flags, (client) =>
        client.collections.untrash(id, { ensure_unique_name: true }),
      );
      report(flags, record, ({ uuid, name }) => [`Restored ${uuid} as ${JSON.stringify(name)}.`]);
      if (record.spared_until) {
        remark(`No rule expires it before ${shortTime(record.spared_until)}. A pin keeps it for longer.`);
      }
    });
}
