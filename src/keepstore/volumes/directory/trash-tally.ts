import type { VolumeUsage } from "../volume.js";
import type { FolderScan } from "./bulk.js";

const PERIODS_PER_LIFETIME = 28;

/** Counts trash by deadline, in few enough periods to keep one tally for each folder. */
export class TrashTally {
  readonly #periods = new Map<number, { deadlineMs: number; blocks: number; bytes: number }>();
  readonly #periodMs: number;

  constructor(trashLifetimeMs: number) {
    this.#periodMs = Math.max(1, Math.floor(trashLifetimeMs / PERIODS_PER_LIFETIME / 1000)) * 1000;
  }

  static of(trash: FolderScan["trash"], trashLifetimeMs: number): TrashTally {
    const tally = new TrashTally(trashLifetimeMs);
    for (const [, deadlineSeconds, size] of trash) tally.add(deadlineSeconds * 1000, 1, size);
    return tally;
  }

  static merge(tallies: readonly TrashTally[]): VolumeUsage["trash"] {
    const total = new TrashTally(0);
    for (const tally of tallies) {
      for (const [end, period] of tally.#periods) total.#addTo(end, period.deadlineMs, period.blocks, period.bytes);
    }
    return [...total.#periods.values()].sort((a, b) => a.deadlineMs - b.deadlineMs);
  }

  add(deadlineMs: number, blocks: number, bytes: number): void {
    this.#addTo(Math.ceil(deadlineMs / this.#periodMs), deadlineMs, blocks, bytes);
  }

  equals(other: TrashTally): boolean {
    const same = ([end, { blocks, bytes }]: [number, { blocks: number; bytes: number }]) =>
      other.#periods.get(end)?.blocks === blocks && other.#periods.get(end)?.bytes === bytes;
    return this.#periods.size === other.#periods.size && [...this.#periods].every(same);
  }

  #addTo(end: number, deadlineMs: number, blocks: number, bytes: number): void {
    const period = this.#periods.get(end) ?? { deadlineMs, blocks: 0, bytes: 0 };
    period.deadlineMs = Math.max(period.deadlineMs, deadlineMs);
    period.blocks += blocks;
    period.bytes += bytes;
    if (period.blocks <= 0) this.#periods.delete(end);
    else if (period.blocks === blocks) this.#periods.set(end, period);
  }
}
