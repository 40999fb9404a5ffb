import { randomUUID } from "node:crypto";
import { closeSync, mkdirSync, openSync, readSync, unlinkSync, writeSync } from "node:fs";
import { join } from "node:path";

/** Holds pages of records: in memory up to a budget, and beyond it in a nameless file that goes with the process. */
export class Spill {
  /** Why the file can't be used. The pages then stay in memory, because a full disk is when a pass matters most. */
  failure: unknown;
  #file: number | undefined;
  #fileBytes = 0;

  constructor(
    private budgetBytes: number,
    private readonly folder: string | undefined,
  ) {}

  /** The page's place in the file, or undefined if the caller has to keep it. */
  take(page: Int32Array): number | undefined {
    if (this.budgetBytes >= page.byteLength || this.folder === undefined || this.failure) {
      this.budgetBytes -= page.byteLength;
      return undefined;
    }
    try {
      this.#file ??= openNameless(this.folder);
      for (let done = 0; done < page.byteLength; ) {
        done += writeSync(this.#file, page, done, page.byteLength - done, this.#fileBytes + done);
      }
    } catch (error) {
      this.failure = error;
      return undefined;
    }
    this.#fileBytes += page.byteLength;
    return this.#fileBytes - page.byteLength;
  }

  read(position: number, into: Int32Array): void {
    const count = this.#file === undefined ? 0 : readSync(this.#file, into, 0, into.byteLength, position);
    if (count !== into.byteLength) throw new Error("the balancer's spill file was cut short");
  }

  close(): void {
    if (this.#file !== undefined) closeSync(this.#file);
    this.#file = undefined;
  }
}

function openNameless(folder: string): number {
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  const path = join(folder, `spill-${randomUUID()}`);
  const file = openSync(path, "wx+", 0o600);
  unlinkSync(path);
  return file;
}
