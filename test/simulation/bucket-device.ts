import { KeepsweepError } from "../../src/base/error.js";
import type { Config } from "../../src/config/config.js";
import { BlockId } from "../../src/format/block/block-id.js";
import { BucketVolume } from "../../src/keepstore/volumes/s3/bucket-volume.js";
import { NOTE_KEY } from "../../src/keepstore/volumes/s3/layout.js";
import type { Runtime } from "../../src/service/runtime.js";
import { type BucketRequest, MemoryBucket } from "../support/memory-bucket.js";
import { type Device, matches, rotten } from "./disk.js";
import { RACE_WINDOW_MS } from "./layout.js";
import { short } from "./model.js";
import { type Process, unavailable, type World } from "./world.js";

const isDigest = (key: string) => !key.includes("/");

/** A bucket that keepstores share. A request acts within the race window or never, even if its sender has died. */
export class BucketDevice implements Device {
  full = false;
  /** Told of each delete as it is sent, so that a write can race it. */
  onDelete: (hex: string) => void = () => {};
  readonly #bucket: MemoryBucket;
  #runtime: Runtime;

  constructor(
    private readonly world: World,
    private readonly fails: () => boolean,
    private readonly onChange: (hex: string, what: string) => void,
  ) {
    this.#bucket = new MemoryBucket(() => world.nowMs, 8);
  }

  open(process: Process, runtime: Runtime) {
    this.#runtime = runtime;
    const connection = this.#bucket.connect((request, apply) => this.#carry(process, request, apply));
    return new BucketVolume(connection, settingsOf(runtime.config), runtime);
  }

  /** A trash copy that was made within a TTL of the last write is put back by whoever looks first. */
  hasIntact(hex: string): boolean {
    const [data, recent, trash] = ["", "recent/", "trash/"].map((area) => this.#bucket.objects.get(area + hex));
    const comesBack =
      trash && (!recent || trash.modifiedMs <= recent.modifiedMs + this.#runtime.config.Collections.BlobSigningTTL);
    return matches(hex, (data ?? (comesBack ? trash : undefined))?.bytes);
  }

  get note(): string | undefined {
    return this.#bucket.objects.get(NOTE_KEY)?.bytes.toString();
  }

  live(): string[] {
    return [...this.#bucket.objects.keys()].filter(isDigest);
  }

  trashed(): string[] {
    return [...this.#bucket.objects.keys()].flatMap((key) => (key.startsWith("trash/") ? [key.slice(6)] : []));
  }

  rot(hex: string): void {
    const object = this.#bucket.objects.get(hex);
    this.#bucket.objects.set(hex, { ...object, bytes: rotten(object.bytes) });
  }

  /** A reader must get what `hasIntact` counts on. It reads a copy, so that looking mends nothing. */
  async #requireReadable(hex: string): Promise<void> {
    const copy = new MemoryBucket(() => this.world.nowMs);
    for (const [key, object] of this.#bucket.objects) copy.objects.set(key, object);
    const volume = new BucketVolume(copy.connect(), settingsOf(this.#runtime.config), this.#runtime);
    if (!(await volume.read(BlockId.fromHex(hex)))) this.world.fail(`a late S3 delete hid ${short(hex)} from readers`);
  }

  async #carry<T>(process: Process, { method, key }: BucketRequest, apply: () => T): Promise<T> {
    const { world } = this;
    if (this.fails()) throw unavailable("the bucket does not answer");
    // The scrubber's 256 listings would take most of a run's time, and race nothing.
    if (method === "list" && !/(^|\/)$/.test(key)) return apply();
    if (method === "head" || method === "get" || method === "list") return process.pause().then(apply);
    if (this.full && method !== "delete") throw new KeepsweepError("full", "the bucket is over its quota");
    if (key === NOTE_KEY) return process.pause().then(apply);

    const hex = key.slice(key.lastIndexOf("/") + 1);
    if (method === "delete" && !key.startsWith("recent/")) this.onDelete(hex);
    const late = world.mishap(method === "delete" ? 0.6 : 0.02);
    const landed = world.wait(world.dice.below(late ? RACE_WINDOW_MS : 5)).then(() => {
      const result = apply();
      if (method === "delete" && isDigest(key) && this.hasIntact(hex)) {
        world.saw("S3 delete landed after a write");
        world.spawn("read", () => this.#requireReadable(hex));
      }
      if (method === "delete" && key.startsWith("trash/") && this.hasIntact(hex))
        world.saw("S3 trash of a live block deleted");
      this.onChange(hex, `${method} ${key.slice(0, -hex.length)}`);
      return result;
    });
    if (late && world.dice.chance(0.4)) throw unavailable("the bucket timed out");
    const result = await landed;
    await process.pause();
    return result;
  }
}

const settingsOf = ({ Collections }: Config) => ({
  blobSigningTtlMs: Collections.BlobSigningTTL,
  blobTrashLifetimeMs: Collections.BlobTrashLifetime,
  raceWindowMs: RACE_WINDOW_MS,
  prefixLength: 0,
  unsafeDelete: false,
});
