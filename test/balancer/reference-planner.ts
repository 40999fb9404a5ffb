/** The planner as the manual describes it: an object for each block, and no thought of speed. */
import { hash } from "node:crypto";
import type { Layout } from "../../src/balancer/plan/layout.js";
import type { BlockId } from "../../src/format/block/block-id.js";
import { rendezvousOrder } from "../../src/format/block/rendezvous.js";

export interface Block {
  readonly id: BlockId;
  readonly size: number;
}

/** Everything that a pass has gathered. */
export interface World {
  readonly layout: Layout;
  readonly roots: readonly { replication: number; classes: string[]; blocks: Block[] }[];
  readonly replicas: readonly (Block & { device: number; mtimeNs: bigint })[];
  readonly cutoffMs: number;
}

/** Replicas whose times are this close come from one write. */
export const SAME_WRITE_MS = 1500;

const STATES = "total desired balanced overreplicated underreplicated unachievable transient garbage lost unknown";
const sum = (values: number[]) => values.reduce((total, value) => total + value, 0);

/** The devices on which a block belongs, each with the server through which it was chosen. */
function place({ servers, devices }: Layout, id: BlockId, want: Map<string, number>, holders: number[]) {
  const chosen: { server: number; device: number }[] = [];
  function mountOn(device: number, server: number) {
    const known = devices[device].mounts.filter((mount) => id.hash === "md5" || !servers[mount.server].md5Only);
    return known.find(
      (mount) => mount.server === server && (mount.writable || !known.some(({ writable }) => writable)),
    );
  }
  const isFrozen = (device: number) => devices[device].mounts.every((mount) => !mount.trashable && !mount.writable);
  const lotOf = (device: number) => hash("md5", id.name + devices[device].uuid);
  const byLot = (some: number[]) => some.toSorted((a, b) => (lotOf(a) < lotOf(b) ? -1 : 1));

  function choose(server: number, storageClass: string): number | undefined {
    const free = [...devices.keys()].filter((device) => {
      const { classes, draining, presence } = devices[device];
      const taken = chosen.some((slot) => slot.device === device);
      return mountOn(device, server) && classes.includes(storageClass) && !draining && presence !== "gone" && !taken;
    });
    const holding = free.filter((device) => holders.includes(device));
    const away = free.filter((device) => devices[device].presence === "away");
    const writable = free.filter((device) => mountOn(device, server).writable);
    return [...byLot(holding.filter(isFrozen)), ...byLot(holding), ...away, ...byLot(writable)][0];
  }

  let achievable = true;
  for (const [storageClass, copies] of want) {
    const inClass = () => chosen.filter(({ device }) => devices[device].classes.includes(storageClass));
    const enough = () => sum(inClass().map(({ device }) => devices[device].replication)) >= copies;
    const order = orderOf(servers, id);
    const unused = () => order.filter((server) => !inClass().some((slot) => slot.server === server));
    for (const server of unused()) {
      const device = enough() ? undefined : choose(server, storageClass);
      if (holders.includes(device) && isFrozen(device)) chosen.push({ server, device });
    }
    for (const server of [...unused(), ...devices.flatMap(() => order)]) {
      const device = enough() ? undefined : choose(server, storageClass);
      if (device !== undefined) chosen.push({ server, device });
    }
    achievable &&= enough();
  }
  return { chosen, achievable };
}

const orderOf = (servers: Layout["servers"], id: BlockId) =>
  rendezvousOrder(id, servers).map((server) => servers.indexOf(server));

function blocksOf({ layout, roots, replicas }: World) {
  const blocks = new Map();
  const entry = ({ id, size }: Block) =>
    blocks.get(id.hex) ?? blocks.set(id.hex, { id, size, references: [], mtimes: new Map() }).get(id.hex);
  for (const [root, { blocks }] of roots.entries()) for (const block of blocks) entry(block).references.push(root);
  for (const replica of replicas.filter(({ device }) => layout.devices[device].presence === "online")) {
    const { mtimes } = entry(replica);
    if (!(mtimes.get(replica.device) > replica.mtimeNs)) mtimes.set(replica.device, replica.mtimeNs);
  }
  return [...blocks.values()].filter(({ id }) => !id.isEmpty);
}

export function referencePlan(world: World) {
  const { layout, roots, cutoffMs } = world;
  const { servers, devices } = layout;
  const plan = {
    trash: [],
    pulls: [],
    missing: [],
    confirmed: roots.map(({ replication }) => replication),
    devices: devices.map(() => ({ replicas: 0, bytes: 0, dependants: 0 })),
    states: Object.fromEntries(STATES.split(" ").map((state) => [state, { blocks: 0, replicas: 0, bytes: 0 }])),
    referenced: { reference_count: 0, collection_bytes: 0, referenced_blocks: 0, referenced_bytes: 0 },
  };

  for (const { id, size, references, mtimes } of blocksOf(world)) {
    const holders = [...mtimes.keys()].sort((a, b) => a - b);
    const isOld = (device: number) => mtimes.get(device) < BigInt(cutoffMs) * 1_000_000n;
    const knowsHash = (server: number) => id.hash === "md5" || !servers[server].md5Only;
    const copiesIn = (name: string) =>
      sum(holders.map((device) => (devices[device].classes.includes(name) ? devices[device].replication : 0)));
    const count = (state: string, replicas: number) => {
      if (replicas === 0) return;
      plan.states[state].blocks++;
      plan.states[state].replicas += replicas;
      plan.states[state].bytes += replicas * size;
    };
    const trash = (device: number, keepers: number[]) => {
      const server = devices[device].mounts.find((mount) => mount.trashable && knowsHash(mount.server))?.server;
      if (server !== undefined && isOld(device))
        plan.trash.push({ block: id.name, size, server, device, mtimeNs: mtimes.get(device), keepers });
    };
    const pull = ({ server, device }) => {
      const mounts = holders.flatMap((holder) => devices[holder].mounts).filter(({ readable }) => readable);
      const sources = orderOf(servers, id).filter((one) => knowsHash(one) && mounts.some((at) => at.server === one));
      if (devices[device].presence === "online") plan.pulls.push({ block: id.name, size, server, device, sources });
    };
    const needsDraining = () => {
      for (const device of holders) if (devices[device].draining) plan.devices[device].dependants++;
    };
    const recent = holders.filter((device) => !isOld(device));
    const staying = recent.filter((device) => !devices[device].draining);
    const isLater = (one: number, other: number) =>
      mtimes.get(one) - mtimes.get(other) > BigInt(SAME_WRITE_MS) * 1_000_000n;
    const promiseIsDraining = recent.some(
      (one) => devices[one].draining && staying.every((other) => isLater(one, other)),
    );

    count("total", holders.length);
    for (const device of holders) {
      plan.devices[device].replicas++;
      plan.devices[device].bytes += size;
    }

    if (references.length === 0) {
      count(recent.length > 0 ? "transient" : "garbage", holders.length);
      if (recent.length === 0) for (const device of holders) trash(device, []);
      if (promiseIsDraining) needsDraining();
      if (promiseIsDraining && holders.every((device) => devices[device].draining))
        place(layout, id, new Map([[devices[holders[0]].classes[0], 1]]), holders).chosen.forEach(pull);
      continue;
    }

    plan.referenced.referenced_blocks++;
    plan.referenced.referenced_bytes += size;
    plan.referenced.reference_count += references.length;
    plan.referenced.collection_bytes += references.length * size;
    const want = new Map<string, number>();
    for (const name of references.flatMap((root) => roots[root].classes).sort()) {
      const asking = references.map((root) => roots[root]).filter(({ classes }) => classes.includes(name));
      want.set(name, Math.max(...asking.map(({ replication }) => replication)));
    }
    count("desired", Math.max(...want.values()));
    for (const root of references)
      plan.confirmed[root] = Math.min(plan.confirmed[root], ...roots[root].classes.map(copiesIn));

    if (holders.length === 0) {
      count(devices.every(({ presence }) => presence === "online") ? "lost" : "unknown", Math.max(...want.values()));
      plan.missing.push({ block: id.name, size, roots: [...new Set(references)] });
      continue;
    }

    const { chosen, achievable } = place(layout, id, want, holders);
    const keepers = chosen.map(({ device }) => device).sort((a, b) => a - b);
    const empty = chosen.filter(({ device }) => !holders.includes(device));
    const inPlace = achievable && empty.length === 0;
    empty.forEach(pull);
    if (!inPlace || promiseIsDraining) needsDraining();
    if (inPlace && keepers.every((device) => devices[device].fenced))
      for (const device of holders) if (!keepers.includes(device)) trash(device, keepers);

    const shortfall = Math.max(...[...want].map(([name, copies]) => copies - copiesIn(name)));
    const mayBeAway = empty.some(({ device }) => devices[device].presence === "away");
    if (shortfall > 0) count(mayBeAway ? "unknown" : "underreplicated", shortfall);
    else if (achievable && holders.length > keepers.length) count("overreplicated", holders.length - keepers.length);
    else count("balanced", holders.length);
    if (!achievable) count("unachievable", Math.max(1, shortfall));
  }
  return plan;
}
