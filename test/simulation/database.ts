import pLimit from "p-limit";
import type { Backend, Changes, Entries } from "../../src/catalog/stores/backend.js";

/** The catalog's contents at one moment. It never changes, so it is a snapshot and a backup as well. */
export class Contents implements Entries {
  constructor(
    private readonly values: ReadonlyMap<string, Buffer> = new Map(),
    readonly keys: readonly string[] = [],
  ) {}

  get(key: string): Buffer | undefined {
    return this.values.get(key);
  }

  async getMany(keys: readonly string[]) {
    return keys.map((key) => this.values.get(key));
  }

  async *scan({ gte, lt, reverse = false, batchSize }) {
    const keys = this.keys.slice(placeOf(this.keys, gte), placeOf(this.keys, lt));
    if (reverse) keys.reverse();
    for (let at = 0; at < keys.length; at += batchSize) {
      yield keys.slice(at, at + batchSize).map((key) => [key, this.values.get(key)] as const);
    }
  }

  with(changes: Changes): Contents {
    const [values, keys] = [new Map(this.values), [...this.keys]];
    for (const [key, value] of changes) {
      if (value && !values.has(key)) keys.splice(placeOf(keys, key), 0, key);
      if (value) values.set(key, value);
      else if (values.delete(key)) keys.splice(placeOf(keys, key), 1);
    }
    return new Contents(values, keys);
  }
}

function placeOf(keys: readonly string[], key: string): number {
  let [low, high] = [0, keys.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (keys[middle] < key) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** What outlives the catalog's process. A transaction's caller hears of its commit before any other event. */
export class Database {
  /** What reads give in the place of what was committed, until the key is written again. */
  readonly rot: Changes = new Map();

  constructor(
    public contents = new Contents(),
    private readonly onCommit: (changes: Changes, before: Contents) => void = () => {},
  ) {}

  connect(pause: () => Promise<void>): Backend {
    const oneAtATime = pLimit(1);
    return {
      snapshot: async () => {
        const taken = this.#asRead();
        await pause();
        return { getMany: (keys) => taken.getMany(keys), scan: (range) => taken.scan(range), async close() {} };
      },
      transact: (work) =>
        oneAtATime(async () => {
          const before = this.contents;
          const changes = await work(this.#asRead());
          if (changes.size === 0) return;
          await pause();
          this.contents = before.with(changes);
          for (const key of changes.keys()) this.rot.delete(key);
          this.onCommit(changes, before);
        }),
      exclusively: (_name, work) => work().then(() => true),
      async close() {},
    };
  }

  #asRead(): Contents {
    return this.rot.size > 0 ? this.contents.with(this.rot) : this.contents;
  }
}
