import { KeepsweepError, messageOf } from "../../base/error.js";
import { groupBy } from "../../base/grouping.js";
import { formatTime, parseTime } from "../../base/time.js";
import type { Receipt, Reclaimed, ReclaimOptions } from "../../format/api/reclaim.js";
import { trashCutoff } from "../../format/block/signature.js";
import { productionVersion } from "../../retention/records.js";
import { type Caller, requireRole, roleIn } from "../accounts/access.js";
import { recordAudit } from "../audit.js";
import type { Catalog } from "../catalog.js";
import { isTrashed } from "../collections/lifecycle.js";
import { type Change, changeAs, holdsStopping, versionsOf } from "../collections/save.js";
import { blocksOf, findHolders } from "../explain/holders.js";
import { copiesFor } from "../explain/replicas.js";
import { readFact } from "../facts.js";
import { trashBytesOf } from "../health/fullness.js";
import { HOLDS_NAMED, listHolders, presentHolds } from "../retention/holds/holders.js";
import type { RootRow } from "../roots.js";
import type { Reader } from "../stores/reader.js";
import { type CollectionRow, collections, isCurrent, released } from "../tables.js";
import { admit, describe, keyOf, recordsOf, takeAway } from "./records.js";
import { carryOut, revoke } from "./removal.js";

/** One call is one transaction, so that no restart finds it half done. */
const MAX_RECORDS = 1000;
const MAX_BLOCKS = 1_000_000;
const MAX_HELD_LISTED = 100;

interface Choice {
  /** Records that go together, oldest first. */
  readonly groups: RootRow[][];
  readonly held: Reclaimed["held"][number][];
}

export async function reclaim(catalog: Catalog, caller: Caller, options: ReclaimOptions): Promise<Reclaimed> {
  const { store, clock } = catalog;
  const { ids = [], workspace, bytes: goal = Number.MAX_SAFE_INTEGER, dry_run = false } = options;
  const now = clock.now();
  const asOf = Math.min(now, options.as_of ? parseTime(options.as_of) : now);
  if (workspace) await store.read((reader) => requireRole(reader, caller, workspace, "manager"));
  const waiting = await admit(catalog, dry_run);
  const isTrashToo = caller.user.is_admin && ids.length === 0 && !workspace;
  const trash = isTrashToo ? await emptyTrash(catalog, goal, dry_run) : { bytes: 0, pending: [] };

  const { roots, held, ...plan } = await store.read(async (reader) => {
    const choice = await (ids.length > 0
      ? chooseNamed(reader, caller, ids, now)
      : chooseOldest(catalog, reader, caller, workspace, asOf));
    return { held: choice.held, ...(await weigh(catalog, reader, choice.groups, goal - trash.bytes)) };
  });
  const result = {
    dry_run,
    as_of: formatTime(asOf),
    records: roots.map(describe),
    held,
    ...plan,
    trash_bytes: trash.bytes,
    waiting,
  };
  if (dry_run) return { ...result, receipt: null };

  const rows = await changeAs(catalog, caller, async (change) => {
    for (const root of roots) await requireStillReclaimable(change, caller, root);
    const blocks = await takeAway({ ...change, reason: "reclaimed" }, roots);
    await audit(change, roots, trash.bytes);
    return revoke(catalog, change.transaction, "reclaim", blocks);
  });
  const { receipt } = await carryOut(catalog, rows);
  return { ...result, receipt: { ...receipt, kept: [...receipt.kept, ...trash.pending] } };
}

async function audit({ catalog, transaction, actor }: Change, roots: readonly RootRow[], trashBytes: number) {
  const byWorkspace = groupBy(roots, ({ collection }) => collection.owner_uuid);
  for (const [workspace, own] of byWorkspace) {
    const details = { records: own.map(({ collection }) => collection.uuid) };
    await recordAudit(catalog, transaction, { action: "space.reclaim", actor, target: workspace, workspace, details });
  }
  if (trashBytes === 0) return;
  const entry = { action: "space.reclaim", actor, target: catalog.config.ClusterID, workspace: null };
  await recordAudit(catalog, transaction, { ...entry, details: { trash_bytes: trashBytes } });
}

/** The keepstores' trash is older than anything in the catalog's, so it goes first. */
async function emptyTrash({ keepstores }: Catalog, goal: number, dryRun: boolean) {
  const pending: Receipt["pending"][number][] = [];
  const inTrash = new Map<string, number>();
  let freed = 0;
  for (const link of keepstores) {
    try {
      const mounts = (await link.state())?.mounts.filter(({ allow_trash }) => allow_trash) ?? [];
      for (const mount of mounts) inTrash.set(mount.uuid, trashBytesOf(mount));
      if (!dryRun && mounts.length > 0 && freed < goal) freed += await link.emptyTrash(goal - freed);
    } catch (error) {
      pending.push({ volume: link.url, reason: `its trash was not emptied: ${messageOf(error)}` });
    }
  }
  return { bytes: dryRun ? Math.min(goal, sum([...inTrash.values()])) : freed, pending };
}

const sum = (numbers: number[]) => numbers.reduce((a, b) => a + b, 0);

async function objection(reader: Reader, row: CollectionRow, now: number): Promise<string | undefined> {
  if (isTrashed(row, now)) return undefined;
  if (isCurrent(row)) return `${row.uuid} is not in the trash: run \`keepsweep rm\` first, or name its old versions`;
  const current = await reader.get(collections, row.current_version_uuid);
  if (!current || productionVersion({ current }) !== row.version) return undefined;
  return `${row.uuid} is the production version: mark another with \`keepsweep production\` first`;
}

async function requireStillReclaimable({ transaction, now }: Change, caller: Caller, { collection, release }: RootRow) {
  const row = release ? collection : await transaction.get(collections, collection.uuid);
  if (!row) return;
  await requireRole(transaction, caller, row.owner_uuid, "manager");
  if (release || (row.trash_at === collection.trash_at && !(await objection(transaction, row, now)))) return;
  throw new KeepsweepError("superseded", `${row.uuid} has changed meanwhile, so nothing was reclaimed: look again`);
}

async function chooseNamed(reader: Reader, caller: Caller, ids: readonly string[], now: number): Promise<Choice> {
  const groups = await recordsOf(reader, caller, ids);
  for (const [first] of groups) {
    const reason = first && !first.release && (await objection(reader, first.collection, now));
    if (reason) throw new KeepsweepError("invalid", reason);
  }
  return { groups, held: [] };
}

async function chooseOldest(
  catalog: Catalog,
  reader: Reader,
  caller: Caller,
  workspace: string | undefined,
  asOf: number,
) {
  const { config, signer, clock } = catalog;
  const roles = new Map<string, boolean>();
  async function inScope({ owner_uuid }: CollectionRow): Promise<boolean> {
    if (!roles.has(owner_uuid)) roles.set(owner_uuid, (await roleIn(reader, caller, owner_uuid)) === "manager");
    return (workspace ?? owner_uuid) === owner_uuid && roles.get(owner_uuid) === true;
  }
  let found: { since: number; root: RootRow }[] = [];
  const oldest = () => found.sort((a, b) => a.since - b.since).slice(0, MAX_RECORDS + 1);
  const add = (since: number, root: RootRow) => {
    if (found.push({ since, root }) > 10 * MAX_RECORDS) found = oldest();
  };
  const held: Choice["held"] = [];
  for await (const collection of reader.scan(collections, { index: "delete_at" })) {
    const goesByItself = isCurrent(collection) || collection.trashed_alone;
    if (!goesByItself || !isTrashed(collection, asOf) || !(await inScope(collection))) continue;
    const holds = await holdsStopping(
      { transaction: reader, now: clock.now(), actor: caller.user.uuid },
      collection,
      "erase",
    );
    if (holds.length === 0) add(collection.trash_at ?? 0, { collection });
    else if (held.length < MAX_HELD_LISTED) {
      const named = await presentHolds({ config, reader, caller }, holds.slice(0, HOLDS_NAMED));
      held.push({ ...describe({ collection }), by: listHolders(named, holds.length) });
    }
  }
  // The blocks of an earlier one are in the keepstores' trash, or gone.
  const from = (await readFact(reader, "let_go")).released_before || trashCutoff(asOf, signer.ttlMs);
  for await (const release of reader.scan(released, { index: "released_at", from, before: asOf + 1 })) {
    if (await inScope(release.collection)) add(release.released_at, { collection: release.collection, release });
  }
  const groups: RootRow[][] = [];
  for (const { root } of oldest()) {
    const versions = root.release ? [] : await versionsOf(reader, root.collection);
    groups.push([root, ...versions.map((collection) => ({ collection }))]);
  }
  return { groups, held };
}

/** Takes groups in order until they free `goal`. A block is freed by the last of them that names it. */
async function weigh({ config, clock, signer }: Catalog, reader: Reader, groups: readonly RootRow[][], goal: number) {
  const blocks = new Map<string, { bytes: number; first: number; last: number }>();
  const places = new Map<string, number>();
  let count = 0;
  for (const group of goal > 0 ? groups : []) {
    if (count > 0 && (places.size + group.length > MAX_RECORDS || blocks.size > MAX_BLOCKS)) break;
    for (const root of group.filter((one) => !places.has(keyOf(one)))) {
      places.set(keyOf(root), count);
      const copies = copiesFor(config, root.collection);
      await blocksOf(reader, root.collection.manifest_id, (hex, size) => {
        const { bytes = 0, first = count } = blocks.get(hex) ?? {};
        blocks.set(hex, { bytes: Math.max(bytes, size * copies), first, last: count });
      });
    }
    count++;
  }
  for await (const holding of findHolders(reader, blocks, trashCutoff(clock.now(), signer.ttlMs))) {
    if (holding.roots.every((root) => places.has(keyOf(root)))) continue;
    for (const hex of holding.blocks.keys()) Object.assign(blocks.get(hex) ?? {}, { last: Number.POSITIVE_INFINITY });
  }
  const freedBy = groupBy([...blocks.values()], ({ last }) => last);
  let [taken, bytes] = [0, 0];
  while (taken < count && bytes < goal) bytes += sum((freedBy.get(taken++) ?? []).map((block) => block.bytes));
  const shared = [...blocks.values()].filter(({ first, last }) => first < taken && last >= taken);
  return {
    roots: [
      ...new Map(groups.slice(0, taken).flatMap((group) => group.map((root) => [keyOf(root), root] as const))).values(),
    ],
    more: bytes < goal && taken < groups.length,
    bytes,
    shared_bytes: sum(shared.map((block) => block.bytes)),
  };
}
