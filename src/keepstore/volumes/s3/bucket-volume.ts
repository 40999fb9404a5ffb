import { hash } from "node:crypto";
import pLimit from "p-limit";
import { hasCode, KeepsweepError, messageOf } from "../../../base/error.js";
import { collect } from "../../../base/pacing.js";
import { formatDuration, toNanoseconds } from "../../../base/time.js";
import { BlockId } from "../../../format/block/block-id.js";
import { packReplicas, type Replica, type ReplicaBatch } from "../../../format/wire/replica-records.js";
import type { Runtime } from "../../../service/runtime.js";
import type { Draft, SeenFiles, TrashedReplica, TrashOutcome, Volume, VolumeUsage } from "../volume.js";
import type { Bucket, ObjectStat } from "./bucket.js";
import { keysOf, MARKER_KEY, NOTE_KEY } from "./layout.js";
import { Listing } from "./listing.js";
import { BucketReplica } from "./replica.js";
import { removeSpoolFiles, Spool } from "./spool.js";
import { Survey } from "./survey.js";
import { type Lifetimes, mtimeOf, Timing } from "./timing.js";

const TRASH_CONCURRENCY = 8;
const MARKER_BYTES = 64 * 1024;
/** A bucket says that it is full only by refusing a write, so another is let through after this long. */
const FULL_MS = 60_000;

interface BucketVolumeSettings extends Lifetimes {
  readonly prefixLength: number;
  readonly unsafeDelete: boolean;
  /** Without one, drafts stay in memory. */
  readonly spoolFolder?: string;
}

/** A volume in Arvados's bucket layout. */
export class BucketVolume implements Volume {
  readonly #timing: Timing;
  readonly #listing: Listing;
  readonly #survey: Survey;
  #fullUntilMs = 0;

  constructor(
    private readonly bucket: Bucket,
    private readonly settings: BucketVolumeSettings,
    private readonly runtime: Pick<Runtime, "clock" | "log">,
  ) {
    this.#timing = new Timing(settings);
    this.#listing = new Listing(bucket, settings.prefixLength);
    this.#survey = new Survey(bucket, this.#listing, this.#timing, runtime.clock);
  }

  readMarker(): Promise<string | undefined> {
    return this.#readText(MARKER_KEY);
  }

  readNote(): Promise<string | undefined> {
    return this.#readText(NOTE_KEY);
  }

  writeNote(text: string): Promise<void> {
    const bytes = Buffer.from(text);
    const id = BlockId.fromHex(hash("md5", bytes));
    async function* read() {
      yield bytes;
    }
    return this.bucket.put(NOTE_KEY, { id, size: bytes.length, read });
  }

  async #readText(key: string): Promise<string | undefined> {
    const found = await this.bucket.get(key);
    if (!found) return undefined;
    if (found.size <= MARKER_BYTES) return Buffer.concat(await collect(found.chunks)).toString();
    found.release();
    throw new KeepsweepError("invalid", `${key} is too large to be a volume's marker: restore it`);
  }

  async createMarker(text: string): Promise<string> {
    const standing = await this.readMarker();
    if (standing !== undefined) return standing;
    await this.bucket.create(MARKER_KEY, text);
    const created = await this.readMarker();
    if (created !== undefined) return created;
    throw new KeepsweepError("failed", `${MARKER_KEY} was written but isn't there: use a strongly consistent server`);
  }

  async holdsBlocks(): Promise<boolean> {
    for (const area of ["data", "trash"] as const) {
      if (!(await this.#listing.pages(area).next()).done) return true;
    }
    return this.#listing.strayPrefixLength !== undefined;
  }

  /** Nothing about a bucket is kept outside it. */
  async attach(): Promise<void> {}

  stat(id: BlockId) {
    return this.#replica(id).stat();
  }

  read(id: BlockId) {
    return this.#replica(id).read();
  }

  async draft(): Promise<Draft> {
    if (await this.isFull()) throw new KeepsweepError("full", "the bucket is full: raise its quota");
    const spool = new Spool(this.settings.spoolFolder);
    const read = () => spool.read();
    return {
      write: (chunk) => spool.append(chunk),
      read,
      commit: async (id) => {
        try {
          await this.#replica(id).write({ id, size: spool.size, read });
        } catch (error) {
          if (hasCode(error, "full")) this.#fullUntilMs = this.runtime.clock.uptime() + FULL_MS;
          throw error;
        }
        await spool.release();
      },
      discard: () => spool.release(),
    };
  }

  touch(id: BlockId): Promise<boolean> {
    return this.#replica(id).touch();
  }

  /** The layout has no place for a deadline: it follows from the trash copy's time and the configured lifetime. */
  async trash(
    replicas: readonly Replica[],
    deadlineMs: number | undefined,
    onFailure?: (cause: unknown) => void,
  ): Promise<TrashOutcome[]> {
    const unsafely = deadlineMs === undefined && this.settings.unsafeDelete;
    const outcomes = await pLimit(TRASH_CONCURRENCY).map(replicas, ({ id, mtimeNs }) => {
      const replica = this.#replica(id);
      return (unsafely ? replica.deleteUnsafely(mtimeNs) : replica.trash(mtimeNs)).catch((error): TrashOutcome => {
        this.runtime.log.warn({ block: id.name, error: messageOf(error) }, "could not trash a replica");
        onFailure?.(error);
        return "failed";
      });
    });
    this.#survey.noteChange();
    return outcomes;
  }

  async remove(id: BlockId, { mtimeNs, setAside }: SeenFiles): Promise<boolean> {
    const removed = await this.#replica(id)
      .remove(mtimeNs)
      .finally(() => this.#survey.noteChange());
    if (removed && setAside) await this.discardSetAside(id);
    if (removed) this.#fullUntilMs = 0;
    return removed;
  }

  untrash(id: BlockId): Promise<boolean> {
    return this.#replica(id).untrash();
  }

  async findTrashed(id: BlockId): Promise<TrashedReplica[]> {
    const trashed = await this.bucket.head(this.#keys(id).trash);
    return trashed ? [this.#trashedReplica(id, trashed)] : [];
  }

  async *dueTrash(nowMs: number): AsyncGenerator<TrashedReplica[]> {
    for await (const page of this.#listing.pages("trash")) {
      const due = page.filter((trashed) => this.#timing.deadline(trashed) <= nowMs);
      if (due.length > 0) yield due.map((trashed) => this.#trashedReplica(BlockId.fromHex(trashed.hex), trashed));
    }
  }

  async deleteTrashed({ id, deadlineMs }: TrashedReplica, writtenBeforeMs: number): Promise<boolean> {
    const deleted = await this.#replica(id).deleteTrashed(deadlineMs, writtenBeforeMs);
    if (deleted) this.#fullUntilMs = 0;
    this.#survey.noteChange();
    return deleted;
  }

  setAside(id: BlockId, mtimeNs: bigint): Promise<boolean> {
    return this.#replica(id)
      .setAside(mtimeNs)
      .finally(() => this.#survey.noteChange());
  }

  async isSetAside(id: BlockId): Promise<boolean> {
    return (await this.bucket.head(this.#keys(id).setAside)) !== undefined;
  }

  async *listSetAside() {
    for await (const page of this.#listing.pages("setAside")) {
      for (const { hex, modifiedMs } of page) yield { id: BlockId.fromHex(hex), mtimeNs: toNanoseconds(modifiedMs) };
    }
  }

  async discardSetAside(id: BlockId): Promise<void> {
    await this.bucket.delete(this.#keys(id).setAside);
    this.#survey.noteChange();
  }

  async *list(prefix: string): AsyncGenerator<ReplicaBatch> {
    for await (const blocks of this.#listing.merged(prefix)) {
      const replicas: Replica[] = [];
      for (const { hex, data, recent, trashed } of blocks) {
        const id = BlockId.fromHex(hex);
        if (data) {
          replicas.push({ id, size: data.size, mtimeNs: toNanoseconds(mtimeOf(data, recent)) });
        } else if (trashed && this.#timing.lostRace(trashed, recent)) {
          const restored = await this.stat(id);
          if (restored) replicas.push({ id, ...restored });
        }
      }
      yield* packReplicas(replicas);
    }
  }

  async usage(): Promise<VolumeUsage> {
    const findings = await this.#survey.findings();
    const warnings = [...findings.warnings, ...this.#settingWarnings()];
    return { ...findings, warnings, capacityBytes: undefined, freeBytes: undefined };
  }

  async isFull(): Promise<boolean> {
    return this.#fullUntilMs > 0 && this.runtime.clock.uptime() < this.#fullUntilMs;
  }

  async removeDrafts(olderThanMs: number): Promise<number> {
    return this.settings.spoolFolder === undefined ? 0 : removeSpoolFiles(this.settings.spoolFolder, olderThanMs);
  }

  async close(): Promise<void> {
    this.bucket.close();
  }

  *#settingWarnings(): Generator<string> {
    const { blobTrashLifetimeMs, unsafeDelete, prefixLength } = this.settings;
    if (blobTrashLifetimeMs === 0 && unsafeDelete) {
      yield "with UnsafeDelete and no BlobTrashLifetime, a write that races a delete is lost: turn UnsafeDelete off";
    } else if (blobTrashLifetimeMs < this.#timing.trashLifetimeMs) {
      yield `trash is kept for ${formatDuration(this.#timing.trashLifetimeMs)}, so that no racing write is lost: raise BlobTrashLifetime to that, or lower RaceWindow`;
    }
    const stray = this.#listing.strayPrefixLength;
    if (stray !== undefined) {
      yield `the bucket holds blocks that PrefixLength ${prefixLength} hides: they were written with PrefixLength ${stray}`;
    }
  }

  #keys(id: BlockId) {
    return keysOf(id, this.settings.prefixLength);
  }

  #replica(id: BlockId): BucketReplica {
    return new BucketReplica(this.bucket, this.#keys(id), this.#timing, this.runtime.clock);
  }

  #trashedReplica(id: BlockId, trashed: ObjectStat): TrashedReplica {
    return { id, size: trashed.size, deadlineMs: this.#timing.deadline(trashed) };
  }
}
