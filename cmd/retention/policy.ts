import type { Command } from "commander";
import { stringify } from "yaml";
import { KeepsweepError, quote } from "../../src/base/error.js";
import { MAX_POLICY_BYTES, parsePolicy } from "../../src/config/retention.js";
import type { CategoryRecord, PolicyRecord, RetentionReport } from "../../src/format/api/retention.js";
import { ask } from "../cli/ask.js";
import { withClient } from "../cli/client.js";
import { defineClient } from "../cli/connect.js";
import { define } from "../cli/define.js";
import { remark, report, shortTime } from "../cli/output.js";
import { policyInWords, readText, warningLines } from "../cli/policy-file.js";
import { reportLines, type WorkspaceFlags, workspaceOf, workspaceOption } from "../cli/retention.js";
import { registerTry } from "./policy-try.js";

export function register(program: Command): void {
  const policy = define(program, "policy", "Show, try or set a workspace's retention policy.", "keepsweep policy show");
  const description = "Replace a workspace's policy, and say what the next run will expire.";
  defineClient(policy, "set", description, "keepsweep policy set policy.yml --dry-run")
    .argument("<file>", "a YAML or JSON file; - is standard input")
    .addOption(workspaceOption())
    .option("--dry-run", "check it and say what it would expire, but don't save it")
    .option("--yes", "don't ask first, as it does on a terminal")
    .action(set);
  registerTry(policy);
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

async function set(file: string, flags: WorkspaceFlags & { dryRun?: boolean; yes?: boolean }): Promise<void> {
  const { text, source } = await readText(file, MAX_POLICY_BYTES);
  const tell = ({ warnings }: RetentionReport) => {
    for (const line of [...policyInWords(parsePolicy(text, source)), ...warningLines(warnings)]) remark(line);
  };
  return withClient(flags, async (client) => {
    const workspace = await workspaceOf(client, flags);
    const asks = !flags.yes && file !== "-" && process.stdin.isTTY && process.stderr.isTTY;
    if (flags.dryRun || asks) {
      const preview = await client.retention.preview({ workspace, policy: text, source, at: "next_run" });
      tell(preview);
      if (flags.dryRun) {
        remark("The policy is valid. It was not saved.");
        return report(flags, preview, () => nextRunLines(preview, "would"));
      }
      await confirm(preview);
    }
    const saved = await client.retention.setPolicy(workspace, text, source);
    if (!asks) tell(saved.preview);
    remark(`Saved for ${saved.workspace_name}. \`keepsweep expire --workspace ${workspace}\` applies it now.`);
    report(flags, saved, ({ preview }) => nextRunLines(preview, "will"));
  });
}

async function confirm(preview: RetentionReport): Promise<void> {
  for (const line of nextRunLines(preview, "would")) remark(line);
  if (/^y(?:es)?$/.test(await ask("Save this policy? [y/N] "))) return;
  throw new KeepsweepError("invalid", "the policy was not saved: answer y, or add --yes");
}

const yamlLines = (value: object) => stringify(value).trimEnd().split("\n");

function* policyLines(record: PolicyRecord): Generator<string> {
  const { workspace_name, policy, categories, modified_at, modified_by_name, next_run_at } = record;
  yield `# Workspace ${quote(workspace_name)}: ${modified_at ? `saved at ${shortTime(modified_at)} by ${modified_by_name}` : "no policy of its own"}`;
  yield `# The next run is at ${shortTime(next_run_at)}`;
  yield* yamlLines(policy);
  const shared = categories.filter(({ source }) => source === "cluster");
  const entry = ({ name, locked, policy }: CategoryRecord) => [locked ? `${name} (locked)` : name, policy];
  if (shared.length === 0) return;
  yield* yamlLines({ "In force from the cluster": Object.fromEntries(shared.map(entry)) }).map((line) => `# ${line}`);
}
