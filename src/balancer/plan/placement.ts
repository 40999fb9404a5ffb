import type { HashName } from "../../format/block-id.js";
import type { Device, Layout } from "./layout.js";
import type { Want } from "./wants.js";

/** A device as one server reaches it. */
export interface Slot {
  readonly server: number;
  readonly device: number;
  readonly writable: boolean;
}

/** Where a block belongs. */
export interface Placement {
  readonly slots: readonly Slot[];
  /** False if the cluster has too few devices of some class. */
  readonly achievable: boolean;
}

/** Decides where blocks of one hash function belong. */
export class Placer {
  /** For each server, the devices that may keep or take a replica. */
  readonly slotsOf: Slot[][];

  constructor(
    private readonly layout: Layout,
    hash: HashName,
  ) {
    this.slotsOf = layout.servers.map(({ md5Only }, server) =>
      layout.devices.flatMap(({ mounts, draining, presence }, device) => {
        const mount = mounts.find((candidate) => candidate.server === server);
        const usable = mount && !draining && presence !== "gone" && (hash === "md5" || !md5Only);
        return usable ? [{ server, device, writable: mount.writable }] : [];
      }),
    );
  }

  /**
   * For each class, takes one device from each server in rendezvous order until there are enough copies. Only if that
   * falls short does a server give a second. `spread` chooses among a server's empty devices.
   */
  place(want: Want, order: readonly number[], holders: readonly number[], spread: number): Placement {
    const slots: Slot[] = [];
    let achievable = true;
    for (const { storageClass, copies } of want) {
      const inClass = slots.filter(({ device }) => this.#device(device).classes.includes(storageClass));
      let missing = inClass.reduce((left, { device }) => left - this.#device(device).replication, copies);
      for (let round = 0, progress = true; missing > 0 && progress; round++) {
        progress = round === 0;
        for (const server of order) {
          if (missing <= 0) break;
          if (round === 0 && inClass.some((slot) => slot.server === server)) continue;
          const slot = this.#best(server, storageClass, slots, holders, spread);
          if (!slot) continue;
          slots.push(slot);
          missing -= this.#device(slot.device).replication;
          progress = true;
        }
      }
      if (missing > 0) achievable = false;
    }
    return { slots, achievable };
  }

  /** A device that has the block; else one that is away and may have it; else an empty one. */
  #best(
    server: number,
    storageClass: string,
    taken: Slot[],
    holders: readonly number[],
    spread: number,
  ): Slot | undefined {
    const free = (this.slotsOf[server] as Slot[]).filter(
      ({ device }) =>
        this.#device(device).classes.includes(storageClass) && !taken.some((slot) => slot.device === device),
    );
    const holding = free.filter(({ device }) => holders.includes(device));
    // A replica that can't be trashed stays anyway, so it may as well count.
    const stays = ({ device }: Slot) => !this.#device(device).mounts.some(({ trashable }) => trashable);
    const writable = free.filter((slot) => slot.writable);
    return (
      holding.find(stays) ??
      holding[0] ??
      free.find(({ device }) => this.#device(device).presence === "away") ??
      writable[spread % writable.length]
    );
  }

  #device(index: number): Device {
    return this.layout.devices[index] as Device;
  }
}

/** How many copies these devices count for in a class. */
export function copiesIn({ devices }: Layout, holders: readonly number[], storageClass: string): number {
  let copies = 0;
  for (const holder of holders) {
    const device = devices[holder] as Device;
    if (device.classes.includes(storageClass)) copies += device.replication;
  }
  return copies;
}
