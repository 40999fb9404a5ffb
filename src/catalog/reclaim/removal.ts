import { isDeepStrictEqual } from "node:util";
import { formatCount } from "../../base/bytes.js";
import { KeepsweepError, messageOf } from "../../base/error.js";
import { inBatches } from "../../base/pacing.js";
import type { Receipt } from "../../format/api/reclaim.js";
import { safetyMarginMs, trashCutoff } from "../../format/block/signature.js";
import { runPeriodically, type Stoppable } from "../../service/periodic.js";
import type { Catalog } from "../catalog.js";
import { provenHolders } from "../cluster/clearance.js";
import { hearKeepstores } from "../cluster/marks.js";
import { recentReports } from "../cluster/passes.js";
import { isDoubted, letGo, readFact, reasonToWait, releaseTime, writeFact } from "../facts.js";
import { skip } from "../stores/damage.js";
import { sortable } from "../stores/table.js";
import type { Transaction } from "../stores/transaction.js";
import { type RevocationRow, revocations } from "../tables.js";
import { BLOCKS_PER_REQUEST, type Files, sight } from "./sightings.js";

/**
 * Removes blocks before their signatures have run out. Each round takes four steps, and docs/safety.md argues from them:
 * see the files; void every proof for these blocks; find that no root names them; remove what is as it was seen. A save
 * that commits before the second step is found by the third, and one that commits later has touched a replica.
 */

const BLOCKS_PER_ROW = 50_000;
const RESUME_EVERY_MS = 10_000;
/** A copy that was being made during one round is taken by the next. */
const ERASE_ROUNDS = 3;
const LONGEST_ORDER_MS = 10 * 60_000;
/** A bucket's times are whole seconds, so a touch shows only in a later second than the write. */
const STAMP_MS = 1000;

export async function reasonNotToRemove(catalog: Catalog): Promise<string | undefined> {
  if (!catalog.config.Collections.BlobTrash) return "BlobTrash is false in the config";
  const [last] = await recentReports(catalog, 1);
  return (await reasonToWait(catalog)) ?? (last?.holds[0] && `the last pass was held: ${last.holds[0].message}`);
}

/** In the transaction that takes their manifests away. All of a manifest's blocks, since each signature relied on it. */
export async function revoke(
  catalog: Catalog,
  transaction: Transaction,
  kind: RevocationRow["kind"],
  digests: Iterable<string>,
) {
  // A manifest whose signatures have run out must not keep these blocks until the next pass.
  await letGo(catalog, transaction, trashCutoff(catalog.clock.now(), catalog.signer.ttlMs));
  const rows: RevocationRow[] = [];
  const pending = catalog.config.Volumes.map(({ uuid }) => uuid);
  for await (const blocks of inBatches(digests, BLOCKS_PER_ROW)) {
    const id = sortable((await readFact(transaction, "revocations")) + 1);
    rows.push(
      await renew(catalog, transaction, {
        id,
        kind,
        created_at: catalog.clock.now(),
        blocks,
        pending,
        at: 0,
        epoch: 0,
      }),
    );
  }
  return rows;
}

async function renew(catalog: Catalog, transaction: Transaction, row: RevocationRow): Promise<RevocationRow> {
  const epoch = (await readFact(transaction, "revocations")) + 1;
  const renewed = { ...row, epoch, at: Math.max(row.at, await releaseTime(catalog, transaction)) };
  await writeFact(transaction, "revocations", epoch);
  await transaction.put(revocations, renewed);
  return renewed;
}

/** Steps two and three. Returns the digests that no root names, and until when that may be acted on. */
async function findUnnamed(catalog: Catalog, row: RevocationRow, digests: Set<string>) {
  const { store, clock, signer } = catalog;
  const now = clock.now();
  await hearKeepstores(catalog);
  const refuse = (reason: string | undefined) => reason && Promise.reject(new KeepsweepError("unavailable", reason));
  await refuse(await reasonNotToRemove(catalog));
  const { epoch } = await store.write(async (transaction) => {
    const stored = await transaction.get(revocations, row.id);
    await refuse(stored?.created_at === row.created_at ? undefined : "the catalog was replaced");
    return renew(catalog, transaction, stored ?? row);
  });
  catalog.endedPromises.forget();
  const unnamed = new Set(digests);
  await store.read(async (reader) => {
    if ((await isDoubted(reader)) || (await readFact(reader, "revocations")) < epoch)
      await refuse("the catalog was replaced");
    for await (const { blocks } of provenHolders(catalog, reader, digests, now)) {
      for (const hex of blocks.keys()) unnamed.delete(hex);
    }
  });
  await refuse(await reasonToWait(catalog));
  return { unnamed, notAfterMs: now + Math.min(signer.ttlMs / 2, LONGEST_ORDER_MS) };
}

/** A reclaim that resumes long after leaves what has been written since. */
function isToGo({ clock, signer }: Catalog, row: RevocationRow, { mtimeMs = 0 }: Files): boolean {
  const marginMs = safetyMarginMs(signer.ttlMs);
  return row.kind === "erase" || mtimeMs <= row.created_at + marginMs || mtimeMs > clock.now() + marginMs;
}

class Outcome {
  readonly removed = new Map<string, { files: number; bytes: number }>();
  readonly pending = new Map<string, string>();
  readonly kept = new Map<string, string>();
  /** The blocks that stayed because a root names them. */
  readonly named = new Set<string>();

  get receipt(): Receipt {
    const reasons = (all: Map<string, string>) => Array.from(all, ([volume, reason]) => ({ volume, reason }));
    const clean = [...this.removed].filter(([volume]) => !this.pending.has(volume) && !this.kept.has(volume));
    return {
      verified: clean.map(([volume, removed]) => ({ volume, ...removed })),
      pending: reasons(this.pending),
      kept: reasons(this.kept),
    };
  }
}

/** Returns the volumes that are still pending, each with its reason. */
async function runRound(catalog: Catalog, row: RevocationRow, volumes: readonly string[], outcome: Outcome) {
  const { clock, config, keepstores } = catalog;
  const pending = new Map<string, string>();
  const before = await sight(catalog, volumes, row.blocks);
  const present = [...before.values()].flatMap(({ files, problem }) => (problem ? [] : files));
  const isInBucket = ({ mount_uuid }: Files) =>
    config.Volumes.some(({ uuid, Driver }) => uuid === mount_uuid && Driver === "S3");
  const unsettledMs = STAMP_MS + safetyMarginMs(catalog.signer.ttlMs);
  if (present.some((files) => isInBucket(files) && Math.abs(clock.now() - (files.mtimeMs ?? 0)) < unsettledMs)) {
    await clock.sleep(STAMP_MS);
  }
  const digests = new Set(present.map(({ hex }) => hex));
  const { unnamed, notAfterMs } =
    digests.size > 0 ? await findUnnamed(catalog, row, digests) : { unnamed: digests, notAfterMs: 0 };
  const order = { not_after_ms: notAfterMs, cause: `\`keepsweep ${row.kind}\`` };
  const doomed = (files: Files[]) => files.filter((one) => unnamed.has(one.hex) && isToGo(catalog, row, one));
  await Promise.all(
    Array.from(before, async ([uuid, { link, files, mayDelete, problem }]) => {
      for await (const batch of inBatches(mayDelete && !problem ? doomed(files) : [], BLOCKS_PER_REQUEST)) {
        const blocks = batch.map(({ count: _count, bytes: _bytes, mtimeMs: _mtimeMs, ...block }) => block);
        await link?.remove({ ...order, blocks }).catch((error) => pending.set(uuid, messageOf(error)));
      }
    }),
  );

  // No copy can begin now. Those that had begun have landed when this returns.
  await Promise.allSettled(keepstores.map((link) => link.remove({ ...order, blocks: [] })));
  const named = new Set([...digests].filter((hex) => !unnamed.has(hex)));
  for (const hex of named) outcome.named.add(hex);
  const after = await sight(
    catalog,
    volumes,
    row.kind === "erase" ? row.blocks.filter((hex) => !named.has(hex)) : [...unnamed],
  );
  for (const [uuid, { files, mayDelete, isForeign, ...seen }] of after) {
    const first = before.get(uuid);
    const problem = first?.problem ?? seen.problem;
    const left = new Set(files.map(({ hex }) => hex));
    const removed = outcome.removed.get(uuid) ?? { files: 0, bytes: 0 };
    for (const { count, bytes } of problem ? [] : doomed(first?.files ?? []).filter(({ hex }) => !left.has(hex))) {
      removed.files += count;
      removed.bytes += bytes;
    }
    outcome.removed.set(uuid, removed);
    const some = formatCount(left.size, "block");
    if (isForeign || first?.isForeign)
      outcome.kept.set(uuid, "an Arvados keepstore gives blocks up only after the TTL, to a pass");
    else if (problem) pending.set(uuid, problem);
    else if (left.size === 0) pending.delete(uuid);
    else if (!mayDelete) outcome.kept.set(uuid, `it is read-only, and has ${some}`);
    else if (row.kind === "erase") pending.set(uuid, pending.get(uuid) ?? `${some} came back meanwhile`);
    else if (!pending.has(uuid)) outcome.kept.set(uuid, `${some} had been written again`);
  }
  return pending;
}

/** Never throws: what fails is pending. */
export async function carryOut(
  catalog: Catalog,
  rows: readonly RevocationRow[],
): Promise<Pick<Outcome, "receipt" | "named">> {
  const { config, store, troubles } = catalog;
  const outcome = new Outcome();
  catalog.endedPromises.forget();
  for (const row of rows) {
    // A volume that was away may have been copied from since it came back.
    const volumes = config.Volumes.map(({ uuid }) => uuid).filter(
      (uuid) => row.kind === "erase" || row.pending.includes(uuid),
    );
    let pending = new Map(volumes.map((uuid) => [uuid, "another catalog is at work on it"]));
    async function work(): Promise<void> {
      let rounds = row.kind === "erase" ? ERASE_ROUNDS : 1;
      do pending = await runRound(catalog, row, volumes, outcome);
      while (--rounds > 0 && [...pending.values()].some((reason) => reason.endsWith("came back meanwhile")));
      await store.write(async (transaction) => {
        const stored = await transaction.get(revocations, row.id);
        const isNews = stored?.created_at === row.created_at && !isDeepStrictEqual(stored.pending, [...pending.keys()]);
        if (isNews) await transaction.put(revocations, { ...stored, pending: [...pending.keys()] });
      });
    }
    await catalog.endedPromises
      .oneRemovalAtATime(() => store.backend.exclusively("removal", work))
      .catch((error) => {
        pending = new Map(volumes.map((uuid) => [uuid, messageOf(error)]));
      });
    for (const [uuid, reason] of pending) outcome.pending.set(uuid, reason);
  }
  const [[volume, reason] = []] = outcome.pending;
  if (volume) troubles.note(REMOVING, `volume ${volume} is pending: ${reason}`);
  return outcome;
}

const REMOVING = "a reclaim or an erase";

export async function resumeRemovals(catalog: Catalog, signal?: AbortSignal): Promise<void> {
  const { store, troubles } = catalog;
  let isDone = true;
  for (let from = ""; !signal?.aborted; ) {
    const row = await store.read((reader) => reader.first(revocations, { index: "pending", from, onDamaged: skip }));
    if (!row) break;
    if ((await carryOut(catalog, [row])).receipt.pending.length > 0) isDone = false;
    from = `${row.id}\0`;
  }
  if (isDone) troubles.clear(REMOVING);
}

export function startRemovals(catalog: Catalog): Stoppable {
  const run = (signal: AbortSignal) => resumeRemovals(catalog, signal);
  return runPeriodically({ name: "removal", intervalMs: RESUME_EVERY_MS, lastStart: () => undefined, run }, catalog);
}
