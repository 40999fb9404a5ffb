import { KeepsweepError } from "../../../base/error.js";
import { formatOptionalTime, formatTime } from "../../../base/time.js";
import type { RunAttributes, RunRecord } from "../../../format/api/retention.js";
import { newUuid, UUID_TYPE } from "../../../format/api/uuid.js";
import type { Run } from "../../../retention/runs.js";
import { expiryDate } from "../../../retention/terms.js";
import { type Caller, requireRole } from "../../accounts/access.js";
import type { Catalog } from "../../catalog.js";
import { findCollection } from "../../collections/find.js";
import { type Change, changeAs } from "../../collections/save.js";
import type { Reader } from "../../stores/reader.js";
import { collections } from "../../tables.js";
import { bundles, type RunRow, runs } from "../tables.js";
import { workspacePolicy } from "../terms.js";
import { eraseBundle, insertBundle } from "./bundles.js";
import { holdsOn, mayRead, type Viewer } from "./holders.js";
import { viewerOf } from "./holds.js";
import { auditOwned, findOwned, type PageQuery, pageAfter } from "./owned.js";

export const MAX_OUTPUTS = 1000;
const MAX_DEPTH = 32;

async function runRecord(viewer: Viewer, { depth: _, ...row }: RunRow): Promise<RunRecord> {
  const outputs: string[] = [];
  for (const output of await viewer.reader.getMany(collections, row.outputs)) {
    if (output && (await mayRead(viewer, output.owner_uuid))) outputs.push(output.uuid);
  }
  return { ...row, outputs, created_at: formatTime(row.created_at), expire_at: formatOptionalTime(row.expire_at) };
}

async function withOutputs(change: Change, caller: Caller, earlier: readonly string[], added: readonly string[]) {
  const outputs = new Set(earlier);
  for (const uuid of added) {
    const output = await findCollection(change.transaction, caller, uuid, { now: change.now, copy: "own" });
    outputs.add(output.current_version_uuid);
  }
  if (outputs.size <= MAX_OUTPUTS) return [...outputs];
  throw new KeepsweepError("invalid", `a run has at most ${MAX_OUTPUTS} outputs: record the rest in child runs`);
}

type NewRun = Omit<RunAttributes, "expiration_delay"> & { expiration_delay?: number };

export function createRun(catalog: Catalog, caller: Caller, given: NewRun): Promise<RunRecord> {
  return changeAs(catalog, caller, async (change) => {
    const { transaction, now, actor } = change;
    const { name, parent_uuid = null, properties = {} } = given;
    const parent =
      parent_uuid === null ? null : await findOwned(transaction, caller, runs, "run", parent_uuid, "writer");
    const workspace = given.workspace ?? parent?.workspace ?? actor;
    await requireRole(transaction, caller, workspace, "writer");
    if (parent && parent.workspace !== workspace) {
      throw new KeepsweepError("invalid", "a run belongs to its parent's workspace: leave the workspace out");
    }
    const depth = parent ? parent.depth + 1 : 0;
    if (depth > MAX_DEPTH) {
      throw new KeepsweepError("invalid", `workflows nest at most ${MAX_DEPTH} deep: choose a parent higher up`);
    }
    const uuid = newUuid(catalog.config.ClusterID, UUID_TYPE.run, catalog.random);
    const bundle = given.internal_bundle ? await insertBundle(change, { workspace, name, workflow_uuid: uuid }) : null;
    const row: RunRow = {
      uuid,
      workspace,
      name,
      properties,
      outputs: await withOutputs(change, caller, [], given.outputs ?? []),
      parent_uuid,
      depth,
      internal_bundle_uuid: bundle?.uuid ?? null,
      created_at: now,
      created_by: actor,
      expire_at: expiryDate(given.expiration_delay, await workspacePolicy(transaction, workspace), now),
    };
    await transaction.put(runs, row);
    await auditOwned(change, "run.create", row);
    return runRecord(viewerOf(change, caller), row);
  });
}

export function addOutputs(catalog: Catalog, caller: Caller, uuid: string, outputs: readonly string[]) {
  return changeAs(catalog, caller, async (change) => {
    const before = await findOwned(change.transaction, caller, runs, "run", uuid, "writer");
    const row = { ...before, outputs: await withOutputs(change, caller, before.outputs, outputs) };
    await change.transaction.put(runs, row);
    await auditOwned(change, "run.update", row, { output_count: row.outputs.length });
    return runRecord(viewerOf(change, caller), row);
  });
}

export function getRun({ store, config }: Catalog, caller: Caller, uuid: string): Promise<RunRecord> {
  return store.read(async (reader) =>
    runRecord({ config, reader, caller }, await findOwned(reader, caller, runs, "run", uuid, "reader")),
  );
}

export function listRuns({ store, config }: Catalog, caller: Caller, query: PageQuery & { workspace: string }) {
  return store.read(async (reader) => {
    await requireRole(reader, caller, query.workspace, "reader");
    const records: RunRecord[] = [];
    for (const row of await reader.all(runs, { index: "workspace", equal: [query.workspace], ...pageAfter(query) })) {
      records.push(await runRecord({ config, reader, caller }, row));
    }
    return records;
  });
}

export function deleteRun(catalog: Catalog, caller: Caller, uuid: string): Promise<RunRecord> {
  return changeAs(catalog, caller, async (change) => {
    const row = await findOwned(change.transaction, caller, runs, "run", uuid, "writer");
    await eraseRun(change, row);
    return runRecord(viewerOf(change, caller), row);
  });
}

/** Its internal bundle goes with it. Its outputs and children have lives of their own. */
export async function eraseRun(change: Change, row: RunRow): Promise<void> {
  const bundle = row.internal_bundle_uuid && (await change.transaction.get(bundles, row.internal_bundle_uuid));
  if (bundle) await eraseBundle(change, bundle);
  await change.transaction.delete(runs, row.uuid);
  await auditOwned(change, "run.delete", row);
}

/** A run as the rules see it, with the workflows above it. `known` spares reading a workflow for each child. */
export async function loadRun(reader: Reader, row: RunRow, now: number, known = new Map<string, Run>()): Promise<Run> {
  let outputIsBundled = false;
  for (const output of row.outputs) {
    outputIsBundled ||= (await holdsOn(reader, output, now)).some(
      ({ kind, internal }) => kind === "bundle" && !internal,
    );
  }
  let workflow = known.get(row.parent_uuid ?? "");
  const parent = !workflow && row.parent_uuid !== null && (await reader.get(runs, row.parent_uuid));
  if (parent) {
    workflow = await loadRun(reader, parent, now, known);
    known.set(parent.uuid, workflow);
  }
  const { uuid, workspace, name, created_at, expire_at } = row;
  return { uuid, workspace, name, created_at, expire_at, outputIsBundled, workflow };
}
