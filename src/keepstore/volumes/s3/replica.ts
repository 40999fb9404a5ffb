import type { Clock } from "../../../base/clock.js";
import { KeepsweepError } from "../../../base/error.js";
import { formatDuration, toNanoseconds } from "../../../base/time.js";
import type { ReplicaContent, ReplicaStat, TrashOutcome } from "../volume.js";
import { type Bucket, type ObjectStat, STAMP_MS, type Upload } from "./bucket.js";
import type { BlockKeys } from "./layout.js";
import { mtimeOf, type Timing } from "./timing.js";

/** Each repeat needs another late delete to land between two of our requests. */
const MOST_ROUNDS = 4;

const statOf = (data: ObjectStat, recent: ObjectStat | undefined): ReplicaStat => ({
  size: data.size,
  mtimeNs: toNanoseconds(mtimeOf(data, recent)),
});

/**
 * One block's objects, and the order of requests that keeps it safe while other keepstores work on it too. It holds
 * no state, so a crash is only a sequence that stops. docs/s3.md has the argument; each guard here names its race.
 */
export class BucketReplica {
  constructor(
    private readonly bucket: Bucket,
    private readonly keys: BlockKeys,
    private readonly timing: Timing,
    private readonly clock: Clock,
  ) {}

  async stat(): Promise<ReplicaStat | undefined> {
    for (let round = 0; round < MOST_ROUNDS; round++) {
      const [data, recent] = await this.#look();
      if (data) return statOf(data, recent);
      const trashed = await this.bucket.head(this.keys.trash);
      if (trashed && !this.timing.lostRace(trashed, recent)) return undefined;
      // A delete landed after a write, and whoever sent it may be dead: the first to notice undoes it.
      if (trashed && (await this.bucket.copy(this.keys.trash, this.keys.data))) continue;
      // Someone else may have undone it, and emptied the trash, since the first look.
      const restored = recent && (await this.bucket.head(this.keys.data));
      return restored && statOf(restored, recent);
    }
    throw this.#contended();
  }

  async read(): Promise<ReplicaContent | undefined> {
    for (let round = 0; round < MOST_ROUNDS; round++) {
      const [data, recent] = await Promise.allSettled([
        this.bucket.get(this.keys.data),
        this.bucket.head(this.keys.recent),
      ]);
      if (data.status === "rejected") throw data.reason;
      if (recent.status === "rejected") {
        data.value?.release();
        throw recent.reason;
      }
      if (data.value) return { ...statOf(data.value, recent.value), chunks: data.value.chunks };
      if (!(await this.stat())) return undefined;
    }
    throw this.#contended();
  }

  async write(upload: Upload): Promise<void> {
    for (let round = 0; round < MOST_ROUNDS; round++) {
      await this.bucket.put(this.keys.data, upload);
      // The delete that set a corrupt copy aside may land after this repair, and has no good copy behind it.
      if (await this.bucket.head(this.keys.setAside)) await this.bucket.put(this.keys.trash, upload);
      // A trashing's late delete is undone from its copy, which may have rotted unnoticed.
      if (await this.bucket.head(this.keys.trash)) await this.bucket.put(this.keys.trash, upload);
      if (await this.#renew()) return;
    }
    throw this.#contended();
  }

  async touch(): Promise<boolean> {
    return (await this.stat()) !== undefined && this.#renew();
  }

  /** The trash copy stays until its deadline, because the delete that it covers may not have landed yet. */
  async untrash(): Promise<boolean> {
    return (await this.bucket.head(this.keys.trash)) !== undefined && this.#renew();
  }

  async trash(mtimeNs: bigint): Promise<TrashOutcome> {
    const refusal = await this.#refuseTrash(mtimeNs);
    if (refusal) return refusal;
    const inTime = this.#lease(this.timing.trashLeaseMs);
    if (!(await this.bucket.copy(this.keys.data, this.keys.trash))) return "absent";
    // Whoever empties the trash renews a live block and then looks at the copy. We do the reverse, so one of us sees
    // the other, and the copy and the block are never both deleted.
    const lateRefusal = await this.#refuseTrash(mtimeNs);
    if (lateRefusal) return lateRefusal;
    await this.bucket.delete(this.keys.data, inTime);
    return (await this.stat()) ? "changed" : "trashed";
  }

  /** No copy covers this delete: a write that lands between the check and the delete is lost. */
  async deleteUnsafely(mtimeNs: bigint): Promise<TrashOutcome> {
    const inTime = this.#lease(this.timing.deleteLeaseMs + 2 * STAMP_MS);
    const refusal = await this.#refuseTrash(mtimeNs);
    if (refusal) return refusal;
    await this.bucket.delete(this.keys.data, inTime);
    await this.bucket.delete(this.keys.recent);
    return "trashed";
  }

  async deleteTrashed(deadlineMs: number, writtenBeforeMs: number): Promise<boolean> {
    const inTime = this.#lease(this.timing.deleteLeaseMs);
    // Once the copy is due by the bucket's clock, the delete that it covered has landed or never will.
    const trashed = await this.#dueCopy(deadlineMs);
    if (!trashed) return false;
    const [data, recent] = await this.#look();
    if (data) {
      // No trashing, which would rely on a new copy under the same name, can begin while our delete is under way.
      await this.bucket.put(this.keys.recent);
    } else if (this.timing.lostRace(trashed, recent) || (recent?.modifiedMs ?? 0) > writtenBeforeMs) {
      await this.bucket.copy(this.keys.trash, this.keys.data);
      return false;
    }
    // One that began before has replaced the copy by now, or will see that the block is new.
    if (!(await this.#dueCopy(deadlineMs))) return false;
    await this.bucket.delete(this.keys.trash, inTime);
    if (!data) await this.bucket.delete(this.keys.recent);
    return true;
  }

  /**
   * Like a trashing whose copy is deleted at once. That is safe only because the block's delete is sent once, and is known
   * to have landed before we look for a write. Where that is not known, the copy stays until the window has passed.
   */
  async remove(mtimeNs: bigint | undefined): Promise<boolean> {
    const inTime = this.#lease(this.timing.trashLeaseMs);
    const isUnchanged = async () => (await this.stat())?.mtimeNs === mtimeNs;
    for (const cover of await Promise.all([this.keys.trash, this.keys.setAside].map((key) => this.bucket.head(key)))) {
      const leftMs = cover ? cover.modifiedMs + STAMP_MS + 2 * this.timing.windowMs - cover.seenMs : 0;
      if (leftMs <= 0) continue;
      const wait = `an earlier delete may still land within the bucket's RaceWindow: it will be tried again for ${formatDuration(leftMs, 2)}`;
      throw new KeepsweepError("unavailable", wait);
    }
    if (!(await isUnchanged())) return false;
    const stamp = await this.bucket.head(this.keys.recent);
    if (mtimeNs !== undefined) {
      if (!(await this.bucket.copy(this.keys.data, this.keys.trash)) || !(await isUnchanged())) return false;
      let attempts = 0;
      await this.bucket.delete(this.keys.data, () => {
        inTime();
        if (++attempts > 1) throw new KeepsweepError("unavailable", `the delete of ${this.keys.data} got no answer`);
      });
    }
    const [data, recent] = await this.#look();
    if (data || recent?.modifiedMs !== stamp?.modifiedMs) return this.stat().then(() => false);
    await this.bucket.delete(this.keys.trash, inTime);
    await this.bucket.delete(this.keys.recent);
    return true;
  }

  async setAside(mtimeNs: bigint): Promise<boolean> {
    const unchanged = async () => {
      const [data, recent] = await this.#look();
      return data !== undefined && statOf(data, recent).mtimeNs === mtimeNs;
    };
    const inTime = this.#lease(this.timing.trashLeaseMs);
    if (!(await unchanged()) || !(await this.bucket.copy(this.keys.data, this.keys.setAside))) return false;
    // A repair writes and then looks for our copy, so either it is seen here or it guards itself.
    if (!(await unchanged())) return false;
    await this.bucket.delete(this.keys.data, inTime);
    return true;
  }

  #look() {
    return Promise.all([this.bucket.head(this.keys.data), this.bucket.head(this.keys.recent)]);
  }

  /** The stamp protects only what is still there once it has landed. */
  async #renew(): Promise<boolean> {
    await this.bucket.put(this.keys.recent);
    return (await this.stat()) !== undefined;
  }

  async #refuseTrash(mtimeNs: bigint, mayWait = true): Promise<TrashOutcome | undefined> {
    const [data, recent] = await this.#look();
    if (!data) return "absent";
    if (!recent) {
      // A late delete may have taken the stamp of a touch, so the age is unknown and starts again.
      await this.bucket.put(this.keys.recent);
      return "changed";
    }
    if (statOf(data, recent).mtimeNs !== mtimeNs) return "changed";
    // The caller judged the age by its own clock, which may be ahead of the one that made the stamp.
    const earlyMs = this.timing.promisedUntil(mtimeOf(data, recent)) - data.seenMs;
    if (earlyMs <= 0) return undefined;
    if (!mayWait || earlyMs > 2 * STAMP_MS) return "changed";
    await this.#waitOutRounding(earlyMs);
    return this.#refuseTrash(mtimeNs, false);
  }

  async #dueCopy(deadlineMs: number, mayWait = true): Promise<ObjectStat | undefined> {
    const trashed = await this.bucket.head(this.keys.trash);
    if (!trashed || this.timing.deadline(trashed) !== deadlineMs) return undefined;
    const earlyMs = deadlineMs - trashed.seenMs;
    if (earlyMs <= 0) return trashed;
    if (!mayWait || earlyMs > STAMP_MS) return undefined;
    await this.#waitOutRounding(earlyMs);
    return this.#dueCopy(deadlineMs, false);
  }

  /** Work that is early only because stamps are whole seconds needn't wait for another pass. */
  #waitOutRounding(earlyMs: number): Promise<void> {
    return this.clock.sleep(Math.ceil(earlyMs / STAMP_MS) * STAMP_MS);
  }

  /** A keepstore that was paused or throttled must not act on what it saw long ago. */
  #lease(ms: number): () => void {
    const endMs = this.clock.uptime() + ms;
    return () => {
      if (this.clock.uptime() <= endMs) return;
      throw new KeepsweepError(
        "unavailable",
        `${this.keys.data} was kept, because the checks before its deletion took over ${formatDuration(ms)}: it will be tried again`,
      );
    };
  }

  #contended(): KeepsweepError {
    return new KeepsweepError(
      "unavailable",
      `${this.keys.data} keeps vanishing from the bucket: check that nothing but keepstores deletes from it`,
    );
  }
}
