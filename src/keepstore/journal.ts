import type { BlockId } from "../format/block-id.js";
import type { BlockEvent } from "../format/keepstore-state.js";
import type { Runtime } from "../service/runtime.js";
import { DisposableLevel } from "./disposable-level.js";

const FORMAT = 1;
const PERIOD_MS = 30 * 86_400_000;
const PERIODS_KEPT = 13;

/** The audit record of each replica that was trashed, deleted, untrashed or set aside, for at least a year. */
export interface Journal {
  /** Never fails: on a full disk the events go to the log instead. */
  record(ids: readonly BlockId[], event: (at: number) => BlockEvent): Promise<void>;
  history(id: BlockId): Promise<BlockEvent[]>;
  /** Forgets what is too old. */
  prune(): Promise<void>;
  close(): Promise<void>;
}

export async function openJournal(folder: string, { clock, log }: Runtime): Promise<Journal> {
  const level = await DisposableLevel.open({ folder, format: FORMAT, rebuildable: false }, log);
  // Keys start with a period, so that old events go as one range; a lookup tries each period.
  const period = (atMs: number, back = 0) => `event/${String(Math.floor(atMs / PERIOD_MS) - back).padStart(6, "0")}/`;
  return {
    async record(ids, eventAt) {
      if (ids.length === 0) return;
      await level.mend();
      const written = await level.attempt(async (database) => {
        const batch = database.batch();
        ids.forEach((id, at) => {
          const event = eventAt(at);
          batch.put(
            `${period(event.at_ms)}${id.hex}/${event.at_ms}/${event.action}/${event.mount_uuid}`,
            Buffer.from(JSON.stringify(event)),
          );
        });
        await batch.write();
        return true;
      });
      if (!written) {
        log.warn({ events: ids.map((id, at) => ({ block: id.name, ...eventAt(at) })) }, "the journal can't be written");
      }
    },
    async history(id) {
      const events: BlockEvent[] = [];
      for (let back = PERIODS_KEPT; back >= 0; back--) {
        const prefix = `${period(clock.now(), back)}${id.hex}`;
        const values = await level.attempt((database) => database.values({ gt: `${prefix}/`, lt: `${prefix}0` }).all());
        events.push(...(values ?? []).map((value) => JSON.parse(value.toString())));
      }
      return events;
    },
    async prune() {
      await level.attempt((database) => database.clear({ gte: "event/", lt: period(clock.now(), PERIODS_KEPT) }));
    },
    close: () => level.close(),
  };
}
