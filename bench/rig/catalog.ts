import { hash } from "node:crypto";
import { runtimeFor } from "../../cmd/serve/daemon.js";
import { rootUser } from "../../src/catalog/accounts/access.js";
import { createCatalog } from "../../src/catalog/catalog.js";
import { createCollection } from "../../src/catalog/collections/edit.js";
import { type Backend, type Changes, EVERY_KEY } from "../../src/catalog/stores/backend.js";
import { openBackend } from "../../src/catalog/stores/open.js";
import { unseal } from "../../src/catalog/stores/seals.js";
import { Store } from "../../src/catalog/stores/store.js";
import { Transaction } from "../../src/catalog/stores/transaction.js";
import { loadConfig } from "../../src/config/config.js";
import { createLogger } from "../../src/service/log.js";
import type { Bench } from "./bench.js";
import { TOKEN } from "./http.js";

const ROWS_PER_TRANSACTION = 500;

interface RowWriter {
  write(work: (transaction: Transaction) => Promise<void>): Promise<void>;
}

/** UUIDs that are spread as real ones are. */
export const scatteredUuid = (at: number) => `zzzzz-4zz18-${hash("md5", `${at}`).slice(0, 15)}`;

/** A catalog in this process, without HTTP. `template` is an empty collection that it has saved, to make rows from. */
export async function openCatalog(bench: Bench, configPath: string, wrap = (backend: Backend) => backend) {
  const runtime = runtimeFor(loadConfig(configPath), createLogger("silent"));
  const backend = await openBackend(runtime);
  bench.onRowEnd(() => backend.close());
  const catalog = createCatalog(runtime, await Store.open(wrap(backend)), []);
  const root = { user: rootUser(runtime.config), token: TOKEN };
  return { catalog, root, template: async () => (await createCollection(catalog, root, {})).row };
}

/** Writes rows directly, because the checks and the audit record of a save would take many minutes. */
export async function seedRows(
  store: RowWriter,
  { from = 0, to }: { from?: number; to: number },
  put: (transaction: Transaction, at: number) => Promise<void>,
): Promise<void> {
  for (let start = from; start < to; start += ROWS_PER_TRANSACTION) {
    await store.write(async (transaction) => {
      for (let at = start; at < Math.min(start + ROWS_PER_TRANSACTION, to); at++) await put(transaction, at);
    });
  }
}

/** Empties a new store, and then writes new rows without seals, as the first release did. */
export async function inFirstFormat({ backend }: Store): Promise<RowWriter> {
  await backend.transact(async (entries) => {
    const changes: Changes = new Map();
    for await (const batch of entries.scan({ ...EVERY_KEY, batchSize: 1000 }))
      for (const [key] of batch) changes.set(key, undefined);
    return changes;
  });
  return {
    write: (work) =>
      backend.transact(async (entries) => {
        const transaction = new Transaction(entries);
        await work(transaction);
        return new Map([...transaction.changes].map(([key, value]) => [key, value && (unseal(key, value) ?? value)]));
      }),
  };
}
