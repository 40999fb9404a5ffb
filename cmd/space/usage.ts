import type { Command } from "commander";
import { formatBytes } from "../../src/base/bytes.js";
import type { Usage } from "../../src/format/api/explain.js";
import { withClient } from "../cli/client.js";
import { type ClientFlags, defineClient } from "../cli/connect.js";
import { caveatLines } from "../cli/explain.js";
import { report, table } from "../cli/output.js";

export function register(program: Command): void {
  defineClient(
    program,
    "usage",
    "Show apparent, stored and exclusive bytes by workspace and category.",
    "keepsweep usage",
  ).action(async (flags: ClientFlags) => {
    report(flags, await withClient(flags, (client) => client.explain.usage()), describe);
  });
}

function describe({ items, caveats }: Usage): string[] {
  const rows = items.map((row) => [
    row.category === null ? row.workspace_name : `  ${row.category}`,
    row.collections,
    ...[row.apparent_bytes, row.stored_bytes, row.exclusive_bytes].map(formatBytes),
  ]);
  return [
    ...table([["WORKSPACE, CATEGORY", "COLLECTIONS", "APPARENT", "STORED", "EXCLUSIVE"], ...rows]),
    ...caveatLines(caveats),
  ];
}
