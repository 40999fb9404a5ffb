import { Inventory } from "../../src/balancer/inventory/inventory.js";
import type { Device } from "../../src/balancer/plan/layout.js";
import { planPass } from "../../src/balancer/plan/planner.js";
import { BLOCK_STATES } from "../../src/format/wire/pass.js";
import { packReplicas } from "../../src/format/wire/replica-records.js";
import { SAME_WRITE_MS, type World } from "./reference-planner.js";

export const CUTOFF_MS = Date.UTC(2030, 0, 1);
/** The newest mtime that may be trashed, and the oldest that may not. */
export const [OLD, NEW] = [BigInt(CUTOFF_MS) * 1_000_000n - 1n, BigInt(CUTOFF_MS) * 1_000_000n];

export const serverAt = (at: number, md5Only = false) => ({
  uuid: `zzzzz-bi6l4-${String(at).padStart(15, "0")}`,
  url: `http://127.0.0.1:${25_107 + at}/`,
  md5Only,
});

export interface DeviceTraits extends Partial<Omit<Device, "mounts">> {
  readonly on: number[];
  readonly access?: "writable" | "full" | "read-only";
}

export function deviceWith({ on, access = "writable", ...traits }: DeviceTraits, at: number): Device {
  const online = (traits.presence ?? "online") === "online";
  const rights = { readable: online, writable: access === "writable", trashable: online && access !== "read-only" };
  return {
    uuid: `volume-${at}`,
    replication: 1,
    classes: ["default"],
    presence: "online",
    draining: false,
    fenced: true,
    mounts: on.map((server) => ({ server, ...rights })),
    ...traits,
  };
}

export interface Planning {
  readonly spillFolder?: string;
  readonly prefix?: string;
  readonly trashLimit?: number;
  readonly pullLimit?: number;
}

/** What the real planner makes of a world, in the shape of `referencePlan`. */
export async function realPlan(world: World, { spillFolder, prefix = "", ...limits }: Planning = {}) {
  const inventory = new Inventory({ memoryBytes: spillFolder ? 0 : 2 ** 30, spillFolder, prefix });
  for (const [at, { replication, classes, blocks }] of world.roots.entries()) {
    const manifest = Buffer.from(blocks.map(({ id, size }) => `. ${id}+${size} 0:0:file\n`).join(""));
    const [uuid, portableDataHash] = [`root-${at}`, `${"0".repeat(32)}+${manifest.length}`];
    const confirmed = { confirmedReplication: null, confirmedClasses: [] };
    inventory.addRoot({ uuid, portableDataHash, released: false, replication, classes, manifest, ...confirmed });
  }
  for (const replica of world.replicas) inventory.addReplicas(replica.device, packReplicas([replica])[0]);
  const plan = await planPass(inventory, world.layout, {
    cutoffMs: world.cutoffMs,
    sameWriteMs: SAME_WRITE_MS,
    trashLimit: 1e6,
    pullLimit: 1e6,
    ...limits,
  }).finally(() => inventory.close());
  const { reference_count, collection_bytes, referenced_blocks, referenced_bytes } = plan.statistics;
  const ascending = (numbers) => [...numbers].sort((a, b) => a - b);
  return {
    trash: plan.lists.flatMap(({ garbage, surplus }, server) =>
      [...garbage, ...surplus].map(({ id, size, device, mtimeNs, keepers = [] }) => ({
        block: id.name,
        size,
        server,
        device,
        mtimeNs,
        keepers: ascending(keepers),
      })),
    ),
    pulls: plan.lists.flatMap(({ pulls }, server) =>
      Array.from(pulls, ({ id, size, device, sources }) => ({ block: id.name, size, server, device, sources })),
    ),
    missing: plan.missing.map(({ id, size, roots }) => ({ block: id.name, size, roots: ascending(roots) })),
    confirmed: [...plan.confirmed],
    devices: plan.devices,
    states: Object.fromEntries(BLOCK_STATES.map((state) => [state, plan.statistics[state]])),
    referenced: { reference_count, collection_bytes, referenced_blocks, referenced_bytes },
  };
}
