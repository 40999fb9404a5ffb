import { readlink, statfs } from "node:fs/promises";
import { ignoring } from "../../../base/error.js";
import { MAX_BLOCK_BYTES } from "../../../format/block/block-id.js";

const RECHECK_MS = 1000;
/** Arvados's `full` symlink points at the Unix time when it was made, and counts for an hour. */
const FULL_LINK_MS = 3_600_000;

/** Whether a directory volume can take another block. */
export class Room {
  #checkedAtMs = Number.NEGATIVE_INFINITY;
  #full: Promise<boolean> = Promise.resolve(false);

  constructor(private readonly root: string) {}

  isFull(nowMs: number): Promise<boolean> {
    if (Math.abs(nowMs - this.#checkedAtMs) >= RECHECK_MS) {
      [this.#checkedAtMs, this.#full] = [nowMs, this.#check(nowMs)];
    }
    return this.#full;
  }

  noteFull(nowMs: number): void {
    [this.#checkedAtMs, this.#full] = [nowMs, Promise.resolve(true)];
  }

  async space(): Promise<{ capacityBytes: number; freeBytes: number }> {
    const { blocks, bavail, bsize } = await statfs(this.root);
    return { capacityBytes: blocks * bsize, freeBytes: bavail * bsize };
  }

  async #check(nowMs: number): Promise<boolean> {
    const link = await readlink(`${this.root}/full`).catch(ignoring("ENOENT", "EINVAL"));
    if (link !== undefined && !(nowMs - Number(link) * 1000 > FULL_LINK_MS)) return true;
    const { capacityBytes, freeBytes } = await this.space();
    // Room for one more block, except on a volume too small to spare that.
    return freeBytes < Math.min(MAX_BLOCK_BYTES, capacityBytes / 16);
  }
}
