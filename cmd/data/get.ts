import type { Command } from "commander";
import { formatBytes, formatCount } from "../../src/base/bytes.js";
import { type Place, parsePlace, withClient } from "../cli/client.js";
import { type ClientFlags, defineClient } from "../cli/connect.js";
import { parsedBy } from "../cli/define.js";
import { remark, report } from "../cli/output.js";
import { watchTransfer } from "../cli/transfer.js";

interface Flags extends ClientFlags {
  readonly force?: boolean;
}

export function register(program: Command): void {
  const example = "keepsweep get zzzzz-4zz18-0123456789abcde restored/";
  defineClient(program, "get", "Copy a collection, or a file or folder of it, to this machine.", example)
    .argument("<id[/path]>", "a collection's UUID or portable data hash, and a path in it", parsedBy(parsePlace))
    .argument("<destination>", "a folder, a file's new name, or - to write one file to standard output")
    .option("--force", "replace local files that differ")
    .action(run);
}

async function run({ id, path }: Place, destination: string, flags: Flags, command: Command): Promise<void> {
  if (destination === "-") {
    if (flags.json) command.error("error: --json and the destination - can't share standard output");
    return withClient(flags, (client) =>
      watchTransfer(({ signal }) => client.pipeFile(id, path, process.stdout, { signal })),
    );
  }
  const { files, bytes, reusedBytes } = await withClient(flags, (client) =>
    watchTransfer((transfer) => client.get(id, destination, { ...transfer, path, force: flags.force })),
  );
  const reused = reusedBytes > 0 ? ` (${formatBytes(reusedBytes)} was there already)` : "";
  remark(`Got ${formatCount(files, "file")}, ${formatBytes(bytes)}${reused}.`);
  report(flags, { files, bytes, reused_bytes: reusedBytes }, () => []);
}
