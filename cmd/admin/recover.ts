import type { Command } from "commander";
import { formatCount } from "../../src/base/bytes.js";
import { KeepsweepError } from "../../src/base/error.js";
import { collectionId } from "../../src/client/api/collections.js";
import { readTextFile } from "../../src/config/text-file.js";
import type { RecoveryResult } from "../../src/format/api/status.js";
import { isUuid } from "../../src/format/api/uuid.js";
import { withClient } from "../cli/client.js";
import { askCatalog, type ClientFlags, defineClient, route } from "../cli/connect.js";
import { parsedBy } from "../cli/define.js";
import { report } from "../cli/output.js";

const MAX_MANIFEST_FILE_BYTES = 128 * 1024 * 1024;

interface Flags extends ClientFlags {
  readonly manifest?: string;
  readonly name?: string;
  readonly workspace?: string;
}

export function register(program: Command): void {
  const description = "Make a deleted collection again, if its blocks still exist, and print its new UUID.";
  defineClient(program, "recover", description, "keepsweep recover zzzzz-4zz18-0123456789abcde")
    .argument("[uuid]", "the deleted collection", parsedBy(collectionId))
    .option("--manifest <file>", "take the manifest from this file instead; it needs no signatures")
    .option("--name <name>", "a name other than the one that it had")
    .option("--workspace <workspace>", "a workspace other than the one that it was in")
    .action(async (uuid: string | undefined, flags: Flags, command: Command) => {
      const { manifest, name, workspace } = flags;
      if ((uuid === undefined) === (manifest === undefined)) command.error("error: give either a UUID or --manifest");
      if (uuid && !isUuid(uuid)) {
        command.error("error: give the UUID, which the audit log has, not the portable data hash");
      }
      const manifest_text = manifest === undefined ? undefined : readManifestFile(manifest);
      const owner =
        workspace === undefined ? undefined : await withClient(flags, (client) => client.workspaces.find(workspace));
      const json = { uuid, manifest_text, name, owner_uuid: owner?.uuid };
      const result = await askCatalog<RecoveryResult>(flags, "POST", route("recover"), { json, timeoutMs: 0 });
      report(flags, result, () => (result.uuid ? [result.uuid] : result.affected_files));
      if (!result.uuid) throw new KeepsweepError("not_found", shortfall(result));
    });
}

/** No name in a manifest holds raw white space, so what an editor adds around a line can be dropped. */
function readManifestFile(path: string): string {
  const lines = readTextFile(path, MAX_MANIFEST_FILE_BYTES).split("\n");
  const isBlank = (line: string, at: number) => line[at] === " " || line[at] === "\t";
  const trimmed = lines.map((line) => {
    let end = line.length;
    while (isBlank(line, end - 1)) end--;
    return line.slice(0, end).trimStart();
  });
  const text = trimmed.map((line) => line && `${line}\n`).join("");
  if (text) return text;
  throw new KeepsweepError("invalid", `${path} is empty: it should hold a collection's manifest_text`);
}

function shortfall({ missing_block_count, affected_file_count, affected_files }: RecoveryResult): string {
  const listed = affected_files.length < affected_file_count ? `, of which ${affected_files.length} are listed` : "";
  return (
    `nothing was recovered: no reachable keepstore has ${formatCount(missing_block_count, "block")} of ` +
    `${formatCount(affected_file_count, "file")}${listed}. Check \`keepsweep status\`, or write those files again`
  );
}
