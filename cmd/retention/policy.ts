import type { Command } from "commander";
import { stringify } from "yaml";
import { formatBytes } from "../../src/base/bytes.js";
import { KeepsweepError } from "../../src/base/error.js";
import { decodeText } from "../../src/base/text.js";
import { MAX_POLICY_BYTES } from "../../src/config/retention.js";
import { readTextFile } from "../../src/config/text-file.js";
import type { CategoryRecord, PolicyRecord, RetentionReport } from "../../src/format/api/retention.js";
import { withClient } from "../cli/client.js";
import { defineClient } from "../cli/connect.js";
import { define } from "../cli/define.js";
import { standardInput } from "../cli/input.js";
import { remark, report, shortTime } from "../cli/output.js";
import { reportLines, type WorkspaceFlags, workspaceOf, workspaceOption } from "../cli/retention.js";

export function register(program: Command): void {
  const policy = define(program, "policy", "Show or set a workspace's retention policy.", "keepsweep policy show");
  const description = "Replace a workspace's policy, and say what the next run will expire.";
  defineClient(policy, "set", description, "keepsweep policy set policy.yml --dry-run")
    .argument("<file>", "a YAML or JSON file; - is standard input")
    .addOption(workspaceOption())
    .option("--dry-run", "check it and say what it would expire, but don't save it")
    .action(set);
  const example = "keepsweep policy show > policy.yml";
  defineClient(policy, "show", "Print a workspace's policy, in the form that `policy set` reads.", example)
    .addOption(workspaceOption())
    .action(async (flags: WorkspaceFlags) => {
      const record = await withClient(flags, async (client) =>
        client.retention.getPolicy(await workspaceOf(client, flags)),
      );
      report(flags, record, policyLines);
    });
}

const nextRunLines = (preview: RetentionReport, verb: string) =>
  reportLines(preview, `The next run, at ${shortTime(preview.as_of)}, ${verb} expire`);

async function set(file: string, flags: WorkspaceFlags & { dryRun?: boolean }): Promise<void> {
  const policy = file === "-" ? await readStandardInput() : readTextFile(file, MAX_POLICY_BYTES);
  const source = file === "-" ? "standard input" : file.slice(-255);
  return withClient(flags, async (client) => {
    const workspace = await workspaceOf(client, flags);
    if (flags.dryRun) {
      const preview = await client.retention.preview({ workspace, policy, source, at: "next_run" });
      remark("The policy is valid. It was not saved.");
      return report(flags, preview, () => nextRunLines(preview, "would"));
    }
    const saved = await client.retention.setPolicy(workspace, policy, source);
    remark(`Saved. \`keepsweep expire --workspace ${workspace}\` applies it now.`);
    report(flags, saved, ({ preview }) => nextRunLines(preview, "will"));
  });
}

async function readStandardInput(): Promise<string> {
  let bytes = Buffer.alloc(0);
  for await (const chunk of standardInput()) {
    bytes = Buffer.concat([bytes, chunk]);
    if (bytes.length > MAX_POLICY_BYTES) {
      throw new KeepsweepError("too_large", `a policy may be at most ${formatBytes(MAX_POLICY_BYTES)}`);
    }
  }
  return decodeText(bytes, "standard input");
}

const yamlLines = (value: object) => stringify(value).trimEnd().split("\n");

function* policyLines({ workspace, policy, categories, modified_at, next_run_at }: PolicyRecord): Generator<string> {
  yield `# Workspace ${workspace}: ${modified_at ? `saved at ${shortTime(modified_at)}` : "no policy of its own"}`;
  yield `# The next run is at ${shortTime(next_run_at)}`;
  yield* yamlLines(policy);
  const shared = categories.filter(({ source }) => source === "cluster");
  const entry = ({ name, locked, policy }: CategoryRecord) => [locked ? `${name} (locked)` : name, policy];
  if (shared.length === 0) return;
  yield* yamlLines({ "In force from the cluster": Object.fromEntries(shared.map(entry)) }).map((line) => `# ${line}`);
}
