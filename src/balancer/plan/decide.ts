import { itemAt } from "../../base/lists.js";
import type { HashName } from "../../format/block/block-id.js";
import { rendezvousOrder } from "../../format/block/rendezvous.js";
import type { PassStatistics } from "../../format/wire/pass.js";
import type { Inventory } from "../inventory/inventory.js";
import type { Block } from "./block.js";
import { Garbage } from "./garbage.js";
import type { Device, Layout } from "./layout.js";
import { copiesIn, type Placement, Placer, type Slot } from "./placement.js";
import type { Plan, PlanLimits, ServerLists } from "./plan.js";
import { Ranking } from "./ranking.js";
import { count, countByReplicas, usageOf } from "./statistics.js";
import { UsualCase } from "./usual-case.js";
import { NOT_WANTED, type Want } from "./wants.js";

/** Lost blocks beyond this many are counted, but not named or looked for in the trash. */
export const MAX_MISSING = 1_000_000;
const MAX_MISFITS = 10_000;
const MANY_REPLACED = 250_000;

/** Decides the fate of each block of one hash function, and enters it in the plan. */
export class Decider {
  readonly #statistics: PassStatistics;
  readonly #ranking: Ranking;
  readonly #placer: Placer;
  readonly #usualCase: UsualCase;
  readonly #garbage: Garbage;
  /** For each device, the server that trashes on it, or -1. */
  readonly #trashers: number[];

  constructor(
    private readonly plan: Plan,
    private readonly inventory: Inventory,
    private readonly layout: Layout,
    private readonly limits: PlanLimits,
    private readonly hash: HashName,
  ) {
    this.#statistics = plan.statistics;
    this.#ranking = new Ranking(
      hash,
      layout.servers.map(({ uuid }) => uuid),
    );
    this.#placer = new Placer(layout, hash);
    this.#usualCase = new UsualCase(plan.statistics, inventory.roots.wants, layout, this.#placer, this.#ranking);
    this.#trashers = layout.devices.map(
      ({ mounts }) => mounts.find(({ trashable, server }) => trashable && this.#knowsHash(server))?.server ?? -1,
    );
    this.#garbage = new Garbage(plan, layout, this.#trashers, limits.trashLimit);
  }

  decide(block: Block): void {
    if (block.sizesDiffer && block.want !== NOT_WANTED) {
      for (const misfit of block.takeMisfits())
        if (this.plan.misfits.length < MAX_MISFITS) this.plan.misfits.push(misfit);
    }
    const { holderCount, size } = block;
    const statistics = this.#statistics;
    if (holderCount === 0 && block.want === NOT_WANTED) return;
    count(statistics.total, holderCount, size);
    countByReplicas(statistics, holderCount);
    for (let index = 0; index < holderCount; index++) {
      const device = this.plan.devices[block.holders[index] as number] as Plan["devices"][number];
      device.replicas++;
      device.bytes += size;
    }
    if (block.want === NOT_WANTED) {
      if (!this.#garbage.take(block)) this.#transient(block);
      return;
    }
    statistics.referenced_blocks++;
    statistics.referenced_bytes += size;
    statistics.reference_count += block.references;
    statistics.collection_bytes += block.references * size;
    if (this.#usualCase.take(block)) return;
    const want = this.inventory.roots.wants.get(block.want);
    if (holderCount === 0) this.#missing(block, want);
    else this.#referenced(block, want);
  }

  #transient(block: Block): void {
    const holders = holdersOf(block);
    this.#notePostdated(block, holders);
    if (!this.#promiseIsDraining(block, holders)) {
      const staying = holders.filter((device, index) => !this.#device(device).draining && !block.isOld(index));
      if (staying.length > 0) this.#noteReplaced(block, holders, staying);
      return;
    }
    this.#dependsOnDraining(holders);
    if (!holders.every((device) => this.#device(device).draining)) return;
    const want = [{ storageClass: itemAt(this.#device(itemAt(holders, 0)).classes, 0), copies: 1 }];
    const order = this.#order(block);
    this.#pull(block, this.#placer.place(want, order, holders, block).slots, order, holders);
  }

  #notePostdated(block: Block, holders: readonly number[]): void {
    const writtenMs = Math.max(...holders.map((_, holder) => block.writtenAtMs(holder)));
    if (writtenMs <= (this.limits.futureMs ?? writtenMs)) return;
    count(this.plan.postdated, holders.length, block.size);
    this.plan.postdated.latest_ms = Math.max(this.plan.postdated.latest_ms, writtenMs);
  }

  #missing(block: Block, want: Want): void {
    const copies = mostCopies(want);
    const everyDeviceSeen = this.layout.devices.every(({ presence }) => presence === "online");
    count(this.#statistics.desired, copies, block.size);
    count(everyDeviceSeen ? this.#statistics.lost : this.#statistics.unknown, copies, block.size);
    this.#lowerConfirmed(block, []);
    if (this.plan.missing.length < MAX_MISSING) {
      this.plan.missing.push({ id: block.id, size: block.size, roots: block.roots() });
    }
  }

  #referenced(block: Block, want: Want): void {
    const [holders, order] = [holdersOf(block), this.#order(block)];
    const placement = this.#placer.place(want, order, holders, block);
    const keepers = placement.slots.map(({ device }) => device);
    const empty = placement.slots.filter(({ device }) => !holders.includes(device));
    this.#countPlacement(block, want, placement, holders);
    this.#pull(block, empty, order, holders);
    const inPlace = placement.achievable && empty.length === 0;
    if (!inPlace || this.#promiseIsDraining(block, holders)) this.#dependsOnDraining(holders);
    else this.#noteReplaced(block, holders, keepers);
    // A surplus replica goes last: once every wanted one is in place, where no earlier list can still remove it.
    if (!inPlace || !keepers.every((device) => this.#device(device).fenced)) return;
    for (const index of this.#trashable(block, holders, keepers)) {
      const list = this.#listWithRoom(itemAt(holders, index));
      list?.surplus.push({
        ...block.replica(index),
        keepers,
        holders,
      });
    }
  }

  #countPlacement(block: Block, want: Want, { slots, achievable }: Placement, holders: number[]): void {
    const [statistics, { size }] = [this.#statistics, block];
    const keepers = slots.map(({ device }) => device);
    const shortfall = Math.max(
      ...want.map(({ storageClass, copies }) => copies - copiesIn(this.layout, holders, storageClass)),
    );
    const extra = holders.filter((device) => !keepers.includes(device));
    const absent = keepers.filter((device) => !holders.includes(device));
    count(statistics.desired, mostCopies(want), size);
    if (shortfall > 0) {
      this.#lowerConfirmed(block, holders);
      const mayBeAway = absent.some((device) => this.#device(device).presence === "away");
      count(mayBeAway ? statistics.unknown : statistics.underreplicated, shortfall, size);
    } else if (achievable && holders.length > keepers.length) {
      count(statistics.overreplicated, holders.length - keepers.length, size);
    } else {
      count(statistics.balanced, holders.length, size);
    }
    for (const { storageClass, copies } of achievable ? [] : want) {
      count(
        usageOf(statistics, storageClass).unachievable,
        copies - copiesIn(this.layout, keepers, storageClass),
        size,
      );
    }
    if (!achievable) count(statistics.unachievable, Math.max(1, shortfall), size);
    this.#countUsage(
      "needed",
      holders.filter((device) => keepers.includes(device)),
      size,
    );
    this.#countUsage("unneeded", extra, size);
    this.#countUsage(
      "pulling",
      absent.filter((device) => this.#device(device).presence === "online"),
      size,
    );
  }

  #countUsage(status: "needed" | "unneeded" | "pulling", devices: number[], size: number): void {
    for (const storageClass of new Set(devices.flatMap((device) => this.#device(device).classes))) {
      const replicas = devices.filter((device) => this.#device(device).classes.includes(storageClass)).length;
      count(usageOf(this.#statistics, storageClass)[status], replicas, size);
    }
  }

  #pull(block: Block, slots: readonly Slot[], order: number[], holders: number[]): void {
    const targets = slots.filter(({ device }) => this.#device(device).presence === "online");
    count(this.plan.pullWanted, targets.length, block.size);
    const serves = (server: number) =>
      this.#knowsHash(server) &&
      holders.some((device) => this.#device(device).mounts.some((mount) => mount.server === server && mount.readable));
    for (const { server, device } of targets) {
      const { pulls } = itemAt(this.plan.lists, server);
      if (pulls.length < this.limits.pullLimit) {
        pulls.push({ id: block.id, size: block.size, device, sources: order.filter(serves) });
      }
    }
  }

  /** Counts, and returns the places in `holders` of, the replicas that may and can be trashed. */
  #trashable(block: Block, holders: number[], keepers: number[]): number[] {
    const places = holders.flatMap((device, index) =>
      !keepers.includes(device) && block.isOld(index) && this.#trashers[device] !== -1 ? [index] : [],
    );
    count(this.plan.trashWanted, places.length, block.size);
    return places;
  }

  #listWithRoom(device: number): ServerLists | undefined {
    const list = itemAt(this.plan.lists, itemAt(this.#trashers, device));
    return list.garbage.length + list.surplus.length < this.limits.trashLimit ? list : undefined;
  }

  /** Its writer may hold a signature, and without the draining volumes the block would be gone or look old too soon. */
  #promiseIsDraining(block: Block, holders: number[]): boolean {
    const lastWriteMs = (draining: boolean) =>
      Math.max(
        ...holders.flatMap((device, index) =>
          this.#device(device).draining === draining && !block.isOld(index) ? [block.writtenAtMs(index)] : [],
        ),
      );
    if (!holders.some((device, index) => this.#device(device).draining && !block.isOld(index))) return false;
    const stayingMs = lastWriteMs(false);
    return stayingMs === -Infinity || lastWriteMs(true) - stayingMs > this.limits.sameWriteMs;
  }

  #noteReplaced(block: Block, holders: number[], keepers: number[]): void {
    const { part } = block;
    for (const [index, device] of holders.entries()) {
      if (!this.#device(device).draining || part < (this.limits.firstParts?.[device] ?? 0)) continue;
      const replaced = this.plan.replaced.get(device) ?? { blocks: [], nextPart: 0 };
      this.plan.replaced.set(device, replaced);
      if (replaced.blocks.length >= MANY_REPLACED && replaced.blocks.at(-1)?.part !== part) replaced.nextPart ||= part;
      else replaced.blocks.push({ ...block.replica(index), keepers, holders, part });
    }
  }

  #dependsOnDraining(holders: number[]): void {
    for (const device of holders) {
      if (this.#device(device).draining) itemAt(this.plan.devices, device).dependants++;
    }
  }

  #lowerConfirmed(block: Block, holders: number[]): void {
    const { confirmed } = this.plan;
    for (const root of block.roots()) {
      for (const { storageClass } of this.inventory.roots.wants.get(itemAt(this.inventory.roots.wantOf, root))) {
        confirmed[root] = Math.min(itemAt(confirmed, root), copiesIn(this.layout, holders, storageClass));
      }
    }
  }

  /** Servers in rendezvous order. */
  #order(block: Block): number[] {
    const { servers } = this.layout;
    const weights = block.weights(this.#ranking);
    const order = servers.map((_, server) => server).sort((a, b) => itemAt(weights, b) - itemAt(weights, a));
    const tied = order.some((server, at) => at > 0 && weights[server] === weights[itemAt(order, at - 1)]);
    return tied ? rendezvousOrder(block.id, servers).map((server) => servers.indexOf(server)) : order;
  }

  #knowsHash(server: number): boolean {
    return this.hash === "md5" || !this.layout.servers[server]?.md5Only;
  }

  #device(index: number): Device {
    return itemAt(this.layout.devices, index);
  }
}

function holdersOf({ holders, holderCount }: Block): number[] {
  const devices: number[] = [];
  for (let index = 0; index < holderCount; index++) devices.push(itemAt(holders, index));
  return devices;
}

const mostCopies = (want: Want) => Math.max(...want.map(({ copies }) => copies));
