import type { Command } from "commander";
import { formatCount } from "../../src/base/bytes.js";
import { KeepsweepError } from "../../src/base/error.js";
import type { CheckResult } from "../../src/format/api/status.js";
import { type ClientFlags, defineClient, route, withCatalog } from "../cli/connect.js";
import { report } from "../cli/output.js";

export function register(program: Command): void {
  defineClient(program, "check", "Read the whole catalog, and name what is damaged.", "keepsweep check").action(
    async (flags: ClientFlags) => {
      const result = await withCatalog(flags, (catalog) =>
        catalog.json<CheckResult>("POST", route("check"), { timeoutMs: 0 }),
      );
      report(flags, result, ({ roots, damage }) =>
        damage.length === 0
          ? [`The catalog is whole: read every row, and the manifests of ${formatCount(roots, "root")}.`]
          : [...damage, "", ...WAYS_OUT],
      );
      if (result.damage.length > 0) {
        throw new KeepsweepError("failed", "the catalog is damaged, so nothing is trashed or deleted");
      }
      if (result.doubted) {
        throw new KeepsweepError(
          "failed",
          "it is whole, but was restored or lacks its latest commits: see `keepsweep status`",
        );
      }
    },
  );
}

const WAYS_OUT = [
  "Saving the same data again mends a manifest. For anything else, either restore a good backup, or keep every sound row:",
  "  keepsweep backup --salvage salvaged.backup",
  "  keepsweep restore --replace salvaged.backup",
  "Then save again what is named above, check `keepsweep gc --dry-run`, and run `keepsweep gc --accept`.",
];
