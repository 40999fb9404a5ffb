import { inBatches } from "../../base/pacing.js";
import type { CatalogState, Confirmation, PassReport } from "../../format/wire/pass.js";
import { recordAudit } from "../audit.js";
import type { Catalog } from "../catalog.js";
import { readFact, unacceptedClockJump, writeFact } from "../facts.js";
import { skip } from "../stores/damage.js";
import { sortable } from "../stores/table.js";
import { collections, passReports } from "../tables.js";

/** What the catalog keeps for the balancer: turns, confirmations and reports. */

export const REPORTS_KEPT = 1500;
const CONFIRMATIONS_PER_TRANSACTION = 100;

export async function catalogState(catalog: Catalog): Promise<CatalogState> {
  const clock_jump_ms = await unacceptedClockJump(catalog);
  return catalog.store.read(async (reader) => ({
    controls: await readFact(reader, "controls"),
    revocations: await readFact(reader, "revocations"),
    pause_changed_at: await readFact(reader, "pause_changed_at"),
    restored: await readFact(reader, "restored"),
    lacked_mark: await readFact(reader, "lacked_mark"),
    clock_jump_ms,
    signing_ttl_ms: catalog.signer.ttlMs,
    signing_fingerprint: catalog.signer.fingerprint,
    now_ms: catalog.clock.now(),
  }));
}

/** Whether this balancer may run a pass for the next `forMs`; 0 gives the turn back. Marks, not turns, keep passes safe. */
export function takeTurn({ store, clock }: Catalog, holder: string, forMs: number): Promise<boolean> {
  return store.write(async (transaction) => {
    const [turn, now] = [await readFact(transaction, "balancer_turn"), clock.now()];
    // A turn that ends further off than any could was taken before the clock went back.
    if (turn && turn.holder !== holder && turn.until > now && turn.until <= now + MAX_TURN_MS) return false;
    await writeFact(transaction, "balancer_turn", forMs > 0 ? { holder, until: now + forMs } : null);
    return true;
  });
}

export const MAX_TURN_MS = 120_000;

export async function confirmCollections(
  { store, clock }: Catalog,
  confirmations: readonly Confirmation[],
): Promise<number> {
  let confirmed = 0;
  for await (const batch of inBatches(confirmations, CONFIRMATIONS_PER_TRANSACTION)) {
    await store.write(async (transaction) => {
      const rows = await transaction.getMany(
        collections,
        batch.map(({ uuid }) => uuid),
      );
      for (const [at, { portable_data_hash, replication, classes }] of batch.entries()) {
        const row = rows[at];
        if (row?.portable_data_hash !== portable_data_hash) continue;
        confirmed++;
        await transaction.put(collections, {
          ...row,
          replication_confirmed: replication,
          replication_confirmed_at: clock.now(),
          storage_classes_confirmed: classes,
          storage_classes_confirmed_at: clock.now(),
        });
      }
    });
  }
  return confirmed;
}

export function saveReport(catalog: Catalog, report: PassReport): Promise<void> {
  return catalog.store.write(async (transaction) => {
    const sequence = ((await transaction.first(passReports, { reverse: true, onDamaged: skip }))?.sequence ?? 0) + 1;
    await transaction.put(passReports, { sequence, report });
    if (sequence > REPORTS_KEPT) await transaction.delete(passReports, sortable(sequence - REPORTS_KEPT));
    if (report.sent.trash + report.sent.untrashed + report.accepted.length === 0) return;
    const details = { ...report.sent, cutoff: report.cutoff, accepted: report.accepted };
    await recordAudit(catalog, transaction, {
      action: "gc.pass",
      actor: "rule:gc",
      target: report.started_at,
      workspace: null,
      details,
    });
  });
}

/** Newest first. */
export async function recentReports({ store }: Catalog, limit: number): Promise<PassReport[]> {
  return (await store.read((reader) => reader.all(passReports, { reverse: true, limit, onDamaged: skip }))).map(
    (row) => row.report,
  );
}
