import type { Command } from "commander";
import { parseDuration } from "../../src/base/time.js";
import type { RevokedToken, TokenRecord } from "../../src/format/api/records.js";
import { isUuid, UUID_TYPE } from "../../src/format/api/uuid.js";
import { askCatalog, type ClientFlags, defineClient, route } from "../cli/connect.js";
import { define, parsedBy } from "../cli/define.js";
import { remark, report, shortTime, table } from "../cli/output.js";

interface Flags extends ClientFlags {
  readonly user?: string;
  readonly label?: string;
  readonly expiresIn?: number;
  readonly descendants?: boolean;
}

const USER = ["--user <user>", "another user, by name or UUID (administrators only)"] as const;

export function register(program: Command): void {
  const token = define(program, "token", "Make, list and revoke tokens.", "keepsweep token create --user ann");

  defineClient(token, "create", "Make a token and print it.", "keepsweep token create --user ann --expires-in 90d")
    .option(...USER)
    .option("--label <text>", "what it is for")
    .option("--expires-in <duration>", "such as 90d; 0, the default, is never", parsedBy(parseDuration))
    .action(async (flags: Flags) => {
      const json = { user: flags.user, label: flags.label, expires_in: `${flags.expiresIn ?? 0}ms` };
      const made = await askCatalog<Required<TokenRecord>>(flags, "POST", route("tokens"), { json });
      report(flags, made, () => [made.token]);
      const end = made.expires_at ? `It expires at ${shortTime(made.expires_at)}.` : "It never expires.";
      remark(`The token is shown only this once. ${end}`);
    });

  defineClient(token, "list", "List tokens, without their secrets.", "keepsweep token list --user ann")
    .option(...USER)
    .action(async (flags: Flags) => {
      const query = { user: flags.user };
      const { items } = await askCatalog<{ items: TokenRecord[] }>(flags, "GET", route("tokens"), { query });
      report(flags, items, () =>
        table([
          ["UUID", "CREATED", "EXPIRES", "REVOKED", "LABEL"],
          ...items.map((one) => [
            one.uuid,
            ...[one.created_at, one.expires_at, one.revoked_at].map(shortTime),
            one.label,
          ]),
        ]),
      );
    });

  defineClient(token, "revoke", "Make a token useless.", "keepsweep token revoke zzzzz-gj3su-0123456789abcde")
    .argument("<token>", "its UUID, or the whole token")
    .option("--descendants", "also revoke the tokens that it made, and those that they made")
    .action(async (given: string, flags: Flags, command: Command) => {
      // Checked here rather than by a parser, whose complaint would quote what may be a secret.
      const uuid = given
        .trim()
        .toLowerCase()
        .split("/")
        .find((part) => isUuid(part, UUID_TYPE.token));
      if (!uuid) return command.error("error: that is not a token's UUID: `keepsweep token list` shows them");
      const query = { descendants: flags.descendants };
      report(flags, await askCatalog<RevokedToken>(flags, "DELETE", route("tokens", uuid), { query }), revokedLines);
    });
}

function* revokedLines({ uuid, descendants }: RevokedToken): Generator<string> {
  yield `Revoked ${uuid}.`;
  if (descendants.length === 0) return;
  yield descendants[0]?.revoked_at
    ? "Also revoked, because they came from it:"
    : `These came from it, and still work. \`keepsweep token revoke ${uuid} --descendants\` revokes them too:`;
  yield* table(descendants.map((one) => [`  ${one.uuid}`, shortTime(one.created_at), one.label]));
}
