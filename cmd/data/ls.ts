import type { Command } from "commander";
import { formatBytes } from "../../src/base/bytes.js";
import { collect } from "../../src/base/pacing.js";
import type { CollectionRecord, Filter, Keepsweep } from "../../src/client/index.js";
import { IN_THE_TRASH } from "../../src/format/api/records.js";
import { type Place, parsePlace, withClient } from "../cli/client.js";
import { type ClientFlags, defineClient } from "../cli/connect.js";
import { parsedBy } from "../cli/define.js";
import { remark, report, shortTime, table } from "../cli/output.js";
import { expiryCells } from "../cli/retention.js";

const DEFAULT_LIMIT = 1000;

interface Flags extends ClientFlags {
  readonly trash?: boolean;
  readonly versions?: boolean;
  readonly workspace?: string;
  readonly series?: string;
  readonly all?: boolean;
}

export function register(program: Command): void {
  defineClient(program, "ls", "List collections, newest first, or the files of one.", "keepsweep ls --trash")
    .argument(
      "[id[/path]]",
      "a collection's UUID, its portable data hash or SERIES@latest, and a path in it",
      parsedBy(parsePlace),
    )
    .option("--trash", "list trashed collections and versions, or the files of one")
    .option("--versions", "list the collection's versions")
    .option("--workspace <workspace>", "only the collections of this workspace")
    .option("--series <series>", "only the snapshots of this series")
    .option("--all", `every collection, not just the newest ${DEFAULT_LIMIT}`)
    .action((place: Place | undefined, flags: Flags, command: Command) => {
      if (flags.versions && (!place || place.path)) {
        command.error("error: --versions takes a collection's ID, without a path");
      }
      if (place && flags.series !== undefined) command.error("error: --series lists snapshots, and takes no ID");
      return withClient(flags, (client) => {
        if (!place) return listCollections(client, flags);
        return flags.versions ? listVersions(client, place.id, flags) : listFiles(client, place, flags);
      });
    });
}

async function listCollections(client: Keepsweep, flags: Flags): Promise<void> {
  const filters: Filter[] = flags.trash ? [...IN_THE_TRASH] : [];
  if (flags.workspace !== undefined) {
    filters.push(["owner_uuid", "=", (await client.workspaces.find(flags.workspace)).uuid]);
  }
  if (flags.series !== undefined) filters.push(["properties.series", "=", flags.series]);
  const query = { filters, include_trash: flags.trash, include_old_versions: flags.trash };
  const records: CollectionRecord[] = [];
  for await (const record of client.collections.all(query)) {
    if (!flags.all && records.length === DEFAULT_LIMIT) {
      remark(`These are the newest ${DEFAULT_LIMIT}: add --all for the rest.`);
      break;
    }
    records.push(record);
  }
  if (records.length === 0 && !flags.json) return remark(flags.trash ? "The trash is empty." : "No collections.");
  const end =
    flags.trash || flags.json
      ? ({ delete_at }: CollectionRecord) => shortTime(delete_at)
      : await expiryCells(client, records);
  report(flags, records, () =>
    table([
      ["UUID", "CREATED", flags.trash ? "DELETE AT" : "EXPIRES", "FILES", "SIZE", "NAME"],
      ...records.map((record) => [
        record.uuid,
        shortTime(record.created_at),
        end(record),
        ...contents(labelled(record)),
      ]),
    ]),
  );
}

async function listVersions({ collections }: Keepsweep, id: string, flags: Flags): Promise<void> {
  const uuid = await collections.uuidOf(id, { trashed: flags.trash, onlyToRead: true });
  const { current_version_uuid } = await collections.get(uuid, {
    select: ["current_version_uuid"],
    include_trash: true,
  });
  const filters: Filter[] = [["current_version_uuid", "=", current_version_uuid]];
  const versions = await collect(collections.all({ filters, include_old_versions: true, include_trash: true }));
  versions.sort((a, b) => b.version - a.version);
  report(flags, versions, () =>
    table([
      ["VERSION", "UUID", "SAVED", "FILES", "SIZE", "NAME"],
      ...versions.map((record) => [record.version, record.uuid, shortTime(record.modified_at), ...contents(record)]),
    ]),
  );
}

async function listFiles(client: Keepsweep, { id, path }: Place, flags: Flags): Promise<void> {
  const entries = (await client.listFiles(id, path, { include_trash: flags.trash })).map(({ pathBytes, ...entry }) =>
    pathBytes.equals(Buffer.from(entry.path)) ? entry : { ...entry, path_base64: pathBytes.toString("base64") },
  );
  report(flags, entries, () =>
    table(entries.map(({ type, path, size }) => (type === "file" ? [size, path] : ["-", `${path}/`]))),
  );
}

function labelled(record: CollectionRecord): CollectionRecord {
  if (record.properties.incomplete === true) return { ...record, name: `${record.name} (incomplete)` };
  const isCurrent = record.uuid === record.current_version_uuid;
  return isCurrent ? record : { ...record, name: `${record.name} (version ${record.version})` };
}

function contents({ file_count, file_size_total, name }: CollectionRecord): (string | number)[] {
  return [file_count, formatBytes(file_size_total), name];
}
