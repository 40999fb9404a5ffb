import { randomInt } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import { hasCode, ignoring } from "../../src/base/error.js";
import type { Keepsweep } from "../../src/client/index.js";
import { BlockId, HASH_NAMES } from "../../src/format/block/block-id.js";
import { parseLocator } from "../../src/format/block/locator.js";
import { claimedExpiryMs } from "../../src/format/block/signature.js";
import { noise } from "../support/trees.js";

/** Few enough that collections share blocks, and that garbage is written again while it is being collected. */
const DISTINCT_BLOCKS = 300;
const COLLECTIONS_EACH = 4;
const PATIENCE_MS = 180_000;

const hashOf = (block: number) => HASH_NAMES[block % 2];
const contentOf = (block: number) => noise(block % 25 === 0 ? 3_000_000 : 1000 + 97 * block, `block ${block}`);
export const locatorsIn = (manifest: string) => manifest.split(" ").slice(1, -1);

/** Repeats what a killed daemon or an expired signature cut short. */
export async function patiently<T>(attempt: () => Promise<T>): Promise<T> {
  for (const deadline = Date.now() + PATIENCE_MS; ; await setTimeout(100)) {
    try {
      return await attempt();
    } catch (error) {
      const passing = hasCode(error, "unavailable", "unauthenticated", "forbidden");
      if (!passing || Date.now() > deadline) throw error;
    }
  }
}

/** A client that remembers what was acknowledged to it, and throws when the cluster has less. */
export class Writer {
  readonly counts = { writes: 0, saves: 0, reads: 0 };
  readonly #collections: { uuid: string; blocks: number[] }[] = [];
  #signed: { block: number; locator: string }[] = [];

  constructor(private readonly client: Keepsweep) {}

  async step(): Promise<void> {
    const at = randomInt(COLLECTIONS_EACH);
    const [mine, dice] = [this.#collections[at], randomInt(10)];
    if (mine) await this.#check(mine);
    if (mine && dice < 3) {
      this.#collections[at] = await this.#save((fields) => this.client.collections.update(mine.uuid, fields));
    } else if (!mine || dice < 5) {
      if (mine) await patiently(() => this.client.collections.trash(mine.uuid)).catch(ignoring("not_found"));
      this.#collections[at] = await this.#save((fields) => this.client.collections.create(fields));
    } else {
      await patiently(() => this.#write(randomInt(DISTINCT_BLOCKS)));
    }
    // A signature is tried in its last seconds, when the collector is closest.
    const endsSoon = ({ locator }) => claimedExpiryMs(parseLocator(locator)) < Date.now() + 1500;
    const due = this.#signed.filter(endsSoon);
    this.#signed = this.#signed.filter((promise) => !due.includes(promise));
    for (const { block, locator } of due)
      await this.#read(block, locator).catch(ignoring("unavailable", "unauthenticated"));
  }

  async checkAll(): Promise<void> {
    for (const mine of this.#collections.filter(Boolean)) await this.#check(mine);
  }

  async #write(block: number): Promise<string> {
    const locator = await this.client.putBlock(contentOf(block), { hash: hashOf(block) });
    this.counts.writes++;
    this.#signed.push({ block, locator });
    return locator;
  }

  async #save(send) {
    const blocks = Array.from({ length: 1 + randomInt(3) }, () => randomInt(DISTINCT_BLOCKS));
    const { uuid } = await patiently(async () => {
      const locators = await Promise.all(blocks.map((block) => this.#write(block)));
      return send({ manifest_text: `. ${locators.join(" ")} 0:1:file\n` });
    });
    this.counts.saves++;
    return { uuid, blocks };
  }

  #check({ uuid, blocks }): Promise<void> {
    return patiently(async () => {
      const locators = locatorsIn((await this.client.collections.get(uuid)).manifest_text);
      const saved = blocks.map((block) => BlockId.of(contentOf(block), hashOf(block)));
      if (String(locators.map((locator) => parseLocator(locator).id)) !== String(saved))
        throw new Error(`${uuid} has lost an acknowledged save`);
      await Promise.all(blocks.map((block, at) => this.#read(block, locators[at])));
    });
  }

  async #read(block: number, locator: string): Promise<void> {
    if (!(await this.client.getBlock(locator)).equals(contentOf(block))) throw new Error(`${locator} has other bytes`);
    this.counts.reads++;
  }
}
