import { parseVersioned } from "../../service/storage/state-file.js";
import { type Backend, type Changes, type Entry, EVERY_KEY } from "./backend.js";
import { DIGESTS_KEY, Digests, isIndex, SELF_CHECKING, seal, spaceOf } from "./seals.js";

/** Format 2 added seals and digests. */
export const CATALOG_FORMAT = 2;
export const FORMAT_KEY = "format";
export const FORMAT_ENTRY: Entry = [FORMAT_KEY, Buffer.from(JSON.stringify({ format: CATALOG_FORMAT }))];
/** While rows are being sealed: the first key that has not been looked at. */
const UPGRADING_KEY = "upgrading";
const BATCH_ENTRIES = 2000;

export function formatOf(stored: Buffer, what: string): number {
  return parseVersioned<{ format: number }>(stored.toString(), what, CATALOG_FORMAT).format;
}

/** From this commit on, older releases refuse the catalog. `finishUpgrade` does the work. */
export function beginUpgrade(): Changes {
  return new Map([FORMAT_ENTRY, [DIGESTS_KEY, new Digests().encode()], [UPGRADING_KEY, Buffer.from("\0")]]);
}

/** Each transaction seals some rows and says how far it got, so this may be cut short, or run in several processes. */
export async function finishUpgrade(transact: Backend["transact"]): Promise<void> {
  for (let done = false; !done; ) {
    await transact(async (entries) => {
      const [from, stored] = await entries.getMany([UPGRADING_KEY, DIGESTS_KEY]);
      const changes: Changes = new Map();
      done = !from?.length;
      if (!from?.length) return changes;
      const digests = Digests.decode(stored) ?? new Digests();
      let next: string | undefined;
      for await (const batch of entries.scan({ ...EVERY_KEY, gte: from.toString(), batchSize: BATCH_ENTRIES })) {
        for (const [key, value] of batch) {
          const space = spaceOf(key);
          next = `${key}\0`;
          if (space === "" || space === SELF_CHECKING) continue;
          if (!isIndex(space)) changes.set(key, seal(key, value));
          digests.count(space, key, changes.get(key) ?? value);
        }
        break;
      }
      return changes.set(DIGESTS_KEY, digests.encode()).set(UPGRADING_KEY, next ? Buffer.from(next) : undefined);
    });
  }
}
