import { itemAt } from "../../base/lists.js";
import { toMilliseconds, toNanoseconds } from "../../base/time.js";
import type { BlockId } from "../../format/block/block-id.js";
import type { Inventory } from "../inventory/inventory.js";
import { idOfRecord, MTIME_HIGH, MTIME_LOW, mtimeOfRecord, OWNER, SIZE } from "../inventory/shards.js";
import { type BlockGroups, NONE } from "./block-groups.js";
import type { Layout } from "./layout.js";
import type { PlannedReplica } from "./packed-replicas.js";
import type { Ranking } from "./ranking.js";
import { NOT_WANTED } from "./wants.js";

/** One block's records, summed up. The one object is filled anew for each block. */
export class Block {
  records: Int32Array = new Int32Array(0);
  /** Where its digest is in `records`. */
  at = 0;
  want = NOT_WANTED;
  size = 0;
  references = 0;
  /** The part of the hash space that it is in. */
  part = 0;
  /** Its replicas and its references don't all have one size. */
  sizesDiffer = false;
  holderCount = 0;
  /** The online devices that have it, in order, and for each where its record is. */
  readonly holders: Int32Array;
  readonly places: Int32Array;
  #index = 0;
  #referencedSize = 0;
  readonly #online: Uint8Array;
  readonly #cutoffHigh: number;
  readonly #cutoffLow: number;

  constructor(
    private readonly inventory: Inventory,
    private readonly groups: BlockGroups,
    { devices }: Layout,
    readonly digestWords: number,
    cutoffMs: number,
  ) {
    [this.holders, this.places] = [new Int32Array(devices.length), new Int32Array(devices.length)];
    this.#online = Uint8Array.from(devices, ({ presence }) => Number(presence === "online"));
    const cutoffNs = toNanoseconds(Math.max(0, cutoffMs));
    [this.#cutoffHigh, this.#cutoffLow] = [Number(cutoffNs >> 32n), Number(cutoffNs & 0xffffffffn)];
  }

  read(index: number): void {
    const { digestWords, groups } = this;
    const { records } = groups;
    const { wants, wantOf } = this.inventory.roots;
    this.records = records;
    this.#index = index;
    this.at = groups.places[index] as number;
    this.want = NOT_WANTED;
    this.references = this.holderCount = 0;
    let referencedSize = 0;
    let storedSize = 0;
    let leastStored = 0x7fffffff;
    for (let at = this.at; at !== NONE; at = groups.next(at)) {
      const owner = records[at + digestWords + OWNER] as number;
      const size = records[at + digestWords + SIZE] as number;
      if (owner < 0) {
        this.want = wants.union(this.want, wantOf[~owner] as number);
        this.references++;
        referencedSize = Math.max(referencedSize, size);
      } else if (this.#online[owner]) {
        this.#addReplica(owner, at);
        storedSize = Math.max(storedSize, size);
        leastStored = Math.min(leastStored, size);
      }
    }
    // A manifest may give a wrong size, or none.
    this.size = this.holderCount > 0 ? storedSize : referencedSize;
    this.#referencedSize = referencedSize;
    this.sizesDiffer = this.holderCount > 0 && (leastStored !== storedSize || storedSize !== referencedSize);
  }

  /**
   * The replicas whose size is not the manifests'. Where another has that size, they stop counting. Where none has, the
   * manifests may be what is wrong, and only a read can tell.
   */
  takeMisfits(): PlannedReplica[] {
    const replicas = Array.from({ length: this.holderCount }, (_, holder) => this.replica(holder));
    const misfits = replicas.filter(({ size }) => size !== this.#referencedSize);
    if (misfits.length === replicas.length) return misfits;
    [this.size, this.holderCount] = [this.#referencedSize, 0];
    for (const [holder, { device, size }] of replicas.entries()) {
      if (size !== this.size) continue;
      this.holders[this.holderCount] = device;
      this.places.copyWithin(this.holderCount++, holder, holder + 1);
    }
    return misfits;
  }

  get id(): BlockId {
    return idOfRecord(this.records, this.at, this.digestWords);
  }

  weights(ranking: Ranking): Uint32Array {
    return ranking.weigh(this.records, this.groups.places, this.#index);
  }

  /** Whether this holder's replica was last written before the cutoff. */
  isOld(holder: number): boolean {
    return this.#isBefore(this.places[holder] as number, this.#cutoffHigh, this.#cutoffLow);
  }

  replica(holder: number): PlannedReplica {
    const rest = itemAt(this.places, holder) + this.digestWords;
    const [size, device] = [itemAt(this.records, rest + SIZE), itemAt(this.holders, holder)];
    return { id: this.id, size, device, mtimeNs: mtimeOfRecord(this.records, rest) };
  }

  writtenAtMs(holder: number): number {
    return toMilliseconds(mtimeOfRecord(this.records, itemAt(this.places, holder) + this.digestWords));
  }

  roots(): number[] {
    const roots = new Set<number>();
    for (let at = this.at; at !== NONE; at = this.groups.next(at)) {
      const owner = itemAt(this.records, at + this.digestWords + OWNER);
      if (owner < 0) roots.add(~owner);
    }
    return [...roots];
  }

  #isBefore(at: number, high: number, low: number): boolean {
    const ownHigh = (this.records[at + this.digestWords + MTIME_HIGH] as number) >>> 0;
    return (
      ownHigh < high || (ownHigh === high && (this.records[at + this.digestWords + MTIME_LOW] as number) >>> 0 < low)
    );
  }

  #addReplica(device: number, at: number): void {
    const { holders, places, records, digestWords } = this;
    let index = 0;
    while (index < this.holderCount && (holders[index] as number) < device) index++;
    if (index < this.holderCount && holders[index] === device) {
      // An index that was read twice may list a replica twice. The newer time stands.
      const high = (records[at + digestWords + MTIME_HIGH] as number) >>> 0;
      if (this.#isBefore(places[index] as number, high, (records[at + digestWords + MTIME_LOW] as number) >>> 0)) {
        places[index] = at;
      }
      return;
    }
    for (let move = this.holderCount++; move > index; move--) {
      holders[move] = holders[move - 1] as number;
      places[move] = places[move - 1] as number;
    }
    holders[index] = device;
    places[index] = at;
  }
}
