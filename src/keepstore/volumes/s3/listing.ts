import { KeepsweepError, quote } from "../../../base/error.js";
import type { Bucket, ObjectStat } from "./bucket.js";
import { AREAS, type Area, keyPrefix, parseBlockKey } from "./layout.js";

interface ListedBlock extends ObjectStat {
  readonly hex: string;
}

/** Reads an area of the bucket a page at a time, in digest order. */
export class Listing {
  /** Set once a block has been passed over because it was written with this other `PrefixLength`. */
  strayPrefixLength: number | undefined;

  constructor(
    private readonly bucket: Bucket,
    private readonly prefixLength: number,
  ) {}

  async *pages(area: Area, hexPrefix = ""): AsyncGenerator<ListedBlock[]> {
    let previous = "";
    for await (const objects of this.bucket.list(AREAS[area] + keyPrefix(hexPrefix, this.prefixLength))) {
      const blocks: ListedBlock[] = [];
      for (const { key, size, modifiedMs } of objects) {
        const parsed = parseBlockKey(key.slice(AREAS[area].length));
        if (!parsed) continue;
        if (parsed.prefixLength !== this.prefixLength) {
          this.strayPrefixLength = parsed.prefixLength;
          continue;
        }
        if (parsed.hex <= previous) {
          throw new KeepsweepError("failed", `the bucket listed ${quote(key)} out of order: use a server that sorts`);
        }
        previous = parsed.hex;
        blocks.push({ hex: parsed.hex, size, modifiedMs });
      }
      if (blocks.length > 0) yield blocks;
      // The other areas sort after every digest.
      if (area === "data" && (objects.at(-1)?.key ?? "") >= "g") return;
    }
  }

  /** Each digest that has an object or a trash copy, with what the three areas hold of it. */
  async *merged(hexPrefix: string): AsyncGenerator<MergedBlock[]> {
    const open = (area: Area) => new Cursor(this.pages(area, hexPrefix));
    const [data, recent, trash] = [open("data"), open("recent"), open("trash")];
    const cursors = [data, recent, trash];
    do {
      await Promise.all(cursors.map((cursor) => cursor.fill()));
      const blocks: MergedBlock[] = [];
      while (!cursors.some((cursor) => cursor.needsPage) && (data.next || trash.next)) {
        const hex = cursors.reduce((least, { next }) => (next && next.hex < least ? next.hex : least), "g");
        const block = { hex, data: data.take(hex), recent: recent.take(hex), trashed: trash.take(hex) };
        if (block.data || block.trashed) blocks.push(block);
      }
      yield blocks;
    } while (data.next || trash.next || data.needsPage || trash.needsPage);
  }
}

interface MergedBlock {
  readonly hex: string;
  readonly data: ObjectStat | undefined;
  readonly recent: ObjectStat | undefined;
  readonly trashed: ObjectStat | undefined;
}

class Cursor {
  #page: ListedBlock[] = [];
  #at = 0;
  #ended = false;

  constructor(private readonly pages: AsyncIterator<ListedBlock[]>) {}

  get next(): ListedBlock | undefined {
    return this.#page[this.#at];
  }

  get needsPage(): boolean {
    return !this.#ended && !this.next;
  }

  async fill(): Promise<void> {
    if (!this.needsPage) return;
    const page = await this.pages.next();
    this.#ended = page.done === true;
    this.#page = page.done ? [] : page.value;
    this.#at = 0;
  }

  take(hex: string): ListedBlock | undefined {
    return this.next?.hex === hex ? this.#page[this.#at++] : undefined;
  }
}
