import { join } from "node:path";
import pLimit from "p-limit";
import { KeepsweepError } from "../../base/error.js";
import { isDiskFull, Reserve } from "../../service/storage/disk.js";
import { type Database, openLevel } from "../../service/storage/level.js";
import { LogNames, openDurably } from "../../service/storage/level-folder.js";
import { type Backend, type Changes, type Entries, LONG_VALUE_BYTES, SCAN_BATCH_BYTES } from "./backend.js";

/** Reopening writes the log, of up to 4 MiB, out as a table. */
const RESERVE_BYTES = 8 * 1024 * 1024;
const MAX_WAITING_TRANSACTIONS = 10_000;

const isLong = (value: Buffer | undefined) => (value?.length ?? 0) > LONG_VALUE_BYTES;

export async function openLevelBackend(folder: string, sync: boolean): Promise<Backend> {
  const reserve = new Reserve(join(folder, "reserve"), RESERVE_BYTES);
  const database = await reserve.backing(() => openLevel(join(folder, "level")));
  await reserve.fill();
  return levelBackend(database, sync, reserve);
}

/** Takes any abstract-level database with Buffer values. One in memory has no `reserve`. */
export function levelBackend(database: Database, sync: boolean, reserve?: Reserve): Backend {
  const oneAtATime = pLimit(1);
  const logNames = reserve && sync ? new LogNames(database.location) : undefined;
  const running = new Set<string>();
  let damagedLog = false;
  let reopened: Promise<void> = Promise.resolve();

  // After a failed write LevelDB may go on appending to a torn log, and lose those commits at the next start.
  async function reopen(): Promise<void> {
    await database.close();
    await (reserve ? reserve.backing(() => openDurably(database.location, () => database.open())) : database.open());
    damagedLog = false;
  }

  async function commit(changes: Changes): Promise<void> {
    // The batch is copied whenever it outgrows its room, so a long value is best added last.
    const shortFirst = [...changes].sort(([, a], [, b]) => Number(isLong(a)) - Number(isLong(b)));
    const operations = shortFirst.map(([key, value]) =>
      value ? ({ type: "put", key, value } as const) : ({ type: "del", key } as const),
    );
    try {
      await database.batch(operations, { sync });
      await logNames?.sync();
    } catch (error) {
      damagedLog = true;
      throw error;
    }
  }

  function mend(): Promise<void> | undefined {
    if (!damagedLog) return undefined;
    const attempt = reopen();
    reopened = attempt.catch(() => {});
    return attempt;
  }

  return {
    async snapshot() {
      await reopened;
      if (database.status !== "open") await oneAtATime(mend);
      const snapshot = database.snapshot();
      return { ...entriesOf(database, snapshot), close: () => snapshot.close() };
    },
    async transact(work) {
      if (oneAtATime.pendingCount >= MAX_WAITING_TRANSACTIONS) {
        throw new KeepsweepError("unavailable", "the catalog has too many writes waiting: try again shortly");
      }
      await oneAtATime(async () => {
        await mend();
        const changes = await work(entriesOf(database));
        if (changes.size === 0) return;
        try {
          await commit(changes);
        } catch (error) {
          if (!reserve || !isDiskFull(error)) throw error;
          await reserve.release();
          await mend();
          await commit(changes);
        }
      });
    },
    async exclusively(name, work) {
      if (running.has(name)) return false;
      running.add(name);
      try {
        await reserve?.fill();
        await work();
        return true;
      } finally {
        running.delete(name);
      }
    },
    close: () => oneAtATime(() => database.close()),
  };
}

function entriesOf(database: Database, snapshot?: ReturnType<Database["snapshot"]>): Entries {
  return {
    getMany: (keys) => database.getMany([...keys], { snapshot }),
    async *scan({ gte, lt, reverse, batchSize }) {
      const iterator = database.iterator({ gte, lt, reverse, snapshot, highWaterMarkBytes: SCAN_BATCH_BYTES });
      try {
        for (let batch = await iterator.nextv(batchSize); batch.length > 0; batch = await iterator.nextv(batchSize)) {
          yield batch;
        }
      } finally {
        await iterator.close();
      }
    },
  };
}
