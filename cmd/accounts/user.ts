import type { Command } from "commander";
import type { UserRecord } from "../../src/format/api/records.js";
import { askCatalog, type ClientFlags, defineClient, route } from "../cli/connect.js";
import { define } from "../cli/define.js";
import { report, table } from "../cli/output.js";

interface Flags extends ClientFlags {
  readonly email?: string;
  readonly admin?: boolean;
}

const NAME = ["<user>", "the user's name or UUID"] as const;

const describeUsers = (users: UserRecord[]) =>
  table([
    ["UUID", "NAME", "ADMIN", "ACTIVE", "EMAIL"],
    ...users.map(({ uuid, username, is_admin, is_active, email }) => [
      uuid,
      username,
      is_admin ? "yes" : "no",
      is_active ? "yes" : "no",
      email ?? "-",
    ]),
  ]);

const attributesOf = ({ email, admin }: Flags) => ({
  email: email?.trim() === "" ? null : email?.trim(),
  is_admin: admin,
});

async function change(name: string, flags: Flags, json: object): Promise<void> {
  const user = await askCatalog<UserRecord>(flags, "PATCH", route("users", name), { json });
  report(flags, user, () => describeUsers([user]));
}

export function register(program: Command): void {
  const user = define(program, "user", "Add, list and change users (administrators only).", "keepsweep user list");

  defineClient(user, "add", "Add a user, and print their UUID.", "keepsweep user add ann --email ann@example.org")
    .argument("<name>", "letters, digits, dots, dashes, underscores or @")
    .option("--email <address>", "where retention notices go")
    .option("--admin", "let them administer the cluster")
    .action(async (username: string, flags: Flags) => {
      const json = { username, ...attributesOf(flags) };
      report(flags, await askCatalog<UserRecord>(flags, "POST", route("users"), { json }), ({ uuid }) => [uuid]);
    });

  defineClient(user, "list", "List the users.", "keepsweep user list").action(async (flags: Flags) => {
    report(flags, (await askCatalog<{ items: UserRecord[] }>(flags, "GET", route("users"))).items, describeUsers);
  });

  defineClient(user, "set", "Change a user's address or powers.", "keepsweep user set ann --admin")
    .argument(...NAME)
    .option("--email <address>", 'where retention notices go; "" for nowhere')
    .option("--admin", "let them administer the cluster")
    .option("--no-admin", "take that away")
    .action((name: string, flags: Flags, command: Command) => {
      if (flags.email === undefined && flags.admin === undefined) {
        command.error("error: give --email, --admin or --no-admin");
      }
      return change(name, flags, attributesOf(flags));
    });

  defineClient(user, "disable", "Refuse all of a user's tokens. Their collections stay.", "keepsweep user disable ann")
    .argument(...NAME)
    .action((name: string, flags: Flags) => change(name, flags, { is_active: false }));

  defineClient(user, "enable", "Let a disabled user in again.", "keepsweep user enable ann")
    .argument(...NAME)
    .action((name: string, flags: Flags) => change(name, flags, { is_active: true }));
}
