import { type Command, InvalidArgumentError } from "commander";
import { formatBytes, parseBytes } from "../../src/base/bytes.js";
import { hasCode, KeepsweepError, quote } from "../../src/base/error.js";
import type { MemberRecord, UserRecord, WorkspaceRecord } from "../../src/format/api/records.js";
import { withClient } from "../cli/client.js";
import { askCatalog, type ClientFlags, defineClient, route } from "../cli/connect.js";
import { define } from "../cli/define.js";
import { report, table } from "../cli/output.js";

const WORKSPACE = ["<workspace>", "its name or UUID"] as const;
const USER = ["<user>", "the user's name or UUID"] as const;

async function membersRoute(flags: ClientFlags, workspace: string, ...user: string[]): Promise<string> {
  const { uuid } = await withClient(flags, (client) => client.workspaces.find(workspace));
  return route("workspaces", uuid, "members", ...user);
}

/** A second workspace of one name would leave both to be named by UUID for good. */
async function requireFreeName(flags: ClientFlags, name: string): Promise<void> {
  const taken = await withClient(flags, (client) => client.workspaces.find(name)).catch((error) => {
    if (!hasCode(error, "not_found")) throw error;
  });
  if (taken)
    throw new KeepsweepError("invalid", `${quote(name)} already names workspace ${taken.uuid}: choose another`);
}

export function register(program: Command): void {
  const workspace = define(
    program,
    "workspace",
    "Make workspaces, and choose their members.",
    "keepsweep workspace list",
  );

  defineClient(
    workspace,
    "create",
    "Make a workspace that you manage, and print its UUID.",
    "keepsweep workspace create lab",
  )
    .argument("<name>", "any text; unless you are an administrator, others see it as YOU/NAME")
    .action(async (name: string, flags: ClientFlags) => {
      await requireFreeName(flags, name);
      const made = await askCatalog<WorkspaceRecord>(flags, "POST", route("workspaces"), { json: { name } });
      report(flags, made, () => [made.uuid]);
    });

  defineClient(workspace, "list", "List your workspaces.", "keepsweep workspace list").action(
    async (flags: ClientFlags) => {
      const { items } = await askCatalog<{ items: WorkspaceRecord[] }>(flags, "GET", route("workspaces"));
      report(flags, items, () =>
        table([["UUID", "YOUR ROLE", "NAME"], ...items.map(({ uuid, role, name }) => [uuid, role, name])]),
      );
    },
  );

  defineClient(
    workspace,
    "quota",
    "Show a workspace's quota or, as an administrator, set it.",
    "keepsweep workspace quota lab 2TiB",
  )
    .argument("<workspace>", "its name or UUID, or a user's name for their home")
    .argument("[size]", "such as 500GiB, or unlimited")
    .action((name: string, size: string | undefined, flags: ClientFlags) =>
      withClient(flags, async (client) => {
        const bytes =
          size === undefined ? undefined : size.trim().toLowerCase() === "unlimited" ? null : parseBytes(size);
        const { uuid } = await client.workspaces.find(name).catch(async (error) => {
          const users = await askCatalog<{ items: UserRecord[] }>(flags, "GET", route("users")).catch(() => undefined);
          return (
            users?.items.find(({ username }) => username.toLowerCase() === name.toLowerCase()) ?? Promise.reject(error)
          );
        });
        const quota = await (bytes === undefined ? client.space.quota(uuid) : client.space.setQuota(uuid, bytes));
        report(flags, quota, ({ quota_bytes, used_bytes, charged_to }) => {
          const whose = charged_to === uuid ? "its quota" : "the quota of the user who made it";
          return [
            quota_bytes === null
              ? `${name} has no quota.`
              : `${name} uses ${formatBytes(used_bytes)} of ${whose}, ${formatBytes(quota_bytes)}.`,
          ];
        });
      }),
    );

  defineClient(workspace, "members", "List a workspace's members.", "keepsweep workspace members lab")
    .argument(...WORKSPACE)
    .action(async (name: string, flags: ClientFlags) => {
      const { items } = await askCatalog<{ items: MemberRecord[] }>(flags, "GET", await membersRoute(flags, name));
      report(flags, items, () =>
        table([["UUID", "ROLE", "NAME"], ...items.map(({ user_uuid, role, username }) => [user_uuid, role, username])]),
      );
    });

  defineClient(
    workspace,
    "grant",
    "Give a user a role, in place of any other.",
    "keepsweep workspace grant lab ann writer",
  )
    .argument(...WORKSPACE)
    .argument(...USER)
    .argument("<role>", "reader, writer (also changes collections) or manager (also members and policy)", parseRole)
    .action(async (name: string, user: string, role: string, flags: ClientFlags) => {
      const result = await askCatalog(flags, "PUT", await membersRoute(flags, name, user), { json: { role } });
      report(flags, result, () => [`${user} is now a ${role} of ${name}.`]);
    });

  defineClient(
    workspace,
    "revoke",
    "Remove a member, or leave by naming yourself.",
    "keepsweep workspace revoke lab ann",
  )
    .argument(...WORKSPACE)
    .argument(...USER)
    .option("--abandon", "leave a workspace that you made, though only administrators could then manage it")
    .action(async (name: string, user: string, flags: ClientFlags & { abandon?: boolean }) => {
      const query = { abandon: flags.abandon };
      const result = await askCatalog(flags, "DELETE", await membersRoute(flags, name, user), { query });
      report(flags, result, () => [`${user} is not a member of ${name}.`]);
    });
}

function parseRole(text: string): string {
  const role = text.trim().toLowerCase();
  if (["reader", "writer", "manager"].includes(role)) return role;
  throw new InvalidArgumentError("Use reader, writer or manager.");
}
