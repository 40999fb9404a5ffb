import type { Command } from "commander";
import { KeepsweepError, quote } from "../../src/base/error.js";
import { collect } from "../../src/base/pacing.js";
import type { BundleItemRecord, BundleRecord, Keepsweep } from "../../src/client/index.js";
import { isUuid } from "../../src/format/api/uuid.js";
import { withClient } from "../cli/client.js";
import { defineClient } from "../cli/connect.js";
import { define } from "../cli/define.js";
import { report, shortTime, table } from "../cli/output.js";
import { asCollection, type WorkspaceFlags, workspaceOf, workspaceOption } from "../cli/retention.js";

interface Flags extends WorkspaceFlags {
  readonly fullHistory?: string;
  readonly metadataOnly?: string;
}

export function register(program: Command): void {
  const about = "Keep collections in named sets with a history.";
  const bundle = define(program, "bundle", about, "keepsweep bundle create stable --full-history 30d");
  const command = (name: string, description: string, example: string) =>
    defineClient(bundle, name, description, `keepsweep bundle ${name} ${example}`.trimEnd()).addOption(
      workspaceOption(),
    );
  const onBundle = (name: string, description: string, example: string) =>
    command(name, description, `stable ${example}`).argument("<bundle>", "its name or UUID");

  withPeriods(command("create", "Make a bundle. Prints its UUID.", "stable --full-history 30d --metadata-only 365d"))
    .argument("<name>", "unique in the workspace")
    .action((name: string, flags: Flags) =>
      withClient(flags, async (client) => {
        const workspace = await workspaceOf(client, flags);
        report(flags, await client.bundles.create({ name, workspace, ...periodsOf(flags) }), ({ uuid }) => [uuid]);
      }),
    );
  command("list", "List a workspace's bundles.", "").action((flags: Flags) =>
    withClient(flags, async (client) => report(flags, await bundlesOf(client, flags), bundleTable)),
  );
  onBundle("show", "List a bundle's items, with the removed ones.", "").action((key: string, flags: Flags) =>
    withBundle(key, flags, async ({ bundles }, uuid) => {
      const items = (await collect(bundles.items(uuid))).sort((a, b) => a.created_at.localeCompare(b.created_at));
      report(flags, { ...(await bundles.get(uuid)), items }, () => itemTable(items));
    }),
  );
  onBundle("add", "Add an item, which holds its collection.", "hello_1.0 zzzzz-4zz18-0123456789abcde")
    .argument("<item>", "the item's name")
    .argument("<id>", "a collection or an old version", asCollection)
    .action((key: string, name: string, id: string, flags: Flags) =>
      withBundle(key, flags, async ({ bundles }, uuid) =>
        report(flags, await bundles.add(uuid, name, id), (item) => [`${quote(name)} holds ${item.collection_uuid}.`]),
      ),
    );
  onBundle("remove", "Remove an item. It holds its collection for the full history period.", "hello_1.0")
    .argument("<item>", "the item's name")
    .action((key: string, name: string, flags: Flags) =>
      withBundle(key, flags, async ({ bundles }, uuid) =>
        report(flags, await bundles.remove(uuid, name), ({ held_until: until }) => [
          `Removed ${quote(name)}. It holds its collection ${until ? `until ${shortTime(until)}` : "for ever"}.`,
        ]),
      ),
    );
  withPeriods(onBundle("set", "Change a bundle's history periods.", "--full-history 90d")).action(
    (key: string, flags: Flags) =>
      withBundle(key, flags, async ({ bundles }, uuid) =>
        report(flags, await bundles.update(uuid, periodsOf(flags)), (changed) => bundleTable([changed])),
      ),
  );
  onBundle("delete", "Delete a bundle with its history. Its holds end at once.", "").action(
    (key: string, flags: Flags) =>
      withBundle(key, flags, async ({ bundles }, uuid) =>
        report(flags, await bundles.delete(uuid), ({ name }) => [`Deleted the bundle ${quote(name)}.`]),
      ),
  );
}

function withPeriods(command: Command): Command {
  return command
    .option("--full-history <duration>", "how long a removed item still holds its collection, or unlimited")
    .option("--metadata-only <duration>", "how long its metadata stays after that, or unlimited");
}

const periodsOf = ({ fullHistory, metadataOnly }: Flags) => ({
  full_history_retention_period: fullHistory,
  metadata_only_retention_period: metadataOnly,
});

async function bundlesOf(client: Keepsweep, flags: Flags): Promise<BundleRecord[]> {
  const all = await collect(client.bundles.all({ workspace: await workspaceOf(client, flags) }));
  return all.sort((a, b) => a.name.localeCompare(b.name));
}

function withBundle(key: string, flags: Flags, work: (client: Keepsweep, uuid: string) => Promise<void>) {
  return withClient(flags, async (client) => {
    if (isUuid(key)) return work(client, key);
    const found = (await bundlesOf(client, flags)).find(({ name, workflow_uuid }) => name === key && !workflow_uuid);
    if (found) return work(client, found.uuid);
    throw new KeepsweepError("not_found", `this workspace has no bundle ${quote(key)}: see \`keepsweep bundle list\``);
  });
}

function bundleTable(bundles: readonly BundleRecord[]): string[] {
  const row = (one: BundleRecord) => [
    one.uuid,
    one.item_count,
    one.full_history_retention_period ?? "unlimited",
    one.metadata_only_retention_period ?? "unlimited",
    one.workflow_uuid ? `${one.name} (internal)` : one.name,
  ];
  return table([["UUID", "ITEMS", "FULL HISTORY", "METADATA ONLY", "NAME"], ...bundles.map(row)]);
}

function itemTable(items: readonly BundleItemRecord[]): string[] {
  const row = ({ state, collection_uuid, held_until, erase_at, name }: BundleItemRecord) => [
    ...[state, collection_uuid ?? "-", shortTime(held_until), shortTime(erase_at), name],
  ];
  return table([["STATE", "COLLECTION", "HELD UNTIL", "ERASE AT", "NAME"], ...items.map(row)]);
}
