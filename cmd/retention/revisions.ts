import type { Command } from "commander";
import { formatBytes } from "../../src/base/bytes.js";
import type { VersionRecord } from "../../src/format/api/retention.js";
import { withClient } from "../cli/client.js";
import type { ClientFlags } from "../cli/connect.js";
import { report, shortTime, table } from "../cli/output.js";
import { defineForCollection } from "../cli/retention.js";

export function register(program: Command): void {
  defineForCollection(program, "revisions", "List a collection's versions, with their last use and expiry.").action(
    async (id: string, flags: ClientFlags) => {
      const { versions } = await withClient(flags, ({ retention }) => retention.describe(id));
      const row = (one: VersionRecord) => [
        ...[one.version, one.uuid, shortTime(one.made_at), shortTime(one.last_used_at)],
        ...[formatBytes(one.bytes), statusOf(one).join(", ")],
      ];
      report(flags, versions, () =>
        table([["VERSION", "UUID", "MADE", "LAST USE", "SIZE", "STATUS"], ...versions.map(row)]),
      );
    },
  );
}

function statusOf({ is_current, is_production, state, expiry, expire_at }: VersionRecord): string[] {
  const roles = [...(is_current ? ["current"] : []), ...(is_production ? ["production"] : [])];
  if (state === "trashed") return [...roles, "trashed"];
  if (!expiry.due_at) return roles;
  if (expiry.held) return [...roles, "held"];
  return [...roles, `due at ${shortTime(expiry.due_at)}`, ...(expire_at && !is_current ? ["notice given"] : [])];
}
