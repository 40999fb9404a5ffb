import { hash } from "node:crypto";
import { hasCode, KeepsweepError } from "../../base/error.js";
import { type Connection, PostgresPool, type Session } from "../../service/storage/postgres.js";
import type { Backend } from "./backend.js";
import { applyChanges, entriesIn } from "./postgres-entries.js";
import { checkVersion, migrate, READ_VERSION } from "./postgres-schema.js";

/** Advisory locks with two keys never meet those with one, which Arvados uses. */
const WRITE_LOCK = `${0x6b737770}, 0`;
const jobLock = (name: string) => `${0x6b737771}, ${hash("sha256", name, "buffer").readInt32BE() >>> 1}`;

/** Roots and a backup may each keep a snapshot for long, and requests must still find one. */
const MIN_READERS = 4;
const MAX_JOBS_AT_ONCE = 16;

/** Every statement is a walk along the primary key, whatever the statistics of a young table suggest. */
const PLANS = {
  enable_seqscan: "off",
  enable_bitmapscan: "off",
  enable_sort: "off",
  jit: "off",
  plan_cache_mode: "force_generic_plan",
};
/** A catalog that freezes while it holds the write lock loses it. */
const WRITER = { ...PLANS, lock_timeout: "30s", idle_in_transaction_session_timeout: "60s" };
const READER = { ...PLANS, idle_in_transaction_session_timeout: "1h" };

// READ COMMITTED, so that what is read after the lock is won includes the last holder's commit.
const BEGIN_WRITE = `
  BEGIN ISOLATION LEVEL READ COMMITTED READ WRITE;
  SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';
  SELECT pg_advisory_xact_lock(${WRITE_LOCK})`;
// Its first SELECT fixes the snapshot.
const BEGIN_READ = `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; ${READ_VERSION}`;

/** Any number of processes may open one database. Each uses up to `readers` connections, one more, and one a job. */
export async function openPostgresBackend(connection: Connection, readers: number): Promise<Backend> {
  // Apart, so that no kind of work can take the connections that another is waiting for.
  const reading = new PostgresPool(connection, Math.max(readers, MIN_READERS), READER);
  const writing = new PostgresPool(connection, 1, WRITER);
  const locking = new PostgresPool(connection, MAX_JOBS_AT_ONCE);
  async function close(): Promise<void> {
    await Promise.all([reading, writing, locking].map((pool) => pool.close()));
  }

  async function write(work: (session: Session) => Promise<void>): Promise<void> {
    const session = await writing.session();
    try {
      await work(session);
    } catch (error) {
      await session.release("ROLLBACK");
      throw error;
    }
    await commit(session).finally(() => session.release());
  }

  await write(async (session) => {
    await session.query(BEGIN_WRITE);
    await migrate(session);
  }).catch(async (error) => {
    await close();
    throw error;
  });

  return {
    async snapshot() {
      const session = await reading.session();
      const snapshot = { ...entriesIn(session), close: () => session.release("ROLLBACK") };
      try {
        checkVersion(await session.query(BEGIN_READ));
        return snapshot;
      } catch (error) {
        await snapshot.close();
        throw error;
      }
    },
    transact: (work) =>
      write(async (session) => {
        checkVersion(await session.query(`${BEGIN_WRITE}; ${READ_VERSION}`));
        await applyChanges(session, await work(entriesIn(session)));
      }),
    async exclusively(name, work) {
      const session = await locking.session();
      try {
        const [lock] = await session.query(`SELECT pg_try_advisory_lock(${jobLock(name)}) AS won`);
        if (lock?.won) await work();
        return lock?.won === true;
      } finally {
        await session.release("SELECT pg_advisory_unlock_all()");
      }
    },
    close,
  };
}

async function commit(session: Session): Promise<void> {
  try {
    await session.query("COMMIT");
  } catch (cause) {
    // Not `unavailable`, which tells a client that it is safe to send the request again.
    if (!hasCode(cause, "unavailable")) throw cause;
    const problem = "the database was lost during a commit: check whether the change was made before you repeat it";
    throw new KeepsweepError("failed", problem, { cause });
  }
}
