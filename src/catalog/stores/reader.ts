import { type Entries, type Entry, EVERY_KEY, type KeyRange } from "./backend.js";
import { Damage, type OnDamaged, passingOver, skip } from "./damage.js";
import { DIGESTS_KEY, Digests, isIndex, SELF_CHECKING, spaceOf, unseal } from "./seals.js";
import { keyPrefix, type Query, sortable, type Table } from "./table.js";

const FIRST_BATCH_ROWS = 256;
const PROOF_BATCH_ROWS = 2000;

export const rowKey = (table: { name: string }, id: string) => `${table.name}\0${id}`;
export const indexSpace = (table: { name: string }, index: string) => `${table.name}.${index}`;

export function indexKey<Row>(table: Table<Row>, index: string, row: Row): string | undefined {
  const parts = table.indexes[index]?.(row);
  return parts && `${indexSpace(table, index)}\0${keyPrefix(parts)}${table.id(row)}`;
}

/** Rows as one snapshot, or one transaction, sees them. A damaged row is never given out, and `noticed` hears of each. */
export class Reader {
  /** By table, how many rows have been found damaged. */
  readonly #named = new Map<string, number>();

  constructor(
    readonly entries: Entries,
    readonly noticed: OnDamaged = skip,
  ) {}

  async get<Row>(table: Table<Row>, id: string): Promise<Row | undefined> {
    return (await this.getMany(table, [id]))[0];
  }

  /** With `onDamaged`, a damaged row is undefined. */
  async getMany<Row>(table: Table<Row>, ids: readonly string[], onDamaged?: OnDamaged): Promise<(Row | undefined)[]> {
    const values = await this.entries.getMany(ids.map((id) => rowKey(table, id)));
    return ids.map((id, at) => values[at] && this.decode(table, id, values[at], onDamaged));
  }

  /** For bulk work: one promise for each batch, not for each row. */
  async *batches<Row, Index extends string>(
    table: Table<Row, Index>,
    query: Query<NoInfer<Index>> = {},
  ): AsyncGenerator<Row[]> {
    const { index, equal = [], from = "", before = EVERY_KEY.lt, reverse, limit = Number.POSITIVE_INFINITY } = query;
    const space = index === undefined ? table.name : indexSpace(table, index);
    const prefix = `${space}\0${keyPrefix(equal)}`;
    const range = { gte: prefix + sortable(from), lt: prefix + sortable(before), reverse };
    let left = limit;
    if (left <= 0) return;
    const digests = query.whole ? new Digests() : undefined;
    for await (const found of this.#scan({ ...range, batchSize: Math.min(limit, FIRST_BATCH_ROWS) }, query.onDamaged)) {
      if (digests) for (const [key, value] of found) digests.count(space, key, value);
      const batch = found.length > left ? found.slice(0, left) : found;
      const rows =
        index === undefined
          ? batch.map(([key, value]) => this.decode(table, key.slice(space.length + 1), value, query.onDamaged))
          : await this.#rowsNamedBy(table, index, batch, query.onDamaged);
      const sound = rows.filter((row) => row !== undefined);
      yield sound;
      left -= sound.length;
      if (left === 0) return;
    }
    if (digests) await this.#compare(digests, space, query.onDamaged);
  }

  async *scan<Row, Index extends string>(table: Table<Row, Index>, query?: Query<NoInfer<Index>>): AsyncGenerator<Row> {
    for await (const rows of this.batches(table, query)) yield* rows;
  }

  async all<Row, Index extends string>(table: Table<Row, Index>, query?: Query<NoInfer<Index>>): Promise<Row[]> {
    const all: Row[] = [];
    for await (const rows of this.batches(table, query)) all.push(...rows);
    return all;
  }

  async first<Row, Index extends string>(
    table: Table<Row, Index>,
    query?: Query<NoInfer<Index>>,
  ): Promise<Row | undefined> {
    return (await this.all(table, { ...query, limit: 1 }))[0];
  }

  /** Reads one table or index of a snapshot through, or all of it, for `noticed` to hear of any damage. */
  async prove(only?: string, signal?: AbortSignal): Promise<void> {
    const range = only === undefined ? EVERY_KEY : { gte: `${only}\0`, lt: `${only}\u0001` };
    const found = new Digests();
    for await (const batch of this.#scan({ ...range, batchSize: PROOF_BATCH_ROWS }, skip)) {
      signal?.throwIfAborted();
      for (const [key, value] of batch) {
        const space = spaceOf(key);
        if (space === "" || space === SELF_CHECKING) continue;
        found.count(space, key, value);
        if (!isIndex(space) && !unseal(key, value)) this.report(new Damage(space, key.slice(space.length + 1)), skip);
      }
    }
    await this.#compare(found, only, skip);
  }

  /** Throws, unless there is an `onDamaged` to tell. */
  report(damage: unknown, onDamaged?: OnDamaged): undefined {
    if (damage instanceof Damage) {
      if (damage.id !== undefined) this.#named.set(damage.table, (this.#named.get(damage.table) ?? 0) + 1);
      this.noticed(damage);
    }
    return passingOver(onDamaged)(damage);
  }

  protected decode<Row>(table: Table<Row>, id: string, stored: Buffer | undefined, onDamaged?: OnDamaged) {
    try {
      if (!stored) throw new Damage(table.name, id, "is missing");
      const value = table.name === SELF_CHECKING ? stored : unseal(rowKey(table, id), stored);
      if (!value) throw new Damage(table.name, id);
      return table.decode(id, value);
    } catch (error) {
      return this.report(error, onDamaged);
    }
  }

  async #rowsNamedBy<Row>(table: Table<Row>, index: string, batch: Entry[], onDamaged: OnDamaged | undefined) {
    const values = await this.entries.getMany(batch.map(([, id]) => rowKey(table, id.toString())));
    return batch.map(([key, value], at) => {
      const id = value.toString();
      const row = this.decode(table, id, values[at], onDamaged);
      if (row === undefined || indexKey(table, index, row) === key) return row;
      return this.report(new Damage(table.name, id, `does not match its entry in the ${index} index`), onDamaged);
    });
  }

  async *#scan(range: KeyRange, onDamaged: OnDamaged | undefined): AsyncGenerator<Entry[]> {
    try {
      yield* this.entries.scan(range);
    } catch (error) {
      this.report(error, onDamaged);
    }
  }

  async #compare(found: Digests, only: string | undefined, onDamaged: OnDamaged | undefined): Promise<void> {
    const committed = Digests.decode((await this.entries.getMany([DIGESTS_KEY]))[0]);
    if (!committed) return this.report(new Damage(DIGESTS_KEY, undefined), onDamaged);
    for (const space of only === undefined ? new Set([...committed.names, ...found.names]) : [only]) {
      const [[count, sum], [rightCount, rightSum]] = [found.of(space), committed.of(space)];
      // A row whose seal is broken accounts for a wrong sum, or for one row too many, and has been named.
      const isExplained = count >= rightCount && Math.max(1, count - rightCount) <= (this.#named.get(space) ?? 0);
      if (isExplained || (count === rightCount && sum === rightSum)) continue;
      const problem =
        count === rightCount
          ? "an entry is not what was committed"
          : `${count} entries, where ${rightCount} were committed`;
      this.report(new Damage(space, undefined, problem), onDamaged);
    }
  }
}
