import type { Command } from "commander";
import { formatBytes, formatCount } from "../../src/base/bytes.js";
import { collectionId } from "../../src/client/api/collections.js";
import type { Freeing } from "../../src/format/api/explain.js";
import { withClient } from "../cli/client.js";
import { type ClientFlags, defineClient } from "../cli/connect.js";
import { caveatLines, departureLine } from "../cli/explain.js";
import { report } from "../cli/output.js";

export function register(program: Command): void {
  defineClient(
    program,
    "frees",
    "Say what deleting a set of collections would free, and when.",
    "keepsweep frees zzzzz-4zz18-0123456789abcde",
  )
    .argument("<ids...>", "the collections")
    .action(async (ids: string[], flags: ClientFlags) => {
      report(flags, await withClient(flags, (client) => client.explain.frees(ids.map(collectionId))), describe);
    });
}

function* describe(freeing: Freeing): Generator<string> {
  const { collections, freed_bytes, freed_blocks, freed_distinct_bytes, shared_blocks, shared_bytes } = freeing;
  const blocks = `${formatCount(freed_blocks, "block")}, ${formatBytes(freed_distinct_bytes)} counted once`;
  yield `Deleting ${formatCount(collections.length, "collection")} frees ${formatBytes(freed_bytes)} over all replicas (${blocks}).`;
  yield* departureLine("If deleted now, they", freeing);
  if (shared_blocks > 0)
    yield `Other collections still hold ${formatCount(shared_blocks, "block")}, ${formatBytes(shared_bytes)}.`;
  if (freeing.surplus_bytes > 0)
    yield `Those blocks will need fewer replicas, which gives ${formatBytes(freeing.surplus_bytes)} of the total.`;
  for (const { uuid, by } of freeing.held) yield `${uuid} can't be deleted yet: it is held by ${by}.`;
  yield* caveatLines(freeing.caveats);
}
