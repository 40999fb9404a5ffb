import type { Changes, Entries, Entry, KeyRange } from "./backend.js";
import { indexPrefix, Reader, rowKey } from "./reader.js";
import { keyPrefix, type Table } from "./table.js";

/** Collects changes to commit together. Its reads see them. */
export class Transaction extends Reader {
  constructor(
    committed: Entries,
    readonly changes: Changes = new Map(),
  ) {
    super(overlay(committed, changes));
  }

  async put<Row>(table: Table<Row>, row: NoInfer<Row>): Promise<void> {
    const id = table.id(row);
    const stale = await this.#indexKeys(table, id);
    const fresh = indexKeysOf(table, row);
    for (const key of stale) if (!fresh.includes(key)) this.changes.set(key, undefined);
    for (const key of fresh) if (!stale.includes(key)) this.changes.set(key, Buffer.from(id));
    this.changes.set(rowKey(table, id), table.encode(row));
  }

  async delete<Row>(table: Table<Row>, id: string): Promise<void> {
    for (const key of await this.#indexKeys(table, id)) this.changes.set(key, undefined);
    this.changes.set(rowKey(table, id), undefined);
  }

  async #indexKeys<Row>(table: Table<Row>, id: string): Promise<string[]> {
    const row = Object.keys(table.indexes).length > 0 ? await this.get(table, id) : undefined;
    return row === undefined ? [] : indexKeysOf(table, row);
  }
}

export function indexKeysOf<Row>(table: Table<Row>, row: Row): string[] {
  return Object.entries(table.indexes).flatMap(([index, keyOf]) => {
    const parts = keyOf(row);
    return parts ? [indexPrefix(table, index) + keyPrefix(parts) + table.id(row)] : [];
  });
}

const byBytes = (a: string, b: string) => Buffer.compare(Buffer.from(a), Buffer.from(b));

function overlay(committed: Entries, changes: Changes): Entries {
  return {
    async getMany(keys) {
      const values = await committed.getMany(keys);
      return keys.map((key, at) => (changes.has(key) ? changes.get(key) : values[at]));
    },
    async *scan(range) {
      const order = ([a]: Entry, [b]: Entry) => (range.reverse ? byBytes(b, a) : byBytes(a, b));
      let pending = pendingIn(changes, range).sort(order);
      const changed = new Set(pending.map(([key]) => key));
      for await (const batch of committed.scan(range)) {
        const last = batch.at(-1) as Entry;
        const due = pending.filter((entry) => order(entry, last) <= 0);
        pending = pending.slice(due.length);
        const kept = batch.filter(([key]) => !changed.has(key) && !(changes.has(key) && !changes.get(key)));
        const merged = due.length > 0 ? [...kept, ...due].sort(order) : kept;
        if (merged.length > 0) yield merged;
      }
      if (pending.length > 0) yield pending;
    },
  };
}

function pendingIn(changes: Changes, { gte, lt }: KeyRange): Entry[] {
  // Whatever lies between two keys starts with what they have in common, which is far cheaper to test.
  let shared = 0;
  while (shared < gte.length && gte[shared] === lt[shared]) shared++;
  const prefix = gte.slice(0, shared);
  const pending: Entry[] = [];
  for (const [key, value] of changes) {
    if (value && key.startsWith(prefix) && byBytes(key, gte) >= 0 && byBytes(key, lt) < 0) pending.push([key, value]);
  }
  return pending;
}
