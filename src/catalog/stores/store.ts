import { KeepsweepError } from "../../base/error.js";
import { parseVersioned } from "../../service/storage/state-file.js";
import type { Backend, Entries } from "./backend.js";
import { Reader } from "./reader.js";
import { Transaction } from "./transaction.js";

export const CATALOG_FORMAT = 1;
export const FORMAT_KEY = "format";
/** Present while a restore is replacing the contents, and after one that was cut short. */
export const RESTORING_KEY = "restoring";

/** Tables over a backend. Never start one of these calls inside another: they could wait for each other. */
export class Store {
  private constructor(readonly backend: Backend) {}

  static async open(backend: Backend): Promise<Store> {
    await backend.transact(async (entries) => {
      const [stored] = await entries.getMany([FORMAT_KEY]);
      if (!stored) return new Map([[FORMAT_KEY, Buffer.from(JSON.stringify({ format: CATALOG_FORMAT }))]]);
      parseVersioned(stored.toString(), "the catalog", CATALOG_FORMAT);
      return new Map();
    });
    return new Store(backend);
  }

  /** Everything that `work` reads comes from one snapshot. */
  async read<T>(work: (reader: Reader) => Promise<T>): Promise<T> {
    const snapshot = await this.backend.snapshot();
    try {
      await refuseWhileRestoring(snapshot);
      return await work(new Reader(snapshot));
    } finally {
      await snapshot.close();
    }
  }

  /** Like `read`, for a result that is streamed. */
  async *stream<T>(work: (reader: Reader) => AsyncIterable<T>): AsyncGenerator<T> {
    const snapshot = await this.backend.snapshot();
    try {
      await refuseWhileRestoring(snapshot);
      yield* work(new Reader(snapshot));
    } finally {
      await snapshot.close();
    }
  }

  /** Transactions run one at a time, so keep them short. If `work` throws, nothing changes. */
  async write<T>(work: (transaction: Transaction) => Promise<T>): Promise<T> {
    let result: T | undefined;
    await this.backend.transact(async (entries) => {
      await refuseWhileRestoring(entries);
      const transaction = new Transaction(entries);
      result = await work(transaction);
      return transaction.changes;
    });
    return result as T;
  }
}

async function refuseWhileRestoring(entries: Entries): Promise<void> {
  if ((await entries.getMany([RESTORING_KEY]))[0] === undefined) return;
  throw new KeepsweepError(
    "restoring",
    "the catalog is being restored: wait, or run `keepsweep restore` again if it was cut short",
  );
}
