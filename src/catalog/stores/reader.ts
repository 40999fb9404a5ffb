import { type Entries, EVERY_KEY } from "./backend.js";
import { DamagedRow, keyPrefix, type OnDamaged, passingOver, type Query, sortable, type Table } from "./table.js";

const FIRST_BATCH_ROWS = 256;

export const rowKey = (table: { name: string }, id: string) => `${table.name}\0${id}`;
export const indexPrefix = (table: { name: string }, index: string) => `${table.name}.${index}\0`;

/** Rows as one snapshot, or one transaction, sees them. */
export class Reader {
  constructor(readonly entries: Entries) {}

  async get<Row>(table: Table<Row>, id: string): Promise<Row | undefined> {
    return (await this.getMany(table, [id]))[0];
  }

  async getMany<Row>(table: Table<Row>, ids: readonly string[]): Promise<(Row | undefined)[]> {
    const values = await this.entries.getMany(ids.map((id) => rowKey(table, id)));
    return values.map((value, at) => value && table.decode(ids[at] as string, value));
  }

  /** For bulk work: one promise for each batch, not for each row. */
  async *batches<Row, Index extends string>(
    table: Table<Row, Index>,
    query: Query<NoInfer<Index>> = {},
  ): AsyncGenerator<Row[]> {
    const { index, equal = [], from = "", before = EVERY_KEY.lt, reverse, limit = Number.POSITIVE_INFINITY } = query;
    const space = index === undefined ? rowKey(table, "") : indexPrefix(table, index);
    const prefix = space + keyPrefix(equal);
    const range = { gte: prefix + sortable(from), lt: prefix + sortable(before), reverse };
    let left = limit;
    if (left <= 0) return;
    for await (const found of this.entries.scan({ ...range, batchSize: Math.min(limit, FIRST_BATCH_ROWS) })) {
      const batch = found.length > left ? found.slice(0, left) : found;
      const ids = batch.map(([key, value]) => (index === undefined ? key.slice(space.length) : value.toString()));
      const values =
        index === undefined
          ? batch.map(([, value]) => value)
          : await this.entries.getMany(ids.map((id) => rowKey(table, id)));
      yield decodeAll(table, ids, values, query.onDamaged);
      left -= batch.length;
      if (left === 0) return;
    }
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
}

function decodeAll<Row>(table: Table<Row>, ids: string[], values: (Buffer | undefined)[], onDamaged?: OnDamaged) {
  const rows: Row[] = [];
  for (const [at, id] of ids.entries()) {
    try {
      const value = values[at];
      if (!value) throw new DamagedRow(table.name, id);
      rows.push(table.decode(id, value));
    } catch (error) {
      passingOver(onDamaged)(error);
    }
  }
  return rows;
}
