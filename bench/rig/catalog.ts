import { hash } from "node:crypto";
import { runtimeFor } from "../../cmd/serve/daemon.js";
import { rootUser } from "../../src/catalog/accounts/access.js";
import { createCatalog } from "../../src/catalog/catalog.js";
import { createCollection } from "../../src/catalog/collections/edit.js";
import type { Backend } from "../../src/catalog/stores/backend.js";
import { openBackend } from "../../src/catalog/stores/open.js";
import { Store } from "../../src/catalog/stores/store.js";
import type { Transaction } from "../../src/catalog/stores/transaction.js";
import { loadConfig } from "../../src/config/config.js";
import { createLogger } from "../../src/service/log.js";
import type { Bench } from "./bench.js";
import { TOKEN } from "./http.js";

const ROWS_PER_TRANSACTION = 500;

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
  store: { write(work: (transaction: Transaction) => Promise<void>): Promise<void> },
  { from = 0, to }: { from?: number; to: number },
  put: (transaction: Transaction, at: number) => Promise<void>,
): Promise<void> {
  for (let start = from; start < to; start += ROWS_PER_TRANSACTION) {
    await store.write(async (transaction) => {
      for (let at = start; at < Math.min(start + ROWS_PER_TRANSACTION, to); at++) await put(transaction, at);
    });
  }
}
