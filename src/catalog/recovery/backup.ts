import { KeepsweepError } from "../../base/error.js";
import { randomText } from "../../format/api/uuid.js";
import { decodeBackup, encodeBackup } from "../../format/wire/backup.js";
import type { Caller } from "../accounts/access.js";
import { auditOrder } from "../audit.js";
import type { Catalog } from "../catalog.js";
import { distrustSignatures, readFact, writeFact } from "../facts.js";
import { type Backend, type Changes, type Entries, EVERY_KEY } from "../stores/backend.js";
import { Damage, skip } from "../stores/damage.js";
import { Reader } from "../stores/reader.js";
import { DIGESTS_KEY } from "../stores/seals.js";
import { changesOf, RESTORING_KEY } from "../stores/store.js";
import { Transaction } from "../stores/transaction.js";
import { beginUpgrade, CATALOG_FORMAT, FORMAT_KEY, finishUpgrade, formatOf } from "../stores/upgrade.js";
import { collections, released, users, workspaces } from "../tables.js";
import { checkCatalog, checkSnapshot } from "./check.js";

const BATCH_ENTRIES = 2000;
const BATCH_BYTES = 4 * 1024 * 1024;
const SCAN = { ...EVERY_KEY, batchSize: BATCH_ENTRIES };

/** The whole catalog, from one snapshot that has proved to be whole. Either store can restore it. */
export function streamBackup(catalog: Catalog): AsyncGenerator<Buffer> {
  return catalog.store.stream(async function* (reader) {
    const [damage] = (await checkSnapshot(catalog, reader)).damage;
    if (damage) {
      const remedy = "see `keepsweep check`, and use `keepsweep backup --salvage` with a new file";
      throw new KeepsweepError("failed", `the catalog is damaged (${damage}): ${remedy}`);
    }
    yield* encodeBackup(reader.entries.scan(SCAN));
  });
}

/** Reads a backup through, and throws unless it is whole and this release can open it. */
export async function checkBackup(bytes: AsyncIterable<Buffer>): Promise<number> {
  let [entries, format]: [number, Buffer] = [0, Buffer.from("{}")];
  for await (const [key, value] of decodeBackup(bytes)) {
    entries++;
    if (key === FORMAT_KEY) format = value;
  }
  formatOf(format, "the backup's catalog");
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
        if (!(error instanceof Damage)) throw error;
        const remedy = "stop the catalog, move the `catalog` folder out of DataDir, start it empty and restore again";
        throw new KeepsweepError("failed", `the catalog's files are corrupt: ${remedy}`);
      });
      await step(async () => claiming({ ...claim, intact: false }));
    }
    await clear(step);
    if ((await load(step, restore.bytes)) < CATALOG_FORMAT) {
      await step(async () => beginUpgrade());
      await finishUpgrade(step);
    }
    await step(async (entries) => {
      const transaction = new Transaction(entries, skip, claiming(undefined));
      const controls = await readFact(transaction, "controls");
      await writeFact(transaction, "controls", { ...controls, paused: claim.paused || controls.paused });
      await writeFact(transaction, "restored", true);
      await distrustSignatures(catalog, transaction);
      await writeFact(transaction, "balancer_turn", null);
      await auditOrder(catalog, transaction, caller, "catalog.restore", catalog.config.ClusterID);
      return changesOf(transaction, (await entries.getMany([DIGESTS_KEY]))[0]);
    });
    catalog.endedPromises.forget();
    await checkCatalog(catalog);
  });
  if (!ran) throw new KeepsweepError("unavailable", "another restore is running: wait for it to end");
}

const claiming = (claim: Claim | undefined): Changes =>
  new Map([[RESTORING_KEY, claim && Buffer.from(JSON.stringify(claim))]]);

async function readClaim(entries: Entries): Promise<Claim | undefined> {
  const [stored] = await entries.getMany([RESTORING_KEY]);
  return stored?.length ? JSON.parse(stored.toString()) : undefined;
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
  // What is damaged is worth a copy too.
  return (await Promise.allSettled(rows)).some((row) => row.status === "rejected" || row.value);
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

/** Returns the format of what it loaded. */
async function load(transact: Backend["transact"], bytes: AsyncIterable<Buffer>): Promise<number> {
  let format = CATALOG_FORMAT;
  let changes: Changes = new Map();
  let size = 0;
  for await (const [key, value] of decodeBackup(bytes)) {
    if (key === FORMAT_KEY) format = formatOf(value, "the backup's catalog");
    else changes.set(key, value);
    size += value.length;
    if (changes.size < BATCH_ENTRIES && size < BATCH_BYTES) continue;
    await transact(async () => changes);
    [changes, size] = [new Map(), 0];
  }
  await transact(async () => changes);
  return format;
}
