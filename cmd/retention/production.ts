import type { Command } from "commander";
import { withClient } from "../cli/client.js";
import type { ClientFlags } from "../cli/connect.js";
import { report } from "../cli/output.js";
import { defineForCollection } from "../cli/retention.js";

export function register(program: Command): void {
  const description =
    "Make an old version the production one. Given the collection itself, production follows its updates.";
  defineForCollection(program, "production", description).action(async (id: string, flags: ClientFlags) => {
    const marked = await withClient(flags, ({ retention }) => retention.markProduction(id));
    const follows = marked.versions[0]?.is_production;
    report(flags, marked, ({ uuid }) => [
      follows ? `Production follows the current version of ${uuid}.` : `${uuid} is now the production version.`,
    ]);
  });
}
