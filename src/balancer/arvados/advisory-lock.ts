import type { Clock } from "../../base/clock.js";
import { KeepsweepError, messageOf } from "../../base/error.js";
import type { PostgresPool } from "../../service/storage/postgres.js";

/** keep-balance's keys, so that it and we exclude each other. */
export const LOCK = { service: 10003, pass: 10004 } as const;
export const LOCK_CHECK_MS = 5000;

export interface HeldLock {
  /** Aborts when its connection is gone, since the lock has then gone too. */
  readonly lost: AbortSignal;
  release(): Promise<void>;
}

/** Takes a lock on a connection of its own. Undefined if another session has it. */
export async function tryLock(pool: PostgresPool, key: number, clock: Clock): Promise<HeldLock | undefined> {
  const session = await pool.session();
  const [answer] = await session
    .query<{ taken: boolean; standby: boolean }>(
      `SELECT pg_is_in_recovery() AS standby, NOT pg_is_in_recovery() AND pg_try_advisory_lock(${key}) AS taken`,
    )
    .catch(async (error) => {
      await session.release();
      throw error;
    });
  if (!answer?.taken) {
    await session.release();
    if (!answer?.standby) return undefined;
    throw new KeepsweepError(
      "invalid",
      "the database is a standby, which may lack the newest collections: connect to the primary, or use --dry-run",
    );
  }
  const [lost, done] = [new AbortController(), new AbortController()];
  const lose = (cause: unknown) =>
    lost.abort(new KeepsweepError("superseded", `advisory lock ${key} was lost: ${messageOf(cause)}`));
  session.lost.addEventListener("abort", () => lose(session.lost.reason));
  // A connection that is cut without a word shows only when it is used.
  void (async () => {
    for (
      await clock.sleep(LOCK_CHECK_MS, done.signal);
      !done.signal.aborted;
      await clock.sleep(LOCK_CHECK_MS, done.signal)
    )
      await session.query("SELECT 1");
  })().catch(lose);
  return {
    lost: lost.signal,
    release() {
      done.abort();
      return session.release(`SELECT pg_advisory_unlock(${key})`);
    },
  };
}
