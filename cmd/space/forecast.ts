import { type Command, InvalidArgumentError } from "commander";
import { formatBytes } from "../../src/base/bytes.js";
import { quote } from "../../src/base/error.js";
import { MAX_POLICY_BYTES } from "../../src/config/retention.js";
import { readTextFile } from "../../src/config/text-file.js";
import { type Forecast, STORED_STATES, type StoredState } from "../../src/format/api/explain.js";
import { expiryInWords } from "../../src/format/api/retention.js";
import { withClient } from "../cli/client.js";
import { defineClient } from "../cli/connect.js";
import { caveatLines } from "../cli/explain.js";
import { report, table } from "../cli/output.js";
import { type WorkspaceFlags, workspaceOf, workspaceOption } from "../cli/retention.js";

interface Flags extends WorkspaceFlags {
  readonly days?: number;
  readonly policy?: string;
}

const MEANINGS: Record<StoredState, string> = {
  persisted: "in collections with no expiry",
  expiring: "in collections that will expire",
  in_trashed_collections: "in trashed collections",
  released: "kept for signatures in use",
  unreferenced: "unreferenced",
  trashed: "in the keepstores' trash",
};

export function register(program: Command): void {
  defineClient(
    program,
    "forecast",
    "Show stored bytes by state, and the space due back day by day.",
    "keepsweep forecast --days 180",
  )
    .addOption(workspaceOption("all that you can read; with --policy, your home"))
    .option("--days <days>", "how far ahead to look (default: 90)", parseDays)
    .option("--policy <file>", "a policy to try in place of the workspace's")
    .action((flags: Flags) =>
      withClient(flags, async (client) => {
        const { days, policy: source } = flags;
        const policy = source === undefined ? undefined : readTextFile(source, MAX_POLICY_BYTES);
        const workspace =
          flags.workspace === undefined && source === undefined ? undefined : await workspaceOf(client, flags);
        report(flags, await client.explain.forecast({ days, workspace, policy, source }), describe);
      }),
    );
}

function parseDays(text: string): number {
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new InvalidArgumentError("It must be a whole number of days, such as 90.");
}

function* describe({ stored_bytes, days, next, caveats }: Forecast): Generator<string> {
  yield "Stored now, over all replicas:";
  yield* table(STORED_STATES.map((state) => [`  ${formatBytes(stored_bytes[state])}`, MEANINGS[state]]));
  const due = days.filter(({ freed_bytes }) => freed_bytes > 0);
  yield "";
  if (due.length === 0) yield `No space is due back by ${days.at(-1)?.date}.`;
  else
    yield* table([
      ["DUE BACK BY", "THAT DAY", "IN ALL"],
      ...due.map((day) => [day.date, formatBytes(day.freed_bytes), formatBytes(day.total_freed_bytes)]),
    ]);
  if (next.length > 0) yield* ["", "Next to go:"];
  yield* table(next.map((expiry) => [`  ${expiry.uuid}`, `${quote(expiry.name)} ${expiryInWords(expiry)}`]));
  yield* caveatLines(caveats);
}
