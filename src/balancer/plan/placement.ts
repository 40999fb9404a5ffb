import { hash as digestOf } from "node:crypto";
import { itemAt } from "../../base/lists.js";
import type { BlockId, HashName } from "../../format/block/block-id.js";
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

/** The id is read only where there is a choice, since it costs an object. */
type Named = { readonly id: BlockId };

const FROZEN_ROUND = -1;

/** Decides where blocks of one hash function belong. */
export class Placer {
  /** For each server, the devices that may keep or take a replica. */
  readonly slotsOf: Slot[][];
  /** For each device, whether nothing can be written to it or trashed from it. */
  readonly #frozen: boolean[];

  constructor(
    private readonly layout: Layout,
    hash: HashName,
  ) {
    const usable = layout.devices.map(({ mounts, draining, presence }) => {
      const known = mounts.filter(({ server }) => hash === "md5" || !layout.servers[server]?.md5Only);
      // A device takes its place in the order from the servers that can write to it, if any can.
      const writers = known.filter(({ writable }) => writable);
      return draining || presence === "gone" ? [] : writers.length > 0 ? writers : known;
    });
    this.slotsOf = layout.servers.map((_, server) =>
      usable.flatMap((mounts, device) => {
        const mount = mounts.find((candidate) => candidate.server === server);
        return mount ? [{ server, device, writable: mount.writable }] : [];
      }),
    );
    this.#frozen = layout.devices.map(({ mounts }) => mounts.every((mount) => !mount.writable && !mount.trashable));
  }

  /**
   * For each class, takes one device from each server in rendezvous order until there are enough copies. Replicas on
   * frozen devices stay anyway, so they count first. Only if that falls short does a server give a second device.
   * This is where keep-balance puts blocks too, so that a site's change of balancer moves few of them.
   */
  place(want: Want, order: readonly number[], holders: readonly number[], block: Named): Placement {
    const slots: Slot[] = [];
    const firstRound = holders.some((device) => this.#frozen[device]) ? FROZEN_ROUND : 0;
    let achievable = true;
    for (const { storageClass, copies } of want) {
      const inClass = slots.filter(({ device }) => this.#device(device).classes.includes(storageClass));
      let missing = inClass.reduce((left, { device }) => left - this.#device(device).replication, copies);
      for (let round = firstRound, progress = true; missing > 0 && progress; round++) {
        progress = round <= 0;
        for (const server of order) {
          if (missing <= 0) break;
          if (round <= 0 && inClass.some((slot) => slot.server === server)) continue;
          const slot = this.#best(server, storageClass, slots, holders, block);
          if (!slot || (round === FROZEN_ROUND && !(this.#frozen[slot.device] && holders.includes(slot.device)))) {
            continue;
          }
          slots.push(slot);
          inClass.push(slot);
          missing -= this.#device(slot.device).replication;
          progress = true;
        }
      }
      if (missing > 0) achievable = false;
    }
    return { slots, achievable };
  }

  /** A device that has the block, and best a frozen one; else one that is away and may have it; else an empty one. */
  #best(
    server: number,
    storageClass: string,
    taken: Slot[],
    holders: readonly number[],
    block: Named,
  ): Slot | undefined {
    const free = itemAt(this.slotsOf, server).filter(
      ({ device }) =>
        this.#device(device).classes.includes(storageClass) && !taken.some((slot) => slot.device === device),
    );
    const holding = free.filter(({ device }) => holders.includes(device));
    return (
      this.#draw(
        holding.filter(({ device }) => this.#frozen[device]),
        block,
      ) ??
      this.#draw(holding, block) ??
      free.find(({ device }) => this.#device(device).presence === "away") ??
      this.#draw(
        free.filter(({ writable }) => writable),
        block,
      )
    );
  }

  /** Among equals, the lowest MD5 of the block's name and the volume's UUID. */
  #draw(slots: Slot[], block: Named): Slot | undefined {
    if (slots.length < 2) return slots[0];
    const { name } = block.id;
    const lots = slots.map(({ device }) => digestOf("md5", name + this.#device(device).uuid));
    return slots[lots.indexOf(itemAt(lots.toSorted(), 0))];
  }

  #device(index: number): Device {
    return itemAt(this.layout.devices, index);
  }
}

/** How many copies these devices count for in a class. */
export function copiesIn({ devices }: Layout, holders: readonly number[], storageClass: string): number {
  let copies = 0;
  for (const holder of holders) {
    const device = itemAt(devices, holder);
    if (device.classes.includes(storageClass)) copies += device.replication;
  }
  return copies;
}
