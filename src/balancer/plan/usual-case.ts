import type { Device, Layout } from "./layout.js";
import type { Placer } from "./placement.js";
import type { Ranking } from "./ranking.js";
import type { Want } from "./wants.js";

interface ClassView {
  /** For each device, its one server if it is a plain device of the class, else -1. */
  readonly serverOf: Int32Array;
  /** Servers that could take a replica of the class. */
  readonly rivals: Int32Array;
}

/**
 * Recognises, without allocating, the block that has just its wanted replicas, each on a plain device of its first
 * servers. A yes always agrees with `Placer.place`; a no only means that it has to be asked.
 */
export class UsualCase {
  readonly #views = new Map<string, ClassView>();
  /** For each server, the number of the last block that it was found to hold. */
  readonly #holds: Float64Array;
  #block = 0;

  constructor(
    private readonly layout: Layout,
    private readonly placer: Placer,
    private readonly ranking: Ranking,
  ) {
    this.#holds = new Float64Array(layout.servers.length);
  }

  isBalanced(want: Want, holders: Int32Array, holderCount: number, records: Int32Array, at: number): boolean {
    const need = want[0];
    if (want.length !== 1 || need?.copies !== holderCount) return false;
    const { serverOf, rivals } = this.#views.get(need.storageClass) ?? this.#view(need.storageClass);
    const [holds, block] = [this.#holds, ++this.#block];
    for (let index = 0; index < holderCount; index++) {
      const server = serverOf[holders[index] as number] as number;
      if (server < 0 || holds[server] === block) return false;
      holds[server] = block;
    }
    let weights: Uint32Array | undefined;
    for (let rival = 0; rival < rivals.length; rival++) {
      if (holds[rivals[rival] as number] === block) continue;
      weights ??= this.ranking.weigh(records, at);
      const weight = weights[rivals[rival] as number] as number;
      for (let index = 0; index < holderCount; index++) {
        if ((weights[serverOf[holders[index] as number] as number] as number) <= weight) return false;
      }
    }
    return true;
  }

  #view(storageClass: string): ClassView {
    const serverOf = new Int32Array(this.layout.devices.length).fill(-1);
    const rivals = new Set<number>();
    for (const { server, device, writable } of this.placer.slotsOf.flat()) {
      const { classes, replication, mounts, presence } = this.layout.devices[device] as Device;
      if (!classes.includes(storageClass)) continue;
      if (replication === 1 && mounts.length === 1) serverOf[device] = server;
      if (writable || presence === "away") rivals.add(server);
    }
    const view = { serverOf, rivals: Int32Array.from(rivals) };
    this.#views.set(storageClass, view);
    return view;
  }
}
