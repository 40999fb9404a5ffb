import type { Session } from "../../service/postgres.js";
import { type Changes, type Entries, type Entry, SCAN_BATCH_BYTES } from "./backend.js";

const BYTEA_OID = 17;

const GET = `
  SELECT (SELECT value FROM keepsweep.entries WHERE key = wanted) AS value
  FROM unnest($1::bytea[]) WITH ORDINALITY AS keys (wanted, position) ORDER BY position`;
const DELETE = "DELETE FROM keepsweep.entries WHERE key = ANY ($1::bytea[])";
const PUT = `
  INSERT INTO keepsweep.entries SELECT * FROM unnest($1::bytea[], $2::bytea[])
  ON CONFLICT (key) DO UPDATE SET value = excluded.value`;

/** Values past the byte limit come as null. `octet_length` doesn't fetch a large value, so they cost nothing. */
const scanning = (direction: "ASC" | "DESC") => `
  SELECT key, CASE WHEN sum(octet_length(value)) OVER so_far - octet_length(value) < ${SCAN_BATCH_BYTES}
              THEN value END AS value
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
      return rows.map(({ value }) => value ?? undefined);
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
