import { KeepsweepError, quote } from "../../base/error.js";
import type { Confirmation } from "../../format/wire/pass.js";
import type { Root } from "../../format/wire/roots.js";
import type { PostgresPool, Session } from "../../service/storage/postgres.js";

/** The one table of an Arvados database that the balancer uses. */

/** No filter: a trashed record, an old version and one that is due for deletion all protect their blocks. */
const COPY = `COPY (SELECT uuid::text, portable_data_hash::text, replication_desired::int4, storage_classes_desired::text,
  replication_confirmed::int4, storage_classes_confirmed::text, manifest_text::text FROM collections)
  TO STDOUT (FORMAT binary)`;
const FIELDS = 7;
const COPY_SIGNATURE = Buffer.from("PGCOPY\n\xff\r\n\0", "latin1");
const MAX_CLASS_LISTS = 10_000;

/** A row that the API server has locked is left for the next pass, so that the two can never deadlock. */
const CONFIRM = `WITH unchanged AS (
    SELECT c.uuid, given.replication, given.classes FROM collections c
    JOIN jsonb_to_recordset($1) AS given (uuid text, portable_data_hash text, replication int, classes jsonb)
      ON c.uuid = given.uuid AND c.portable_data_hash = given.portable_data_hash
    FOR NO KEY UPDATE OF c SKIP LOCKED
  )
  UPDATE collections SET
    replication_confirmed = unchanged.replication, replication_confirmed_at = now() AT TIME ZONE 'UTC',
    storage_classes_confirmed = unchanged.classes, storage_classes_confirmed_at = now() AT TIME ZONE 'UTC'
  FROM unchanged WHERE collections.uuid = unchanged.uuid RETURNING 1`;

interface Scan {
  readonly clusterId: string;
  readonly defaultReplication: number;
  readonly signal: AbortSignal;
}

/** Every row, from one snapshot. Ends normally only if as many came as that snapshot counts, and returns how many. */
export async function* scanCollections(pool: PostgresPool, scan: Scan): AsyncGenerator<Root[], number> {
  const { clusterId, signal } = scan;
  const session = await pool.session();
  const cutOff = () => void session.release();
  signal.addEventListener("abort", cutOff);
  try {
    // With row_security off, a policy that would hide rows is an error.
    await session.query("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL row_security = off");
    signal.throwIfAborted();
    const rows = new RowReader(scan.defaultReplication);
    let [count, local] = [0, false];
    for await (const messages of session.copyOut(COPY)) {
      const roots = messages.flatMap((message) => rows.read(message) ?? []);
      count += roots.length;
      local ||= roots.some(({ uuid }) => uuid.startsWith(`${clusterId}-`));
      yield roots;
    }
    await checkCount(session, count);
    if (count === 0 || local) return count;
    throw new KeepsweepError(
      "invalid",
      `no collection in the database belongs to cluster ${clusterId}: check PostgreSQL.Connection`,
    );
  } finally {
    signal.removeEventListener("abort", cutOff);
    await session.release("ROLLBACK");
  }
}

async function checkCount(session: Session, read: number): Promise<void> {
  const [row] = await session.query<{ count: string }>("SELECT count(*) FROM collections");
  if (Number(row?.count) !== read)
    throw new KeepsweepError(
      "failed",
      `${read} collections were read, and the database counts ${row?.count}: try again`,
    );
}

/** Reads the messages of a binary COPY. A manifest is a view of its message. */
class RowReader {
  readonly #classLists = new Map<string, readonly string[]>();
  #begun = false;
  #message: Buffer = Buffer.alloc(0);
  /** The field last read is from `#start` to `#end`. */
  #start = 0;
  #end = 0;

  constructor(private readonly defaultReplication: number) {}

  /** Undefined for the trailer. */
  read(message: Buffer): Root | undefined {
    const at = this.#begun ? 0 : headerBytes(message);
    this.#begun = true;
    const fields = message.readInt16BE(at);
    if (fields === -1) return undefined;
    this.#message = message;
    this.#end = at + 2;
    const uuid = this.#text();
    const portableDataHash = this.#text();
    const desired = this.#integer() ?? 0;
    const classes = this.#classes(uuid);
    const confirmedReplication = this.#integer();
    const confirmedClasses = this.#classes(uuid);
    this.#next();
    if (fields !== FIELDS || this.#end !== message.length) throw notCopy();
    return {
      uuid,
      portableDataHash,
      released: false,
      // keep-balance reads 0 as "wanted nowhere", and trashes the blocks.
      replication: desired > 0 ? desired : this.defaultReplication,
      classes: classes.length > 0 ? classes : DEFAULT_CLASSES,
      confirmedReplication,
      confirmedClasses,
      manifest: message.subarray(this.#start, this.#end),
    };
  }

  /** Moves to the next field, and says whether it holds anything. */
  #next(): boolean {
    this.#start = this.#end + 4;
    this.#end = this.#start + Math.max(0, this.#message.readInt32BE(this.#end));
    return this.#end > this.#start;
  }

  #text(): string {
    return this.#next() ? this.#message.toString("utf8", this.#start, this.#end) : "";
  }

  #integer(): number | null {
    return this.#next() ? this.#message.readInt32BE(this.#start) : null;
  }

  #classes(uuid: string): readonly string[] {
    const text = this.#text();
    const known = this.#classLists.get(text);
    if (known) return known;
    const list: unknown = JSON.parse(text || "null") ?? [];
    if (!Array.isArray(list) || !list.every((name) => typeof name === "string"))
      throw new KeepsweepError(
        "invalid",
        `the storage classes of ${uuid} are ${quote(text)}: make them a list of names`,
      );
    if (this.#classLists.size < MAX_CLASS_LISTS) this.#classLists.set(text, list);
    return list;
  }
}

const DEFAULT_CLASSES = ["default"];

const notCopy = () =>
  new KeepsweepError("failed", "the database's reply is not a binary COPY: connect to PostgreSQL directly");

/** The signature, a word of flags, and an extension that begins with its length. */
function headerBytes(message: Buffer): number {
  const { length } = COPY_SIGNATURE;
  if (!message.subarray(0, length).equals(COPY_SIGNATURE)) throw notCopy();
  return length + 8 + message.readUInt32BE(length + 4);
}

/** Writes the four confirmed columns of the collections that still have the manifest that was checked. */
export async function confirmCollections(pool: PostgresPool, confirmations: readonly Confirmation[]): Promise<number> {
  const session = await pool.session();
  try {
    return (await session.query({ text: CONFIRM, values: [JSON.stringify(confirmations)] })).length;
  } finally {
    await session.release();
  }
}
