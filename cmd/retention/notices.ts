import type { Command } from "commander";
import { collect } from "../../src/base/pacing.js";
import { withClient } from "../cli/client.js";
import { type ClientFlags, defineClient } from "../cli/connect.js";
import { remark, report } from "../cli/output.js";

export function register(program: Command): void {
  defineClient(program, "notices", "List your notices about versions that expire.", "keepsweep notices --unread")
    .option("--unread", "only those that aren't marked as read")
    .option("--mark-read", "mark the listed ones as read; this keeps nothing")
    .action((flags: ClientFlags & { unread?: boolean; markRead?: boolean }) =>
      withClient(flags, async ({ retention }) => {
        const notices = (await collect(retention.notices())).filter(({ read_at }) => !flags.unread || !read_at);
        notices.sort((a, b) => b.created_at.localeCompare(a.created_at));
        if (notices.length === 0 && !flags.json) remark("No notices.");
        report(flags, notices, () =>
          notices.map(({ message, delivery_error: error }) => (error ? `${message} (Not sent: ${error})` : message)),
        );
        if (flags.markRead) await retention.markRead(notices.map(({ uuid }) => uuid));
      }),
    );
}
