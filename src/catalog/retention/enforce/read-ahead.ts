import { collect } from "../../../base/pacing.js";
import type { Entries, Entry } from "../../stores/backend.js";
import { Transaction } from "../../stores/transaction.js";

/**
 * Runs `work` in a view of a transaction that asks the store for nothing twice, so that it can read side by side what
 * it will then need one after another. This is safe because nothing else writes while a transaction runs.
 */
export async function withMemory<T>(outer: Transaction, work: (transaction: Transaction) => Promise<T>): Promise<T> {
  const inner = new Transaction(remembering(outer.entries), outer.noticed);
  const result = await work(inner);
  outer.absorb(inner);
  return result;
}

function remembering(entries: Entries): Entries {
  const ranges = new Map<string, Entry[][]>();
  return {
    getMany: (keys) => entries.getMany(keys),
    async *scan(range) {
      const key = JSON.stringify(range);
      const batches = ranges.get(key) ?? (await collect(entries.scan(range)));
      ranges.set(key, batches);
      yield* batches;
    },
  };
}

/** Asks for each item while the one before is being used, so that the store and this thread work side by side. */
export async function* oneAhead<T>(items: AsyncGenerator<T>): AsyncGenerator<T> {
  try {
    for (let current = await items.next(); !current.done; ) {
      const next = items.next();
      // A failure counts only once its turn has come.
      next.catch(() => {});
      yield current.value;
      current = await next;
    }
  } finally {
    await items.return(undefined);
  }
}
