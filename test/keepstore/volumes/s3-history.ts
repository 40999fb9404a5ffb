import { createHash } from "node:crypto";
import { setImmediate } from "node:timers/promises";
import { MemoryBucket } from "../../support/memory-bucket.js";
import { block, quietRuntime, store, textOf } from "../../support/volumes.js";

/** The tightest times that the argument in docs/s3.md allows. */
const WINDOW_MS = 4000;
const TTL_MS = 4 * WINDOW_MS;
const LIFETIME_MS = 2 * WINDOW_MS;
const SETTINGS = {
  blobSigningTtlMs: TTL_MS,
  blobTrashLifetimeMs: LIFETIME_MS,
  raceWindowMs: WINDOW_MS,
  prefixLength: 0,
  unsafeDelete: false,
};
const GAPS_MS = [0, 1000, WINDOW_MS, LIFETIME_MS + 1500, TTL_MS + 1500, TTL_MS + 1500, TTL_MS + 1500];
const foo = block("foo");

/**
 * One seeded history of keepstores that work on one block. Requests land late, fail and land anyway, or are lost;
 * keepstores freeze for longer than any lifetime, or die. Whenever something changes, a promised block must be readable.
 */
export class History {
  readonly trace: string[] = [];
  readonly seen = new Set<string>();
  violation: string | undefined;
  #nowMs = 1_000_000;
  #state: number;
  #events = [];
  #readableUntilMs = 0;
  #recoverableUntilMs = 0;
  #changed = false;
  readonly #bucket = new MemoryBucket(() => this.#nowMs);

  constructor(
    private readonly BucketVolume,
    seed: number,
  ) {
    this.#state = createHash("md5").update(String(seed)).digest().readUInt32LE() || 1;
  }

  /** Trashers here check no age, and deleters no deadline, as if their clocks were far ahead. */
  async collect() {
    await store(this.#volume(this.#bucket.connect()), foo);
    const jobs = ["write", "touch", "touch", "untrash", "read", "trash", "trash", "trash", "delete", "delete"];
    for (let burst = 0, atMs = 0; burst < 8; burst++) {
      atMs += this.#pick(GAPS_MS);
      for (let count = this.#pick([1, 2, 3, 4]); count > 0; count--) this.#start(this.#pick(jobs), atMs);
    }
    return this.#run();
  }

  async repair() {
    this.#bucket.store(foo.id.hex, Buffer.from("rotten"));
    const { mtimeNs } = await this.#volume(this.#bucket.connect()).stat(foo.id);
    for (const job of ["setAside", "setAside", "write"]) this.#start(job, 1000, mtimeNs);
    return this.#run();
  }

  #start(job: string, afterMs: number, corruptMtimeNs?: bigint) {
    this.#after(afterMs + this.#pick([0, 0, 5, 20, 40]), () => {
      const name = `${job} ${this.trace.length}`;
      const volume = this.#volume(this.#bucket.connect((request, apply) => this.#carry(name, request, apply)));
      this.#work(job, volume, corruptMtimeNs).then(
        (result) => {
          this.trace.push(`${this.#nowMs} ${name} -> ${result}`);
          this.seen.add(`${job} ${result}`);
          this.#changed = true;
        },
        (error) => {
          if (error.code !== "unavailable") this.violation = error.stack;
          if (/took over/.test(error.message)) this.seen.add(`${job} gave up`);
        },
      );
    });
  }

  async #work(job: string, volume, corruptMtimeNs) {
    const beganMs = this.#nowMs;
    const promise = (given: boolean) => {
      if (given) this.#readableUntilMs = Math.max(this.#readableUntilMs, beganMs + TTL_MS);
      return given;
    };
    if (job === "touch" || job === "untrash") return promise(await volume[job](foo.id, beganMs));
    if (job === "setAside") return volume.setAside(foo.id, corruptMtimeNs);
    if (job === "write") {
      const draft = await volume.draft();
      await draft.write(foo.bytes);
      await draft.commit(foo.id, beganMs);
      return promise(true);
    }
    if (job === "read") {
      const promisedUntilMs = this.#readableUntilMs;
      const found = (await textOf(volume, foo.id)) === "foo";
      if (!found && this.#nowMs < promisedUntilMs) this.violation = "a reader missed a promised block";
      return found;
    }
    if (job === "delete") {
      const [trashed] = await volume.findTrashed(foo.id);
      return trashed && volume.deleteTrashed(trashed, Number.POSITIVE_INFINITY);
    }
    const stat = await volume.stat(foo.id);
    const [outcome] = stat ? await volume.trash([{ id: foo.id, ...stat }], beganMs + LIFETIME_MS) : [];
    if (outcome === "trashed") this.#recoverableUntilMs = Math.max(this.#recoverableUntilMs, beganMs + LIFETIME_MS);
    return outcome;
  }

  #carry(name: string, { method, key }, apply) {
    return new Promise((resolve, reject) => {
      const fate = this.#below(100);
      const late = this.#below(100) < (method === "delete" ? 50 : 4);
      const fail = () => reject(Object.assign(new Error("timed out"), { code: "unavailable" }));
      if (fate < 2) this.#after(1, fail);
      if (fate < 1) return;
      this.#after(late ? this.#below(WINDOW_MS) : this.#below(10), () => {
        const result = apply();
        this.trace.push(`${this.#nowMs} ${name}: ${method} ${key.replace(foo.id.hex, "KEY")}`);
        this.#changed ||= method !== "head" && method !== "get";
        const dies = fate < (method === "delete" ? 30 : 3);
        const pauseMs = this.#below(100) < 5 ? this.#pick(GAPS_MS) + this.#pick(GAPS_MS) : 0;
        if (!dies) this.#after(pauseMs + this.#below(10), () => resolve(result));
      });
    });
  }

  async #run() {
    while (this.#events.length > 0 && !this.violation) {
      const { atMs, action } = this.#events.pop();
      this.#nowMs = atMs;
      action();
      await setImmediate();
      if (this.#changed) await this.#check();
    }
    return this;
  }

  /** Looks at a copy, so that looking mends nothing. */
  async #check() {
    this.#changed = false;
    const copy = new MemoryBucket(() => this.#nowMs);
    for (const [key, object] of this.#bucket.objects) copy.objects.set(key, object);
    const volume = this.#volume(copy.connect());
    if (this.#nowMs < this.#readableUntilMs) {
      if (!copy.objects.has(foo.id.hex)) this.seen.add("a promised block was in the trash alone");
      if ((await textOf(volume, foo.id)) !== "foo") this.violation = "a promised block was lost";
    } else if (this.#nowMs < this.#recoverableUntilMs) {
      if (!(await volume.stat(foo.id)) && !(await volume.untrash(foo.id))) this.violation = "trash was deleted early";
    }
  }

  #volume(bucket) {
    const now = () => this.#nowMs;
    const clock = { now, uptime: now, sleep: (ms) => new Promise((resolve) => this.#after(ms, resolve)) };
    return new this.BucketVolume(bucket, SETTINGS, { clock, log: quietRuntime.log });
  }

  #after(ms: number, action) {
    const atMs = this.#nowMs + ms;
    this.#events.splice(this.#events.findLastIndex((event) => event.atMs > atMs) + 1, 0, { atMs, action });
  }

  #pick<T>(choices: T[]): T {
    return choices[this.#below(choices.length)];
  }

  #below(limit: number): number {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return (this.#state >>> 0) % limit;
  }
}
