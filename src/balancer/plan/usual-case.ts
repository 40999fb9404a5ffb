import { itemAt } from "../../base/lists.js";
import type { PassStatistics, Tally } from "../../format/wire/pass.js";
import type { Block } from "./block.js";
import type { Layout } from "./layout.js";
import type { Placer } from "./placement.js";
import type { Ranking } from "./ranking.js";
import { count, usageOf } from "./statistics.js";
import type { Wants } from "./wants.js";

interface WantView {
  readonly storageClass: string;
  /** -1 if it names several classes. */
  readonly copies: number;
  /** For each device, its one server if it is a plain device of the class, else -1. */
  readonly serverOf: Int32Array;
  /** Servers that could take a replica of the class. */
  readonly rivals: Int32Array;
  /** The class's tally, from its first balanced block on. */
  needed: Tally | undefined;
}

/**
 * Recognises, without allocating, the block that has just its wanted replicas, each on a plain device of its first
 * servers. A yes always agrees with `Placer.place`; a no only means that it has to be asked.
 */
export class UsualCase {
  /** By the want's number. */
  readonly #views: (WantView | undefined)[] = [];
  /** For each server, whether it holds the block in question. */
  readonly #holds: Uint8Array;

  constructor(
    private readonly statistics: PassStatistics,
    private readonly wants: Wants,
    private readonly layout: Layout,
    private readonly placer: Placer,
    private readonly ranking: Ranking,
  ) {
    this.#holds = new Uint8Array(layout.servers.length);
  }

  /** Counts the block if it is one of those. */
  take(block: Block): boolean {
    const { holders, holderCount, size } = block;
    const view = this.#views[block.want] ?? this.#view(block.want);
    if (view.copies !== holderCount) return false;
    const { serverOf } = view;
    const holds = this.#holds;
    let marked = 0;
    for (; marked < holderCount; marked++) {
      const server = serverOf[holders[marked] as number] as number;
      if (server < 0 || holds[server] === 1) break;
      holds[server] = 1;
    }
    const balanced = marked === holderCount && this.#outweighsRivals(block, view);
    while (marked-- > 0) holds[serverOf[holders[marked] as number] as number] = 0;
    if (!balanced) return false;
    const { statistics } = this;
    view.needed ??= usageOf(statistics, view.storageClass).needed;
    count(statistics.desired, holderCount, size);
    count(statistics.balanced, holderCount, size);
    count(view.needed, holderCount, size);
    return true;
  }

  #outweighsRivals(block: Block, { serverOf, rivals }: WantView): boolean {
    const { holders, holderCount } = block;
    const holds = this.#holds;
    let holding = 0;
    for (let rival = 0; rival < rivals.length; rival++) holding += holds[rivals[rival] as number] as number;
    if (holding === rivals.length) return true;
    const weights = block.weights(this.ranking);
    // On the upper 30 bits and without branches, which would be guessed wrong half of the time.
    let least = 2 ** 30;
    for (let index = 0; index < holderCount; index++) {
      const lower = ((weights[serverOf[holders[index] as number] as number] as number) >>> 2) - least;
      least += lower & (lower >> 31);
    }
    let beaten = 0;
    for (let rival = 0; rival < rivals.length; rival++) {
      const server = rivals[rival] as number;
      beaten |= ((least - 1 - ((weights[server] as number) >>> 2)) >>> 31) & ~(holds[server] as number);
    }
    return beaten === 0;
  }

  #view(number: number): WantView {
    const want = this.wants.get(number);
    const { storageClass, copies } = itemAt(want, 0);
    const serverOf = new Int32Array(this.layout.devices.length).fill(-1);
    const rivals = new Set<number>();
    for (const { server, device, writable } of this.placer.slotsOf.flat()) {
      const { classes, replication, mounts, presence } = itemAt(this.layout.devices, device);
      if (!classes.includes(storageClass)) continue;
      if (replication === 1 && mounts.length === 1) serverOf[device] = server;
      if (writable || presence === "away") rivals.add(server);
    }
    const view = {
      storageClass,
      copies: want.length === 1 ? copies : -1,
      serverOf,
      rivals: Int32Array.from(rivals),
      needed: undefined,
    };
    this.#views[number] = view;
    return view;
  }
}
