import type { Tally } from "../../format/wire/pass.js";
import type { Block } from "./block.js";
import type { Layout } from "./layout.js";
import type { Plan, ServerLists } from "./plan.js";
import { count, usageOf } from "./statistics.js";

/** Enters unreferenced blocks in the plan without allocating: a large share of a store may be garbage. */
export class Garbage {
  /** For each device, the tallies of its classes, from its first unneeded replica on. */
  readonly #unneeded: (Tally[] | undefined)[];
  readonly #counted: Tally[] = [];

  /** `trashers` has, for each device, the server that trashes on it, or -1. */
  constructor(
    private readonly plan: Plan,
    private readonly layout: Layout,
    private readonly trashers: readonly number[],
    private readonly trashLimit: number,
  ) {
    this.#unneeded = layout.devices.map(() => undefined);
  }

  /** False if it is too new. A block's last write is that of its newest replica, so either all are garbage or none is. */
  take(block: Block): boolean {
    const { holders, holderCount, size } = block;
    const { statistics, lists, trashWanted } = this.plan;
    let isGarbage = true;
    for (let index = 0; index < holderCount; index++) isGarbage &&= block.isOld(index);
    count(isGarbage ? statistics.garbage : statistics.transient, holderCount, size);
    this.#countUnneeded(block);
    if (!isGarbage) return false;
    let trashable = 0;
    for (let index = 0; index < holderCount; index++) {
      const server = this.trashers[holders[index] as number] as number;
      if (server === -1) continue;
      trashable++;
      const { garbage, surplus } = lists[server] as ServerLists;
      if (garbage.length + surplus.length < this.trashLimit) {
        garbage.add(block.records, block.places[index] as number, block.digestWords);
      }
    }
    count(trashWanted, trashable, size);
    return true;
  }

  #countUnneeded({ holders, holderCount, size }: Block): void {
    const counted = this.#counted;
    let classes = 0;
    for (let index = 0; index < holderCount; index++) {
      for (const tally of this.#talliesOf(holders[index] as number)) {
        tally.replicas++;
        tally.bytes += size;
        // The block counts once in each class, however many replicas it has there.
        counted[classes] = tally;
        if (counted.indexOf(tally) < classes) continue;
        classes++;
        tally.blocks++;
      }
    }
  }

  #talliesOf(device: number): Tally[] {
    this.#unneeded[device] ??= this.layout.devices[device]?.classes.map(
      (storageClass) => usageOf(this.plan.statistics, storageClass).unneeded,
    );
    return this.#unneeded[device] as Tally[];
  }
}
