import type { Command } from "commander";
import { collectionId } from "../../src/client/api/collections.js";
import { withClient } from "../cli/client.js";
import { type ClientFlags, defineClient } from "../cli/connect.js";
import { parsedBy } from "../cli/define.js";
import { report, shortTime } from "../cli/output.js";

export function register(program: Command): void {
  defineClient(program, "rm", "Move a collection to the trash.", "keepsweep rm zzzzz-4zz18-0123456789abcde")
    .argument(
      "<id>",
      "its UUID, or its portable data hash if it is yours and no other collection has that",
      parsedBy(collectionId),
    )
    .action(async (id: string, flags: ClientFlags) => {
      const { manifest_text: _, ...record } = await withClient(flags, (client) => client.collections.trash(id));
      const { uuid, state, delete_at } = record;
      report(flags, record, () => [
        state === "deleted"
          ? `Deleted ${uuid}: its trash lifetime is 0.`
          : `Trashed ${uuid}. \`keepsweep untrash ${uuid}\` brings it back until ${shortTime(delete_at)}.`,
      ]);
    });
}
