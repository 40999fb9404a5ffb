import { decodeBackup, encodeBackup } from "../format/backup.js";
import { KeepsweepError } from "../format/error.js";
import { parseVersioned } from "../service/state-file.js";
import type { Caller } from "./access.js";
import { auditOrder } from "./audit.js";
import type { Catalog } from "./context.js";
import { readFact, writeFact } from "./facts.js";
import { type Backend, type Changes, EVERY_KEY } from "./stores/backend.js";
import { CATALOG_FORMAT, FORMAT_KEY, RESTORING_KEY } from "./stores/store.js";
import { Transaction } from "./stores/transaction.js";

const BATCH_ENTRIES = 2000;
const BATCH_BYTES = 4 * 1024 * 1024;
/** Values may be whole manifests, so few are read at a time. */
const SCAN = { ...EVERY_KEY, batchSize: 256 };

/** The whole catalog, from one snapshot. Either store can restore it. */
export function streamBackup({ store }: Catalog): AsyncGenerator<Buffer> {
  return store.stream((reader) => encodeBackup(reader.entries.scan(SCAN)));
}

/** Reads a backup through, and throws unless it is whole and this release can open it. */
export async function checkBackup(bytes: AsyncIterable<Buffer>): Promise<number> {
  let [entries, format] = [0, "{}"];
  for await (const [key, value] of decodeBackup(bytes)) {
    entries++;
    if (key === FORMAT_KEY) format = value.toString();
  }
  parseVersioned(format, "the backup's catalog", CATALOG_FORMAT);
  return entries;
}

/**
 * Replaces the catalog with a checked backup. Until that is complete the catalog refuses every request, so a pass
 * never sees half of one. Afterwards nothing is trashed until a person accepts it.
 */
export async function restoreBackup(catalog: Catalog, caller: Caller, bytes: AsyncIterable<Buffer>): Promise<void> {
  const { backend } = catalog.store;
  const ran = await backend.exclusively("restore", async () => {
    let paused = false;
    await backend.transact(async (entries) => {
      paused = (await readFact(new Transaction(entries), "controls")).paused;
      return new Map([[RESTORING_KEY, Buffer.from("1")]]);
    });
    await clear(backend);
    await load(backend, bytes);
    await backend.transact(async (entries) => {
      const transaction = new Transaction(entries, new Map([[RESTORING_KEY, undefined]]));
      const controls = await readFact(transaction, "controls");
      await writeFact(transaction, "controls", { ...controls, paused: paused || controls.paused });
      await writeFact(transaction, "restored", true);
      await writeFact(transaction, "balancer_turn", null);
      await auditOrder(catalog, transaction, caller, "catalog.restore", catalog.config.ClusterID);
      return transaction.changes;
    });
  });
  if (!ran) throw new KeepsweepError("unavailable", "another restore is running: wait for it to end");
}

async function clear(backend: Backend): Promise<void> {
  for (let from: string | undefined = ""; from !== undefined; ) {
    await backend.transact(async (entries) => {
      const changes: Changes = new Map();
      const range = { ...SCAN, gte: from as string };
      from = undefined;
      for await (const batch of entries.scan(range)) {
        for (const [key] of batch) if (key !== RESTORING_KEY && key !== FORMAT_KEY) changes.set(key, undefined);
        if (changes.size < BATCH_ENTRIES) continue;
        from = batch.at(-1)?.[0];
        break;
      }
      return changes;
    });
  }
}

async function load(backend: Backend, bytes: AsyncIterable<Buffer>): Promise<void> {
  let changes: Changes = new Map();
  let size = 0;
  for await (const [key, value] of decodeBackup(bytes)) {
    changes.set(key, value);
    size += value.length;
    if (changes.size < BATCH_ENTRIES && size < BATCH_BYTES) continue;
    await backend.transact(async () => changes);
    [changes, size] = [new Map(), 0];
  }
  await backend.transact(async () => changes);
}
