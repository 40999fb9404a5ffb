import { Damage, type OnDamaged } from "./damage.js";

type KeyPart = string | number;

/** As a method, so that tables of different rows fit in one list. */
interface Indexing<Row> {
  keyOf(row: Row): readonly KeyPart[] | undefined;
}

/** A kind of row. Its name, ids and index keys are part of the stored format. */
export interface Table<Row, Index extends string = string> {
  readonly name: string;
  id(row: Row): string;
  /** Each gives a row's key in one index, or undefined to leave the row out of it. */
  readonly indexes: Readonly<Record<Index, Indexing<Row>["keyOf"]>>;
  /** Keeps other rows in step, in the same transaction. Only for a table with indexes. */
  onChange?(rows: Rows, before: Row | undefined, after: Row | undefined): Promise<void>;
  encode(row: Row): Buffer;
  decode(id: string, value: Buffer): Row;
}

export interface Rows {
  get<Row>(table: Table<Row>, id: string): Promise<Row | undefined>;
  put<Row>(table: Table<Row>, row: NoInfer<Row>): Promise<void>;
}

/** Rows in order of id, or of an index. With `from` or `before`, the key's next part is in that range. */
export interface Query<Index extends string = string> {
  readonly index?: Index;
  /** The leading parts of the key. */
  readonly equal?: readonly KeyPart[];
  readonly from?: KeyPart;
  readonly before?: KeyPart;
  readonly reverse?: boolean;
  readonly limit?: number;
  /** With this, damaged rows are left out, and don't end the query. */
  readonly onDamaged?: OnDamaged;
  /** For a query of a snapshot, with no range or limit: it is damage if the entries don't add up to their digest. */
  readonly whole?: boolean;
}

export function jsonTable<Row>(name: string, id: (row: Row) => string, onChange?: Table<Row>["onChange"]) {
  const table: Table<Row, never> = {
    name,
    id,
    onChange,
    indexes: {},
    encode: (row) => Buffer.from(JSON.stringify(row)),
    decode(rowId, value) {
      try {
        const row = JSON.parse(value.toString());
        if (typeof row === "object" && row !== null) return row;
      } catch {
        // The parser's own message would quote the row.
      }
      throw new Damage(name, rowId);
    },
  };
  return {
    ...table,
    indexedBy: <Index extends string>(indexes: Table<Row, Index>["indexes"]): Table<Row, Index> => ({
      ...table,
      indexes,
    }),
  };
}

export interface Blob {
  readonly id: string;
  readonly bytes: Buffer;
}

export function blobTable(name: string): Table<Blob, never> {
  return { name, id: (row) => row.id, indexes: {}, encode: (row) => row.bytes, decode: (id, bytes) => ({ id, bytes }) };
}

/** Numbers from 0 to 10^15 keep their order as text. */
export function sortable(part: KeyPart): string {
  return typeof part === "string" ? part : String(Math.min(Math.max(0, Math.ceil(part)), 1e15)).padStart(16, "0");
}

/** Each part is closed by a NUL, so that one is never mistaken for the start of a longer one. */
export function keyPrefix(parts: readonly KeyPart[]): string {
  return parts.map((part) => `${sortable(part)}\0`).join("");
}
