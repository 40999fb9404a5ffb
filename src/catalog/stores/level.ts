import { statfs } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import pLimit from "p-limit";
import { hasCode, KeepsweepError, messageOf } from "../../base/error.js";
import { isDiskFull, Reserve } from "../../service/storage/disk.js";
import { type Database, openLevel } from "../../service/storage/level.js";
import { LogNames, openDurably } from "../../service/storage/level-folder.js";
import {
  type Backend,
  type Changes,
  type Entries,
  type Entry,
  type KeyRange,
  LONG_VALUE_BYTES,
  SCAN_BATCH_BYTES,
} from "./backend.js";
import { Damage } from "./damage.js";
import { spaceOf } from "./seals.js";

const RESERVE_BYTES = 8 * 1024 * 1024;
/** Opening writes the log, of up to 4 MiB, out as a table. */
const OPENING_BYTES = 5 * 1024 * 1024;
const LEAST_ROOM_BYTES = 64 * 1024;
const MAX_WAITING_TRANSACTIONS = 10_000;
/** How long a reopening waits for the reads in progress, which it ends. */
const READS_GRACE_MS = 3000;

const isLong = (value: Buffer | undefined) => (value?.length ?? 0) > LONG_VALUE_BYTES;

/** Room on a full disk: for the commits that collection needs, and for opening, since sweepers need the catalog's word. */
class Reserves {
  readonly commits: Reserve;
  readonly #opening: Reserve;

  constructor(private readonly folder: string) {
    this.commits = new Reserve(join(folder, "reserve"), RESERVE_BYTES);
    this.#opening = new Reserve(join(folder, "opening-reserve"), OPENING_BYTES);
  }

  /** Opening frees about as much as it takes, so the room is taken back before anything else can. */
  opening<T>(open: () => Promise<T>): Promise<T> {
    return this.#opening.backing(() => open()).finally(() => this.#opening.fill({ leaving: LEAST_ROOM_BYTES }));
  }

  async requireRoom(): Promise<void> {
    const hasRoom = () => statfs(this.folder).then(({ bavail, bsize }) => bavail * bsize >= LEAST_ROOM_BYTES);
    if ((await hasRoom()) || (await this.commits.release().then(hasRoom))) return;
    throw new KeepsweepError("full", "the catalog's disk is full: free some space");
  }
}

export async function openLevelBackend(folder: string, sync: boolean): Promise<Backend> {
  const reserves = new Reserves(folder);
  const open = () => openLevel(join(folder, "level"), { repair: true });
  const database = await reserves.commits.backing(() => reserves.opening(open));
  await reserves.commits.fill();
  return levelBackend(database, sync, reserves);
}

/** Takes any abstract-level database with Buffer values. One in memory has no `reserves`. */
export function levelBackend(database: Database, sync: boolean, reserves?: Reserves): Backend {
  const reserve = reserves?.commits;
  const oneAtATime = pLimit(1);
  const logNames = reserve && sync ? new LogNames(database.location) : undefined;
  const running = new Set<string>();
  const reads = new Set<Promise<void>>();
  let damagedLog = false;
  let reopened: Promise<void> = Promise.resolve();

  // After a failed write LevelDB may go on appending to a torn log, and lose those commits at the next start.
  async function reopen(): Promise<void> {
    // Until then it can still be read.
    if (database.status === "open") await reserves?.requireRoom();
    await Promise.race([Promise.all(reads), setTimeout(READS_GRACE_MS, undefined, { ref: false })]);
    reads.clear();
    await database.close();
    await (reserves?.opening(() => openDurably(database.location, () => database.open())) ?? database.open());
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
      for (let awaited: Promise<void> | undefined; awaited !== reopened; await awaited) awaited = reopened;
      if (database.status !== "open") await oneAtATime(mend);
      const snapshot = database.snapshot();
      let end = () => {};
      const read = new Promise<void>((resolve) => {
        end = resolve;
      });
      reads.add(read);
      function close() {
        reads.delete(read);
        end();
        return snapshot.close();
      }
      return { ...entriesOf(database, snapshot), close };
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
  async function* iterate(range: KeyRange, after: string | undefined, batchSize: number): AsyncGenerator<Entry[]> {
    const { gte, lt, reverse } = range;
    const bounds = after === undefined ? { gte, lt } : reverse ? { gte, lt: after } : { gt: after, lt };
    const iterator = database.iterator({ ...bounds, reverse, snapshot, highWaterMarkBytes: SCAN_BATCH_BYTES });
    try {
      for (let batch = await iterator.nextv(batchSize); batch.length > 0; batch = await iterator.nextv(batchSize)) {
        yield batch;
      }
    } finally {
      await iterator.close();
    }
  }
  const getOne = async (key: string) =>
    (await database.getMany([key], { snapshot }).catch(ifCorrupt)) ?? [Buffer.alloc(0)];
  return {
    getMany: async (keys) =>
      (await database.getMany([...keys], { snapshot }).catch(ifCorrupt)) ??
      (await Promise.all(keys.map(getOne))).flat(),
    async *scan(range) {
      let last: string | undefined;
      // LevelDB skips a corrupt block and tells at the range's end, by failing the last batch. That one is read again.
      for (const batchSize of [range.batchSize, 1]) {
        try {
          for await (const batch of iterate(range, last, batchSize)) {
            last = batch.at(-1)?.[0];
            yield batch;
          }
          if (batchSize === range.batchSize) return;
        } catch (error) {
          ifCorrupt(error);
        }
      }
      throw new Damage(spaceOf(range.gte) || "files", undefined, "Level found a corrupt block in its files");
    },
  };
}

/** LevelDB reports a damaged offset that leads past a table's end as an I/O error, with EINVAL. */
function ifCorrupt(error: unknown): undefined {
  const isPastTheEnd = hasCode(error, "LEVEL_IO_ERROR") && messageOf(error).endsWith(".ldb: Invalid argument");
  if (!isPastTheEnd && !hasCode(error, "LEVEL_CORRUPTION")) throw error;
  return undefined;
}
