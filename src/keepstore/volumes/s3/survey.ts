import type { Clock } from "../../../base/clock.js";
import { messageOf } from "../../../base/error.js";
import type { VolumeUsage } from "../volume.js";
import { type Bucket, STAMP_MS } from "./bucket.js";
import type { Listing } from "./listing.js";
import type { Timing } from "./timing.js";

type Findings = Pick<VolumeUsage, "trash" | "setAsideBlocks" | "warnings">;

const DEADLINE_STEPS = 336;
const LONGEST_WAIT_MS = 1000;
/** Listings cost time and money: a survey is followed by a rest of at least this many times its length. */
const REST_FACTOR = 20;

/** What the trash holds. Only a listing can tell, since other keepstores change it too, so the answer is kept a while. */
export class Survey {
  #findings: Findings = { trash: [], setAsideBlocks: 0, warnings: [] };
  #running: Promise<void> | undefined;
  #restedAtMs = Number.NEGATIVE_INFINITY;
  #staleAtMs = Number.NEGATIVE_INFINITY;
  readonly #stepMs: number;

  constructor(
    private readonly bucket: Bucket,
    private readonly listing: Listing,
    private readonly timing: Timing,
    private readonly clock: Clock,
  ) {
    this.#stepMs = Math.ceil(timing.trashLifetimeMs / DEADLINE_STEPS / STAMP_MS) * STAMP_MS;
  }

  noteChange(): void {
    this.#staleAtMs = Number.NEGATIVE_INFINITY;
  }

  async findings(): Promise<Findings> {
    if (!this.#running && this.clock.uptime() >= Math.max(this.#restedAtMs, this.#staleAtMs)) {
      const finished = new AbortController();
      this.#running = this.#refresh().finally(() => {
        this.#running = undefined;
        finished.abort();
      });
      await Promise.race([this.#running, this.clock.sleep(LONGEST_WAIT_MS, finished.signal)]);
    }
    return this.#findings;
  }

  async #refresh(): Promise<void> {
    const beganMs = this.clock.uptime();
    this.#staleAtMs = beganMs + this.#stepMs;
    try {
      const warnings = await this.#versioningWarnings();
      this.#findings = { trash: await this.#tallyTrash(), setAsideBlocks: await this.#countSetAside(), warnings };
      this.#restedAtMs = this.clock.uptime() + REST_FACTOR * (this.clock.uptime() - beganMs);
    } catch (error) {
      this.#findings = { ...this.#findings, warnings: [`the trash figures are out of date: ${messageOf(error)}`] };
      this.noteChange();
      this.#restedAtMs = this.clock.uptime() + Math.min(this.#stepMs, 60_000);
    }
  }

  async #versioningWarnings(): Promise<string[]> {
    const versioned = await this.bucket.keepsVersions();
    if (versioned === false) return [];
    return [
      versioned
        ? "bucket versioning is on, so deleted blocks still take space: suspend it, or add a lifecycle rule that expires noncurrent versions"
        : "bucket versioning, which would keep deleted blocks, can't be checked: allow s3:GetBucketVersioning",
    ];
  }

  async #tallyTrash(): Promise<Findings["trash"]> {
    const steps = new Map<number, { deadlineMs: number; blocks: number; bytes: number }>();
    for await (const page of this.listing.pages("trash")) {
      for (const trashed of page) {
        const deadlineMs = this.timing.deadline(trashed);
        const step = Math.floor(deadlineMs / this.#stepMs);
        const sum = steps.get(step) ?? { deadlineMs, blocks: 0, bytes: 0 };
        sum.deadlineMs = Math.max(sum.deadlineMs, deadlineMs);
        sum.blocks++;
        sum.bytes += trashed.size;
        steps.set(step, sum);
      }
    }
    return [...steps.values()].sort((a, b) => a.deadlineMs - b.deadlineMs);
  }

  async #countSetAside(): Promise<number> {
    let count = 0;
    for await (const page of this.listing.pages("setAside")) count += page.length;
    return count;
  }
}
