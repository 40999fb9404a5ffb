import type { Command } from "commander";
import { formatBytes } from "../../src/base/bytes.js";
import type { Explanation } from "../../src/format/api/explain.js";
import { withClient } from "../cli/client.js";
import { type ClientFlags, defineClient } from "../cli/connect.js";
import { caveatLines, departureLine } from "../cli/explain.js";
import { report, shortTime, table } from "../cli/output.js";

export function register(program: Command): void {
  defineClient(
    program,
    "why",
    "Say why a block or collection is kept, and when it can go.",
    "keepsweep why acbd18db4cc2f85cedef654fccc4a4d8",
  )
    .argument("<id>", "a block's hash or locator, or a collection's UUID or portable data hash")
    .action(async (id: string, flags: ClientFlags) => {
      report(flags, await withClient(flags, (client) => client.explain.why(id)), describe);
    });
}

function* describe(why: Explanation): Generator<string> {
  if (why.kind === "block") {
    yield `Block ${why.id}${why.size === null ? "" : ` (${formatBytes(why.size)})`}: ${why.state}.`;
  } else {
    yield `Collection ${why.id}: ${why.state}. Replicas: ${why.replication_desired} wanted, ${why.replication_confirmed ?? "not yet"} confirmed.`;
  }
  yield why.summary;
  yield* departureLine(why.kind === "block" ? "It can" : "Blocks that nothing else holds can", why);
  if (why.kind === "block" && why.replicas.length > 0) {
    const detail = { live: "written", trashed: "in the trash until", corrupt: "corrupt, set aside" };
    yield* ["", "Replicas:"];
    yield* table(
      why.replicas.map(({ volume, keepstore, state, at }) => [
        `  ${volume}`,
        keepstore,
        `${detail[state]} ${at ? shortTime(at) : ""}`,
      ]),
    );
  }
  if (why.kind === "collection" && why.damaged_file_count > 0) {
    const unnamed = why.damaged_file_count - why.damaged_files.length;
    yield* ["", "Files with lost blocks:", ...why.damaged_files.map((path) => `  ${path}`)];
    if (unnamed > 0) yield `  and ${unnamed} more`;
  }
  if (why.chains.length > 0) yield* ["", "Kept by:"];
  for (const chain of why.chains) {
    yield* chain.map(
      ({ text, uuid }, depth) => `  ${"  ".repeat(depth)}← ${text}${uuid && !text.includes(uuid) ? ` (${uuid})` : ""}`,
    );
  }
  if (why.timeline.length > 0) yield* ["", "Timeline:"];
  yield* table(why.timeline.map(({ at, text }) => [`  ${shortTime(at)}`, text]));
  yield* caveatLines(why.caveats);
}
