import { KeepsweepError } from "../../base/error.js";
import type { Backend, Changes } from "./backend.js";
import { Damage, DamageList } from "./damage.js";
import { Reader } from "./reader.js";
import { DIGESTS_KEY, Digests } from "./seals.js";
import { Transaction } from "./transaction.js";
import { beginUpgrade, CATALOG_FORMAT, FORMAT_KEY, finishUpgrade, formatOf } from "./upgrade.js";

/** Present while a restore is replacing the contents, and after one that was cut short. */
export const RESTORING_KEY = "restoring";

/** Tables over a backend. Never start one of these calls inside another: they could wait for each other. */
export class Store {
  /** What this process has met since it last read the whole catalog. */
  readonly damage = new DamageList();
  /** Told what each commit changed, also if it only may have happened. */
  onCommit: (changed: Digests) => void = () => {};

  private constructor(readonly backend: Backend) {}

  static async open(backend: Backend): Promise<Store> {
    await backend.transact(async (entries) => {
      const [format, digests] = await entries.getMany([FORMAT_KEY, DIGESTS_KEY]);
      const isCurrent = format ? formatOf(format, "the catalog") === CATALOG_FORMAT : digests !== undefined;
      return isCurrent ? new Map() : beginUpgrade();
    });
    await finishUpgrade((work) => backend.transact(work));
    return new Store(backend);
  }

  /** Everything that `work` reads comes from one snapshot. */
  async read<T>(work: (reader: Reader) => Promise<T>): Promise<T> {
    const snapshot = await this.backend.snapshot();
    try {
      refuseWhileRestoring((await snapshot.getMany([RESTORING_KEY]))[0]);
      return await work(new Reader(snapshot, this.damage.note));
    } finally {
      await snapshot.close();
    }
  }

  /** Like `read`, for a result that is streamed. */
  async *stream<T>(work: (reader: Reader) => AsyncIterable<T>): AsyncGenerator<T> {
    const snapshot = await this.backend.snapshot();
    try {
      refuseWhileRestoring((await snapshot.getMany([RESTORING_KEY]))[0]);
      yield* work(new Reader(snapshot, this.damage.note));
    } finally {
      await snapshot.close();
    }
  }

  /** Transactions run one at a time, so keep them short. If `work` throws, nothing changes. */
  async write<T>(work: (transaction: Transaction) => Promise<T>): Promise<T> {
    let result: T | undefined;
    let changed: Digests | undefined;
    try {
      await this.backend.transact(async (entries) => {
        const [restoring, digests] = await entries.getMany([RESTORING_KEY, DIGESTS_KEY]);
        refuseWhileRestoring(restoring);
        const transaction = new Transaction(entries, this.damage.note);
        result = await work(transaction);
        changed = transaction.digests;
        return changesOf(transaction, digests);
      });
    } finally {
      if (changed) this.onCommit(changed);
    }
    return result as T;
  }
}

/** What to commit for a transaction. Digests that are damaged stay so, since nothing can vouch for the rows any more. */
export function changesOf(transaction: Transaction, storedDigests: Buffer | undefined): Changes {
  const { changes } = transaction;
  if (changes.size === 0) return changes;
  const digests = Digests.decode(storedDigests);
  if (!digests) transaction.noticed(new Damage(DIGESTS_KEY, undefined));
  return digests ? changes.set(DIGESTS_KEY, digests.add(transaction.digests).encode()) : changes;
}

function refuseWhileRestoring(claim: Buffer | undefined): void {
  if (!claim?.length) return;
  throw new KeepsweepError(
    "restoring",
    "the catalog is being restored: wait, or run `keepsweep restore` again if it was cut short",
  );
}
