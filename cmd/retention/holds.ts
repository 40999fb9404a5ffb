import type { Command } from "commander";
import { quote } from "../../src/base/error.js";
import { type CollectionRetention, expiryInWords } from "../../src/format/api/retention.js";
import { withClient } from "../cli/client.js";
import type { ClientFlags } from "../cli/connect.js";
import { report, shortTime, table } from "../cli/output.js";
import { defineForCollection } from "../cli/retention.js";

export function register(program: Command): void {
  defineForCollection(program, "holds", "Show what holds a collection, and when the rules would expire it.").action(
    async (id: string, flags: ClientFlags) =>
      report(flags, await withClient(flags, ({ retention }) => retention.describe(id)), lines),
  );
}

function* lines(retention: CollectionRetention): Generator<string> {
  const { uuid, versions, expiry, spared_until, holds, links, max_cache_age } = retention;
  const isTrashed = versions.some((version) => version.uuid === uuid && version.state === "trashed");
  yield isTrashed ? "It is in the trash." : `It ${expiryInWords(expiry)}.`;
  if (spared_until) yield `It was restored, so no rule expires it before ${shortTime(spared_until)}.`;
  yield holds.length > 0 ? "Held by:" : "Nothing holds it.";
  yield* table(holds.map(({ id, description }) => [`  ${id}`, description]));
  if (links.length > 0) yield "It links to:";
  yield* table(links.map(({ id, target, target_name }) => [`  ${id}`, target, quote(target_name)]));
  if (max_cache_age !== null) yield `A cache may point at it for ${max_cache_age} seconds.`;
}
