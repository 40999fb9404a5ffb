import pLimit from "p-limit";
import { systemClock } from "../../base/clock.js";
import { BlocksMissing, hasCode, ignoring } from "../../base/error.js";
import { formatTime } from "../../base/time.js";
import type { CollectionAttributes, CollectionRecord } from "../../format/api/records.js";
import { formatLocator, type SizedLocator } from "../../format/block/locator.js";
import { claimedExpiryMs } from "../../format/block/signature.js";
import type { Collections } from "../api/collections.js";
import { signedLocators } from "../get/reading.js";

/** How long a checkpoint outlives its last signatures, if its upload is killed. */
const LINGER_MS = 86_400_000;

/**
 * Keeps an upload's signatures fresh. Writing blocks again can't do that alone: if the upload outlasted the TTL, so
 * does the repeat. So a long upload saves its blocks in an expiring collection, which the catalog signs anew all at once.
 * Only the catalog judges expiry, so this machine's clock may be wrong.
 */
export class Checkpoint {
  readonly #locators = new Map<string, SizedLocator>();
  readonly #saved = new Set<string>();
  readonly #oneAtATime = pLimit(1);
  readonly #closed = new AbortController();
  readonly #renewing: Promise<void>;
  readonly #lapsed: SizedLocator[] = [];
  readonly #dueAtMs: number;
  #uuid: string | undefined;

  constructor(
    private readonly collections: Collections,
    ttlMs: number,
    /** The upload's own, or the balancer would move its blocks to suit the checkpoint. */
    private readonly placement: Pick<CollectionAttributes, "replication_desired" | "storage_classes_desired">,
  ) {
    this.#dueAtMs = systemClock.uptime() + ttlMs / 4;
    this.#renewing = this.#renewEvery(ttlMs / 4);
  }

  /** Whether the upload has gone on for long enough to need one. */
  get isDue(): boolean {
    return systemClock.uptime() >= this.#dueAtMs;
  }

  /** Blocks that were reclaimed, or whose signatures ran out, before they were saved. They must be written again, and added. */
  get lapsed(): readonly SizedLocator[] {
    return this.#lapsed;
  }

  takeLapsed(): SizedLocator[] {
    return this.#lapsed.splice(0);
  }

  add(locator: SizedLocator): void {
    this.#locators.set(locator.id.name, locator);
  }

  /** Counts these blocks as lapsed. False if none of them was added. */
  giveUp(names: readonly string[]): boolean {
    const known = names.flatMap((name) => this.#locators.get(name) ?? []);
    for (const locator of known) if (this.#locators.delete(locator.id.name)) this.#lapsed.push(locator);
    return known.length > 0;
  }

  freshest(locator: SizedLocator): SizedLocator {
    return this.#locators.get(locator.id.name) ?? locator;
  }

  /** Afterwards each block that was added has a fresh signature, unless some have lapsed. */
  renew(): Promise<void> {
    return this.#oneAtATime(async () => {
      for (let refusals = 0; this.#locators.size > 0; refusals++) {
        await this.#reload();
        const offered = [...this.#locators.values()];
        try {
          return this.#adopt(await this.#save(offered));
        } catch (error) {
          if (error instanceof BlocksMissing && this.giveUp(error.blocks)) return;
          // An administrator is refused only a block that is gone, and that as invalid.
          if (!hasCode(error, "forbidden", "invalid")) throw error;
          // One refusal may be a slow request's. After that, the older half of the newcomers is given up each time.
          if (refusals > 0 && !this.#giveUpOlderHalf(offered)) throw error;
        }
      }
    });
  }

  /** Deletes the collection. If that fails, it expires by itself. */
  async close(): Promise<void> {
    this.#closed.abort();
    await this.#renewing;
    if (this.#uuid === undefined) return;
    await this.collections
      .trash(this.#uuid)
      .then(({ uuid, trash_at }) => this.collections.update(uuid, { delete_at: trash_at }))
      .catch(() => {});
  }

  async #renewEvery(periodMs: number): Promise<void> {
    const { signal } = this.#closed;
    for (await systemClock.sleep(periodMs, signal); !signal.aborted; await systemClock.sleep(periodMs, signal)) {
      // A catalog that is away now may be back in time. If it isn't, the final save reports it.
      await this.renew().catch(() => {});
    }
  }

  async #reload(): Promise<void> {
    if (this.#uuid === undefined) return;
    const record = await this.collections.get(this.#uuid).catch(ignoring("not_found"));
    this.#saved.clear();
    this.#uuid = undefined;
    if (record) this.#adopt(record);
  }

  #save(locators: readonly SizedLocator[]): Promise<CollectionRecord> {
    const bytes = locators.reduce((sum, { size }) => sum + size, 0);
    const latestMs = locators.reduce((latest, locator) => Math.max(latest, claimedExpiryMs(locator) ?? 0), 0);
    const attributes = {
      manifest_text: `. ${locators.map(formatLocator).join(" ")} 0:${bytes}:blocks\n`,
      trash_at: formatTime((latestMs || Date.now()) + LINGER_MS),
    };
    if (this.#uuid !== undefined) return this.collections.update(this.#uuid, attributes);
    const label = { name: "upload in progress", category: "upload-checkpoint", expiration_delay: "0" };
    return this.collections.create({ ...attributes, ...this.placement, ...label }, { ensure_unique_name: true });
  }

  #adopt(record: CollectionRecord): void {
    this.#uuid = record.uuid;
    for (const [name, locator] of signedLocators(record)) {
      this.#locators.set(name, locator);
      this.#saved.add(name);
    }
  }

  #giveUpOlderHalf(offered: readonly SizedLocator[]): boolean {
    const newcomers = offered.filter(({ id }) => !this.#saved.has(id.name));
    newcomers.sort((a, b) => (claimedExpiryMs(a) ?? 0) - (claimedExpiryMs(b) ?? 0));
    return this.giveUp(newcomers.slice(0, Math.ceil(newcomers.length / 2)).map(({ id }) => id.name));
  }
}
