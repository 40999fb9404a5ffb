import type { Command } from "commander";
import { parseDuration } from "../../src/base/time.js";
import type { TokenRecord } from "../../src/format/api/records.js";
import { type ClientFlags, defineClient, route, withCatalog } from "../cli/connect.js";
import { parsedBy } from "../cli/define.js";
import { remark, report, shortTime } from "../cli/output.js";

const DEFAULT_LIFETIME = "1h";
const MAX_LIFETIME = "24h";

interface Flags extends ClientFlags {
  readonly user?: string;
  readonly expiresIn?: number;
}

/** A link ends up in a browser's history, so its token must not last. */
function parseLifetime(text: string): number {
  const ms = parseDuration(text);
  if (ms > 0 && ms <= parseDuration(MAX_LIFETIME)) return ms;
  throw new Error(
    `It must be above 0 and at most ${MAX_LIFETIME}. For longer, sign in with \`keepsweep token create\`.`,
  );
}

export function register(program: Command): void {
  defineClient(
    program,
    "console",
    "Print a link that signs you in to the web console.",
    "keepsweep console --expires-in 8h",
  )
    .option("--user <user>", "sign in as another user, by name or UUID (administrators only)")
    .option(
      "--expires-in <duration>",
      `how long the link and its session last (default: ${DEFAULT_LIFETIME})`,
      parsedBy(parseLifetime),
    )
    .action(async (flags: Flags) => {
      const json = {
        user: flags.user,
        label: "console link",
        expires_in: flags.expiresIn ? `${flags.expiresIn}ms` : DEFAULT_LIFETIME,
      };
      const link = await withCatalog(flags, async (catalog) => {
        const { token, uuid, expires_at } = await catalog.json<TokenRecord>("POST", route("tokens"), { json });
        // A browser sends no fragment to any server, so the token reaches no access log.
        return { url: `${catalog.url}#token=${token}`, token_uuid: uuid, expires_at };
      });
      report(flags, link, ({ url }) => [url]);
      if (!flags.json) remark(`Anyone with this link is signed in, until ${shortTime(link.expires_at)}.`);
    });
}
