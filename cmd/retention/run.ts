import type { Command } from "commander";
import { collect } from "../../src/base/pacing.js";
import type { RunRecord } from "../../src/client/index.js";
import { withClient } from "../cli/client.js";
import { type ClientFlags, defineClient } from "../cli/connect.js";
import { define } from "../cli/define.js";
import { remark, report, shortTime, table } from "../cli/output.js";
import { asCollection, asDuration, type WorkspaceFlags, workspaceOf, workspaceOption } from "../cli/retention.js";

const [RUN, COLLECTION] = ["zzzzz-wkrun-0123456789abcde", "zzzzz-4zz18-0123456789abcde"];

interface CreateFlags extends WorkspaceFlags {
  readonly output?: string[];
  readonly parent?: string;
  readonly expiresIn?: string;
  readonly internalBundle?: boolean;
}

const addCollection = (text: string, earlier: string[] = []) => [...earlier, asCollection(text)];

export function register(program: Command): void {
  const run = define(program, "run", "Record jobs and workflows, with their outputs.", "keepsweep run list");
  const command = (name: string, description: string, example: string) =>
    defineClient(run, name, description, `keepsweep run ${name} ${example}`.trimEnd());
  const onRun = (name: string, description: string, example = "") =>
    command(name, description, `${RUN} ${example}`).argument("<run>", "its UUID");

  command("create", "Record a run. Prints its UUID.", `build --output ${COLLECTION}`)
    .argument("<name>", "the job's name")
    .addOption(workspaceOption("its parent's, or your home"))
    .option("--output <id>", "a collection that it made; may be repeated", addCollection)
    .option("--parent <run>", "the workflow that it belongs to")
    .option("--expires-in <duration>", "0 is never (default: the workspace's expiration delay)", asDuration)
    .option("--internal-bundle", "give it a bundle that goes when it does")
    .action(create);
  command("list", "List a workspace's runs, newest first.", "")
    .addOption(workspaceOption())
    .action((flags: WorkspaceFlags) =>
      withClient(flags, async (client) => {
        const all = await collect(client.runs.all({ workspace: await workspaceOf(client, flags) }));
        report(
          flags,
          all.sort((a, b) => b.created_at.localeCompare(a.created_at)),
          runTable,
        );
      }),
    );
  onRun("show", "Show a run and its outputs.").action(async (uuid: string, flags: ClientFlags) =>
    report(flags, await withClient(flags, ({ runs }) => runs.get(uuid)), runLines),
  );
  onRun("add", "Add outputs to a run.", COLLECTION)
    .argument("<id...>", "collections that it made", addCollection)
    .action(async (uuid: string, outputs: string[], flags: ClientFlags) =>
      report(flags, await withClient(flags, ({ runs }) => runs.addOutputs(uuid, outputs)), runLines),
    );
  onRun("delete", "Delete a run and its internal bundle.").action(async (uuid: string, flags: ClientFlags) =>
    report(flags, await withClient(flags, ({ runs }) => runs.delete(uuid)), () => [`Deleted the run ${uuid}.`]),
  );
}

function create(name: string, flags: CreateFlags): Promise<void> {
  return withClient(flags, async (client) => {
    const run = await client.runs.create({
      name,
      workspace: flags.workspace === undefined ? undefined : await workspaceOf(client, flags),
      outputs: flags.output,
      parent_uuid: flags.parent,
      expiration_delay: flags.expiresIn,
      internal_bundle: flags.internalBundle,
    });
    if (run.internal_bundle_uuid) remark(`Its internal bundle is ${run.internal_bundle_uuid}.`);
    report(flags, run, ({ uuid }) => [uuid]);
  });
}

function runTable(runs: readonly RunRecord[]): string[] {
  const row = ({ uuid, created_at, expire_at, parent_uuid, outputs, name }: RunRecord) => [
    uuid,
    shortTime(created_at),
    shortTime(expire_at),
    parent_uuid ?? "-",
    outputs.length,
    name,
  ];
  return table([["UUID", "CREATED", "DUE", "PARENT", "OUTPUTS", "NAME"], ...runs.map(row)]);
}

function runLines(run: RunRecord): string[] {
  const bundle = run.internal_bundle_uuid ? [`Internal bundle: ${run.internal_bundle_uuid}`] : [];
  return [...runTable([run]), ...bundle, ...run.outputs.map((uuid) => `Output: ${uuid}`)];
}
