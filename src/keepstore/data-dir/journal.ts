import { hash } from "node:crypto";
import { groupBy } from "../../base/grouping.js";
import type { BlockId } from "../../format/block/block-id.js";
import type { BlockEvent } from "../../format/wire/keepstore.js";
import type { Runtime } from "../../service/runtime.js";
import type { Database } from "../../service/storage/level.js";
import { DisposableLevel } from "./disposable-level.js";

const FORMAT = 2;
const PERIOD_MS = 30 * 86_400_000;
const PERIODS_KEPT = 13;

type Occasion = Omit<BlockEvent, "size">;
interface Entry extends Occasion {
  readonly blocks: [hex: string, size: number | null][];
}

/** The audit record of each replica that was trashed, deleted, untrashed or set aside, for at least a year. */
export interface Journal {
  /** Why it can't be written at the moment. */
  readonly failure: string | undefined;
  /** Never fails: on a full disk the events go to the log instead. */
  record(occasion: Occasion, blocks: readonly { readonly id: BlockId; readonly size?: number }[]): Promise<void>;
  history(id: BlockId): Promise<BlockEvent[]>;
  /** Forgets what is too old. */
  prune(): Promise<void>;
  close(): Promise<void>;
}

/** Blocks that start with the same digits share an entry: one for each would cost more than trashing it. */
export const neighbourhoodOf = ({ hex }: BlockId) =>
  (hex.charCodeAt(0) << 16) | (hex.charCodeAt(1) << 8) | hex.charCodeAt(2);
const digitsOf = (neighbourhood: number) =>
  String.fromCharCode(neighbourhood >> 16, (neighbourhood >> 8) & 255, neighbourhood & 255);

export async function openJournal(folder: string, { clock, log }: Runtime): Promise<Journal> {
  const level = await DisposableLevel.open({ folder, format: FORMAT, rebuildable: false }, log);
  // Keys start with a period, so that old events go as one range; a lookup tries each period.
  const period = (atMs: number, back = 0) => `event/${String(Math.floor(atMs / PERIOD_MS) - back).padStart(6, "0")}/`;
  return {
    get failure() {
      return level.failure;
    },
    async record(occasion, blocks) {
      if (blocks.length === 0) return;
      await level.mend();
      const written = await level.attempt(async (database) => {
        const batch = database.batch();
        for (const [neighbourhood, near] of groupBy(blocks, ({ id }) => neighbourhoodOf(id))) {
          const entry: Entry = { ...occasion, blocks: near.map((one) => [one.id.hex, one.size ?? null]) };
          const value = Buffer.from(JSON.stringify(entry));
          const digits = digitsOf(neighbourhood);
          batch.put(`${period(entry.at_ms)}${digits}/${entry.at_ms}/${entry.action}/${hash("md5", value)}`, value);
        }
        await batch.write();
        return true;
      });
      if (!written) {
        const events = blocks.map(({ id, size = null }) => ({ block: id.name, ...occasion, size }));
        log.warn({ events }, "the journal can't be written");
      }
    },
    async history(id) {
      await level.mend();
      const events: BlockEvent[] = [];
      for (let back = PERIODS_KEPT; back >= 0; back--) {
        const values = await level.attempt((database) => valuesNaming(database, period(clock.now(), back), id));
        for (const value of values ?? []) {
          try {
            events.push(...eventsIn(value, id));
          } catch {
            log.warn({ block: id.name }, "an entry of the journal is damaged, and is left out");
          }
        }
      }
      return events;
    },
    async prune() {
      await level.attempt((database) => database.clear({ gte: "event/", lt: period(clock.now(), PERIODS_KEPT) }));
    },
    close: () => level.close(),
  };
}

async function valuesNaming(database: Database, period: string, id: BlockId): Promise<Buffer[]> {
  const under = (digits: string) => database.values({ gt: `${period}${digits}/`, lt: `${period}${digits}0` });
  // Format 1 has an entry for each event, under the whole digest.
  const values = await under(id.hex).all();
  for await (const value of under(digitsOf(neighbourhoodOf(id)))) if (value.includes(id.hex)) values.push(value);
  return values;
}

function eventsIn(value: Buffer, id: BlockId): BlockEvent[] {
  const entry: Entry | BlockEvent = JSON.parse(value.toString());
  if (!("blocks" in entry)) return [entry];
  const { blocks, ...occasion } = entry;
  return blocks.filter(([hex]) => hex === id.hex).map(([, size]) => ({ ...occasion, size }));
}
