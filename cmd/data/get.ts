import type { Command } from "commander";
import { formatBytes, formatCount } from "../../src/base/bytes.js";
import { type GetOptions, IncompleteGetError } from "../../src/client/index.js";
import { type Place, parsePlace, withClient } from "../cli/client.js";
import { type ClientFlags, defineClient } from "../cli/connect.js";
import { parsedBy } from "../cli/define.js";
import { remark, report } from "../cli/output.js";
import { borrowStandardOutput } from "../cli/stdout.js";
import { watchTransfer } from "../cli/transfer.js";

type Flags = ClientFlags & Pick<GetOptions, "force" | "owners" | "setId">;

export function register(program: Command): void {
  const example = "keepsweep get zzzzz-4zz18-0123456789abcde restored/";
  defineClient(program, "get", "Copy a collection, or a file or folder of it, to this machine.", example)
    .argument(
      "<id[/path]>",
      "a collection's UUID, its portable data hash or SERIES@latest, and a path in it",
      parsedBy(parsePlace),
    )
    .argument("<destination>", "a folder, a file's new name, or - to write one file to standard output")
    .option("--force", "replace local files that differ")
    .option("--owners", "give a snapshot's files their owners and groups; needs root")
    .option("--set-id", "keep a snapshot's set-user-ID and set-group-ID bits")
    .action(run);
}

async function run({ id, path }: Place, destination: string, flags: Flags, command: Command): Promise<void> {
  if (destination === "-") {
    if (flags.json) command.error("error: --json and the destination - can't share standard output");
    return withClient(flags, (client) =>
      watchTransfer(({ signal }) => client.pipeFile(id, path, borrowStandardOutput(), { signal })),
    );
  }
  const { force, owners, setId } = flags;
  const outcome = await withClient(flags, (client) =>
    watchTransfer((transfer) => client.get(id, destination, { ...transfer, path, force, owners, setId })),
  ).catch((error) => {
    if (error instanceof IncompleteGetError) return error;
    throw error;
  });
  const { result, failed } = outcome instanceof IncompleteGetError ? outcome : { result: outcome, failed: undefined };
  const { files, bytes, reusedBytes, incomplete } = result;
  if (incomplete) remark("Warning: this snapshot is incomplete. An earlier one may have what it left out.");
  for (const { path, reason } of failed ?? []) remark(`Not restored: ${path}: ${reason}`);
  const reused = reusedBytes > 0 ? ` (${formatBytes(reusedBytes)} was there already)` : "";
  const rest = failed ? `, but not the ${failed.length} named above` : "";
  remark(`Got ${formatCount(files, "file")}, ${formatBytes(bytes)}${reused}${rest}.`);
  if (failed) process.exitCode = 1;
  report(flags, { files, bytes, reused_bytes: reusedBytes, incomplete, failed }, () => []);
}
