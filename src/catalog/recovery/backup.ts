import { KeepsweepError } from "../../base/error.js";
import { randomText } from "../../format/api/uuid.js";
import { decodeBackup, encodeBackup } from "../../format/wire/backup.js";
import { parseVersioned } from "../../service/storage/state-file.js";
import type { Caller } from "../accounts/access.js";
import { auditOrder } from "../audit.js";
import type { Catalog } from "../catalog.js";
import { readFact, writeFact } from "../facts.js";
import { type Backend, type Changes, type Entries, EVERY_KEY } from "../stores/backend.js";
import { Reader } from "../stores/reader.js";
import { CATALOG_FORMAT, FORMAT_KEY, RESTORING_KEY } from "../stores/store.js";
import { Transaction } from "../stores/transaction.js";
import { collections, released, users, workspaces } from "../tables.js";

const BATCH_ENTRIES = 2000;
const BATCH_BYTES = 4 * 1024 * 1024;
const SCAN = { ...EVERY_KEY, batchSize: BATCH_ENTRIES };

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

/** Stored under `RESTORING_KEY`. */
interface Claim {
  readonly nonce: string;
  /** The old contents are still whole. */
  readonly intact: boolean;
  readonly paused: boolean;
}

export interface Restore {
  /** A checked backup. */
  readonly bytes: AsyncIterable<Buffer>;
  /** Whether a catalog that is in use may be replaced. */
  readonly replace: boolean;
  /** Given a backup of such a catalog, with its last write, before any of it is removed. */
  keep(copy: AsyncIterable<Buffer>): Promise<void>;
}

/**
 * Replaces the catalog with a backup. Until that is complete the catalog refuses every request, so a pass never sees
 * half of one. Afterwards nothing is trashed until a person accepts it.
 */
export async function restoreBackup(catalog: Catalog, caller: Caller, restore: Restore): Promise<void> {
  const { backend } = catalog.store;
  const ran = await backend.exclusively("restore", async () => {
    const claim = await claimCatalog(catalog, restore.replace);
    const step: Backend["transact"] = (work) =>
      backend.transact(async (entries) => {
        if ((await readClaim(entries))?.nonce === claim.nonce) return work(entries);
        throw new KeepsweepError("superseded", "another restore has taken over: wait for it to end");
      });
    if (claim.intact) {
      await restore.keep(copyOfClaimed(backend)).catch(async (error) => {
        await step(async () => claiming(undefined));
        throw error;
      });
      await step(async () => claiming({ ...claim, intact: false }));
    }
    await clear(step);
    await load(step, restore.bytes);
    await step(async (entries) => {
      const transaction = new Transaction(entries, claiming(undefined));
      const controls = await readFact(transaction, "controls");
      await writeFact(transaction, "controls", { ...controls, paused: claim.paused || controls.paused });
      await writeFact(transaction, "restored", true);
      await writeFact(transaction, "balancer_turn", null);
      await auditOrder(catalog, transaction, caller, "catalog.restore", catalog.config.ClusterID);
      return transaction.changes;
    });
  });
  if (!ran) throw new KeepsweepError("unavailable", "another restore is running: wait for it to end");
}

const claiming = (claim: Claim | undefined): Changes =>
  new Map([[RESTORING_KEY, claim && Buffer.from(JSON.stringify(claim))]]);

async function readClaim(entries: Entries): Promise<Claim | undefined> {
  const [stored] = await entries.getMany([RESTORING_KEY]);
  return stored && JSON.parse(stored.toString());
}

async function claimCatalog({ store, random }: Catalog, replace: boolean): Promise<Claim> {
  let claim = { nonce: randomText(26, random), intact: false, paused: false };
  await store.backend.transact(async (entries) => {
    const reader = new Reader(entries);
    const earlier = (await readClaim(entries)) ?? {
      intact: await isInUse(reader),
      paused: (await readFact(reader, "controls")).paused,
    };
    if (earlier.intact && !replace) {
      throw new KeepsweepError(
        "invalid",
        "this catalog is not empty: add --replace to replace it (a copy of it is kept)",
      );
    }
    claim = { ...earlier, nonce: claim.nonce };
    return claiming(claim);
  });
  return claim;
}

async function isInUse(reader: Reader): Promise<boolean> {
  const rows = [reader.first(collections), reader.first(released), reader.first(users), reader.first(workspaces)];
  return (await Promise.all(rows)).some(Boolean);
}

async function* copyOfClaimed(backend: Backend): AsyncGenerator<Buffer> {
  const snapshot = await backend.snapshot();
  async function* unclaimed() {
    for await (const batch of snapshot.scan(SCAN)) yield batch.filter(([key]) => key !== RESTORING_KEY);
  }
  try {
    yield* encodeBackup(unclaimed());
  } finally {
    await snapshot.close();
  }
}

async function clear(transact: Backend["transact"]): Promise<void> {
  for (let from: string | undefined = ""; from !== undefined; ) {
    await transact(async (entries) => {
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

async function load(transact: Backend["transact"], bytes: AsyncIterable<Buffer>): Promise<void> {
  let changes: Changes = new Map();
  let size = 0;
  for await (const [key, value] of decodeBackup(bytes)) {
    changes.set(key, value);
    size += value.length;
    if (changes.size < BATCH_ENTRIES && size < BATCH_BYTES) continue;
    await transact(async () => changes);
    [changes, size] = [new Map(), 0];
  }
  await transact(async () => changes);
}
