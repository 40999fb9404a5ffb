import type { BlockId } from "../../format/block/block-id.js";

/** Keeps this keepstore's writes, touches, trashes and deletes of one block from overlapping. */
export class BlockLocks {
  readonly #last = new Map<string, Promise<void>>();

  /** Joins every block's queue in one step, so two holders of several can't wait for each other. */
  async holding<T>(ids: readonly BlockId[], work: () => Promise<T>): Promise<T> {
    const earlier = ids.map(({ hex }) => this.#last.get(hex)).filter((holder) => holder !== undefined);
    let release = () => {};
    const mine = new Promise<void>((resolve) => {
      release = resolve;
    });
    for (const { hex } of ids) this.#last.set(hex, mine);
    try {
      if (earlier.length > 0) await Promise.all(earlier);
      return await work();
    } finally {
      for (const { hex } of ids) if (this.#last.get(hex) === mine) this.#last.delete(hex);
      release();
    }
  }
}
