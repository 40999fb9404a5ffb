import { setMaxListeners } from "node:events";
import type { HashName } from "../../format/block/block-id.js";
import type { SizedLocator } from "../../format/block/locator.js";
import type { BlockWriter } from "../put/block-writer.js";
import { identify } from "../transfer/blocks.js";
import { inParallel } from "../transfer/parallel.js";

const BLOCKS_AT_ONCE = 4;

/** Sends blocks while the reader goes on, and knows which ones a snapshot may name. */
export class Sender {
  /** Aborts at the first failure. */
  readonly signal: AbortSignal;
  readonly #failed = new AbortController();
  /** Sent, on their way, or found sound. */
  readonly #held = new Set<string>();
  readonly #dropped = new Set<string>();
  readonly #underWay = new Set<Promise<void>>();
  readonly #spareBuffers: Buffer[] = [];

  constructor(
    private readonly writer: BlockWriter,
    private readonly hash: HashName,
    signal: AbortSignal | undefined,
  ) {
    this.signal = AbortSignal.any([this.#failed.signal, ...(signal ? [signal] : [])]);
    setMaxListeners(0, this.signal);
  }

  /** Resolves once `data` may be overwritten. The block is stored only after `settle`. */
  async send(data: Buffer): Promise<SizedLocator> {
    const id = await identify(data, this.hash);
    const locator = { id, size: data.length, hints: [] };
    if (this.#held.has(id.name)) return locator;
    while (this.#underWay.size >= BLOCKS_AT_ONCE) await Promise.race(this.#underWay);
    this.signal.throwIfAborted();
    this.#held.add(id.name);
    const spare = this.#spareBuffers.pop();
    const buffer = spare && spare.length >= data.length ? spare : Buffer.allocUnsafeSlow(2 * data.length);
    const copy = buffer.subarray(0, data.copy(buffer));
    // A keepstore may still vouch for a block that the catalog has refused.
    const method = this.#dropped.delete(id.name) ? "write" : "store";
    const sending: Promise<void> = this.writer[method](id, copy, this.signal)
      .then(
        () => void this.#spareBuffers.push(buffer),
        (error) => this.#failed.abort(error),
      )
      .finally(() => this.#underWay.delete(sending));
    this.#underWay.add(sending);
    return locator;
  }

  async settle(): Promise<void> {
    await Promise.all(this.#underWay);
    this.signal.throwIfAborted();
  }

  /** Stops what is under way. */
  async close(): Promise<void> {
    this.#failed.abort();
    await Promise.all(this.#underWay);
  }

  /** Checks the previous snapshot's blocks with the keepstores, and drops those that are lost. */
  async adopt(locators: Iterable<SizedLocator>): Promise<void> {
    await inParallel(locators, BLOCKS_AT_ONCE, async (locator) => {
      if (this.#held.has(locator.id.name)) return;
      if (await this.writer.adopt(locator, this.signal)) this.#held.add(locator.id.name);
      else this.drop(locator);
    });
  }

  drop({ id }: SizedLocator): void {
    this.#held.delete(id.name);
    this.#dropped.add(id.name);
  }

  isDropped({ id }: SizedLocator): boolean {
    return this.#dropped.has(id.name);
  }
}
