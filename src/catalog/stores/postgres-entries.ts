import { mapPaced } from "../../base/pacing.js";
import type { Session } from "../../service/storage/postgres.js";
import { type Changes, type Entries, type Entry, LONG_VALUE_BYTES, SCAN_BATCH_BYTES } from "./backend.js";

const BYTEA_OID = 17;

const SLICE_BYTES = 256 * 1024;

/** A long value comes empty, and is fetched in slices: whole, it would pass through several copies as hex text. */
const UNLESS_LONG = `CASE WHEN octet_length(value) > ${LONG_VALUE_BYTES} THEN ''::bytea ELSE value END`;

const GET = `
  SELECT (SELECT ${UNLESS_LONG} FROM keepsweep.entries WHERE key = wanted) AS value
  FROM unnest($1::bytea[]) WITH ORDINALITY AS keys (wanted, position) ORDER BY position`;
/** Joining it to nothing decompresses the value once, and not again for each slice. */
const SLICES = `
  SELECT start, substring(whole FROM start + 1 FOR ${SLICE_BYTES}) AS slice
  FROM (SELECT value || ''::bytea AS whole FROM keepsweep.entries WHERE key = $1 OFFSET 0) AS found,
       generate_series(0, octet_length(whole) - 1, ${SLICE_BYTES}) AS start`;
const DELETE = "DELETE FROM keepsweep.entries WHERE key = ANY ($1::bytea[])";
const PUT = `
  INSERT INTO keepsweep.entries SELECT * FROM unnest($1::bytea[], $2::bytea[])
  ON CONFLICT (key) DO UPDATE SET value = excluded.value`;

/** Values past the byte limit come as null. `octet_length` doesn't fetch a large value, so they cost nothing. */
const scanning = (direction: "ASC" | "DESC") => `
  SELECT key, CASE WHEN sum(octet_length(value)) OVER so_far - octet_length(value) < ${SCAN_BATCH_BYTES}
              THEN ${UNLESS_LONG} END AS value
  FROM keepsweep.entries WHERE key >= $1 AND key < $2
  WINDOW so_far AS (ORDER BY key ${direction} ROWS UNBOUNDED PRECEDING)
  ORDER BY key ${direction} LIMIT $3`;
const FORWARD = { name: "forward", text: scanning("ASC") };
const BACKWARD = { name: "backward", text: scanning("DESC") };

/** An array in PostgreSQL's binary form. `pg` would send it as hex text, at several times the cost for a manifest. */
function byteaArray(items: readonly (string | Buffer)[]): Buffer {
  const header = [1, 0, BYTEA_OID, items.length, 1];
  const array = Buffer.allocUnsafe(items.reduce((sum, item) => sum + 4 + Buffer.byteLength(item), 4 * header.length));
  let at = header.reduce((offset, word) => array.writeInt32BE(word, offset), 0);
  for (const item of items) {
    at = array.writeInt32BE(Buffer.byteLength(item), at);
    at += typeof item === "string" ? array.write(item, at) : item.copy(array, at);
  }
  return array;
}

async function inSlices(session: Session, key: string | Buffer): Promise<Buffer> {
  const query = { name: "slices", text: SLICES, values: [Buffer.from(key)] };
  const rows = await session.query<{ start: number; slice: Buffer }>(query);
  const value = Buffer.allocUnsafe(rows.reduce((sum, { slice }) => sum + slice.length, 0));
  await mapPaced(rows, ({ start, slice }) => slice.copy(value, start));
  return value;
}

/** The entries as the session's open transaction sees them. */
export function entriesIn(session: Session): Entries {
  return {
    async getMany(keys) {
      if (keys.length === 0) return [];
      const rows = await session.query<{ value: Buffer | null }>({
        name: "get",
        text: GET,
        values: [byteaArray(keys)],
      });
      const values = rows.map(({ value }) => value ?? undefined);
      for (const [at, key] of keys.entries()) if (values[at]?.length === 0) values[at] = await inSlices(session, key);
      return values;
    },
    async *scan({ gte, lt, reverse, batchSize }) {
      let [from, before]: Buffer[] = [Buffer.from(gte), Buffer.from(lt)];
      for (let more = true; more; ) {
        const rows = await session.query<{ key: Buffer; value: Buffer | null }>({
          ...(reverse ? BACKWARD : FORWARD),
          values: [from, before, batchSize],
        });
        const whole = rows.filter(({ value }) => value !== null);
        const last = whole.at(-1)?.key;
        if (!last) return;
        for (const row of whole) if (row.value?.length === 0) row.value = await inSlices(session, row.key);
        yield whole.map(({ key, value }): Entry => [key.toString(), value as Buffer]);
        more = rows.length === batchSize || whole.length < rows.length;
        if (reverse) before = last;
        else from = Buffer.concat([last, Buffer.of(0)]);
      }
    },
  };
}

export async function applyChanges(session: Session, changes: Changes): Promise<void> {
  const gone = [...changes.keys()].filter((key) => !changes.get(key));
  const put = [...changes].filter((change): change is [string, Buffer] => change[1] !== undefined);
  if (gone.length > 0) await session.query({ name: "delete", text: DELETE, values: [byteaArray(gone)] });
  if (put.length === 0) return;
  const values = [byteaArray(put.map(([key]) => key)), byteaArray(put.map(([, value]) => value))];
  await session.query({ name: "put", text: PUT, values });
}
