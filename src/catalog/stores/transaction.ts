import type { Changes, Entries, Entry, KeyRange } from "./backend.js";
import type { OnDamaged } from "./damage.js";
import { indexKey, Reader, rowKey } from "./reader.js";
import { Digests, SELF_CHECKING, seal, spaceOf } from "./seals.js";
import type { Table } from "./table.js";

/** Collects changes to commit together. Its reads see them. */
export class Transaction extends Reader {
  /** What its changes add to the store's. */
  readonly digests = new Digests();

  constructor(
    readonly committed: Entries,
    noticed?: OnDamaged,
    readonly changes: Changes = new Map(),
  ) {
    super(overlay(committed, changes), noticed);
  }

  put<Row>(table: Table<Row>, row: NoInfer<Row>): Promise<void> {
    return this.#replace(table, table.id(row), row);
  }

  delete<Row>(table: Table<Row>, id: string): Promise<void> {
    return this.#replace(table, id, undefined);
  }

  /** Takes over the changes of a transaction that was made on top of this one. */
  absorb(inner: Transaction): void {
    for (const [key, value] of inner.changes) this.changes.set(key, value);
    this.digests.add(inner.digests);
  }

  async #replace<Row>(table: Table<Row>, id: string, row: Row | undefined): Promise<void> {
    const key = rowKey(table, id);
    const value = row === undefined ? undefined : table.encode(row);
    if (table.name === SELF_CHECKING) return void this.changes.set(key, value);
    const [stored] = await this.entries.getMany([key]);
    const indexes = Object.keys(table.indexes);
    const before = stored && indexes.length > 0 ? this.decode(table, id, stored) : undefined;
    for (const index of indexes) {
      const [stale, fresh] = [before, row].map((one) => (one === undefined ? undefined : indexKey(table, index, one)));
      if (stale === fresh) continue;
      if (stale) this.#set(stale, Buffer.from(id), undefined);
      if (fresh) this.#set(fresh, undefined, Buffer.from(id));
    }
    this.#set(key, stored, value && seal(key, value));
    await table.onChange?.(this, before, row);
  }

  #set(key: string, before: Buffer | undefined, after: Buffer | undefined): void {
    if (before) this.digests.count(spaceOf(key), key, before, -1);
    if (after) this.digests.count(spaceOf(key), key, after);
    this.changes.set(key, after);
  }
}

const byBytes = (a: string, b: string) => Buffer.compare(Buffer.from(a), Buffer.from(b));

function overlay(committed: Entries, changes: Changes): Entries {
  // Nothing else writes while a transaction runs, so no key is asked for twice.
  const known: Changes = new Map();
  return {
    async getMany(keys) {
      const unknown = keys.filter((key) => !changes.has(key) && !known.has(key));
      const values = unknown.length > 0 ? await committed.getMany(unknown) : [];
      for (const [at, key] of unknown.entries()) known.set(key, values[at]);
      return keys.map((key) => (changes.has(key) ? changes : known).get(key));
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
