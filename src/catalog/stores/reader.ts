import { type Entries, EVERY_KEY } from "./backend.js";
import { keyPrefix, type Query, sortable, type Table } from "./table.js";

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
      yield index === undefined
        ? batch.map(([key, value]) => table.decode(key.slice(space.length), value))
        : await this.#indexed(
            table,
            batch.map(([, id]) => id.toString()),
          );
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

  async #indexed<Row>(table: Table<Row>, ids: string[]): Promise<Row[]> {
    const rows = await this.getMany(table, ids);
    if (rows.includes(undefined)) throw new Error(`an index of ${table.name} names a row that is missing`);
    return rows as Row[];
  }
}
