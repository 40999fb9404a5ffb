import { describe, expect, it } from "vitest";
import { BlockId, EMPTY_BLOCK, HASH_NAMES } from "../../src/format/block/block-id.js";
import { rendezvousOrder } from "../../src/format/block/rendezvous.js";
import { CUTOFF_MS, type DeviceTraits, deviceWith, NEW, OLD, realPlan, serverAt } from "./planning.js";

/** Four servers, numbered in the block's rendezvous order. Device N is on server N, unless `devices` says otherwise. */
interface Case {
  readonly devices?: Record<number, Partial<DeviceTraits>>;
  /** One entry for each collection: its replication, or that and its classes. */
  readonly wanted: (number | [number, ...string[]])[];
  readonly old?: number[];
  readonly recent?: number[];
  readonly pull?: number[];
  readonly trash?: number[];
  readonly state?: string;
  /** The draining devices that can't be removed yet. */
  readonly needed?: number[];
}

const [readOnly, full] = [{ access: "read-only" }, { access: "full" }];
const [away, gone, draining] = [{ presence: "away" }, { presence: "gone" }, { draining: true }];
const cold = { classes: ["cold"] };

// biome-ignore format: a case is a line
const CASES: Record<string, Case> = {
  "a block on its first servers is left alone":
    { wanted: [2], old: [0, 1], state: "balanced" },
  "a missing replica is pulled":
    { wanted: [2], old: [1], pull: [0], state: "underreplicated" },
  "a misplaced replica stays until the right one is there":
    { wanted: [2], old: [0, 2, 3], pull: [1] },
  "a surplus replica goes once the right ones are there":
    { wanted: [2], old: [0, 1, 3], trash: [3], state: "overreplicated" },
  "a surplus replica that was written at the cutoff stays":
    { wanted: [1], old: [0, 1], recent: [2], trash: [1] },
  "an unreferenced block goes everywhere":
    { wanted: [], old: [0, 3], trash: [0, 3], state: "garbage" },
  "one recent replica keeps all of an unreferenced block":
    { wanted: [], old: [0], recent: [3], state: "transient" },
  "a wanted block without a replica is lost":
    { wanted: [2], state: "lost" },
  "replication 1 then 2 wants 2":
    { wanted: [1, 2], old: [0, 1, 2], trash: [2] },
  "replication 2 then 1 wants 2":
    { wanted: [2, 1], old: [0, 1, 2], trash: [2] },
  "replication 0 never means delete":
    { wanted: [0], old: [0] },
  "nothing goes while more is wanted than there are volumes":
    { wanted: [5], old: [0, 3], pull: [1, 2], state: "unachievable" },
  "nothing goes while a wanted class has no volume":
    { wanted: [1, [1, "cold"]], old: [0, 1], state: "unachievable" },
  "each class gets its own replicas":
    { devices: { 3: cold }, wanted: [1, [1, "cold"]], old: [0], pull: [3] },
  "a replica in the wrong class goes last":
    { devices: { 3: cold }, wanted: [[1, "cold"]], old: [0, 3], trash: [0] },
  "a volume of two classes serves both":
    { devices: { 0: { classes: ["cold", "default"] } }, wanted: [[1, "cold", "default"]], old: [0, 1], trash: [1] },
  "a volume counts for its Replication":
    { devices: { 0: { replication: 2 } }, wanted: [2], old: [0, 1], trash: [1] },
  "a shared volume counts once":
    { devices: { 0: { on: [0, 1] }, 1: { on: [3] } }, wanted: [2], old: [0], pull: [2] },
  "a shared volume's garbage is listed once":
    { devices: { 0: { on: [0, 1, 2] } }, wanted: [], old: [0], trash: [0] },
  "two volumes of one server don't stand for two servers":
    { devices: { 4: { on: [0] } }, wanted: [2], old: [0, 4], pull: [1] },
  "a server gives a second volume when the servers run out":
    { devices: { 4: { on: [0] } }, wanted: [5], old: [0, 1, 2, 3], pull: [4] },
  "a replica isn't moved between the volumes of its server":
    { devices: { 4: { on: [0] } }, wanted: [1], old: [4] },
  "a read-only replica counts":
    { devices: { 0: readOnly }, wanted: [2], old: [0, 1, 2], trash: [2] },
  "a read-only replica counts wherever it is, so its volume isn't copied":
    { devices: { 3: readOnly }, wanted: [2], old: [0, 3], state: "balanced" },
  "a read-only replica is never trashed":
    { devices: { 0: readOnly }, wanted: [], old: [0, 1], trash: [1] },
  "read-only and full volumes are passed over":
    { devices: { 0: readOnly, 1: full }, wanted: [2], old: [2], pull: [3] },
  "a full volume's garbage goes":
    { devices: { 0: full }, wanted: [], old: [0], trash: [0] },
  "a volume that is briefly away causes no copying":
    { devices: { 0: away }, wanted: [2], old: [1], state: "unknown" },
  "a volume that is away is no reason to trash":
    { devices: { 0: away }, wanted: [2], old: [0, 1, 2, 3] },
  "a block that may be on a volume that is away isn't lost":
    { devices: { 0: away }, wanted: [1], state: "unknown" },
  "garbage goes although a volume is away":
    { devices: { 0: away }, wanted: [], old: [1], trash: [1] },
  "a volume that has gone is replaced":
    { devices: { 0: gone }, wanted: [2], old: [1], pull: [2] },
  "a replica that an earlier list could still remove justifies no trashing":
    { devices: { 0: { fenced: false } }, wanted: [1], old: [0, 1] },
  "a draining volume's blocks are copied first":
    { devices: { 0: draining }, wanted: [2], old: [0, 1], pull: [2], needed: [0] },
  "a draining volume's blocks go once they are copied":
    { devices: { 0: draining }, wanted: [2], old: [0, 1, 2], trash: [0] },
  "a signed block is copied off a draining volume, though nothing references it":
    { devices: { 0: draining }, wanted: [], recent: [0], pull: [1], needed: [0] },
  "a draining volume is needed while only its replica shows a recent write":
    { devices: { 0: draining }, wanted: [], old: [1], recent: [0], needed: [0] },
  "so it is for a wanted block, which may lose its references before the signature expires":
    { devices: { 0: draining }, wanted: [1], old: [1], recent: [0], needed: [0] },
};

function worldOf(id: BlockId, { devices = {}, wanted, old = [], recent = [] }: Case) {
  const block = { id, size: id.isEmpty ? 0 : 3 };
  const traits = Object.entries({ 0: {}, 1: {}, 2: {}, 3: {}, ...devices });
  const servers = [0, 1, 2, 3].map((at) => serverAt(at));
  return {
    cutoffMs: CUTOFF_MS,
    layout: {
      servers: rendezvousOrder(id, servers),
      devices: traits.map(([at, given]) => deviceWith({ on: [Number(at)], ...given }, Number(at))),
    },
    roots: wanted
      .map((want) => [want].flat())
      .map(([replication, ...classes]) => ({ replication, classes, blocks: [block] })),
    replicas: [...old, ...recent].map((device) => ({ ...block, device, mtimeNs: old.includes(device) ? OLD : NEW })),
  };
}

const devicesOf = (entries) => entries.map(({ device }) => device).sort();

describe.each(HASH_NAMES)("placing a block named by %s", (hash) => {
  it.each(Object.entries(CASES))("%s", async (_, given) => {
    const plan = await realPlan(worldOf(BlockId.of("foo", hash), given));
    expect(devicesOf(plan.pulls)).toEqual(given.pull ?? []);
    expect(devicesOf(plan.trash)).toEqual(given.trash ?? []);
    expect(plan.devices.flatMap(({ dependants }, at) => (dependants > 0 ? [at] : []))).toEqual(given.needed ?? []);
    if (given.state) expect(plan.states[given.state].blocks).toBe(1);
  });

  it("the empty block is neither lost nor trashed", async () => {
    expect((await realPlan(worldOf(EMPTY_BLOCK[hash], { wanted: [2] }))).missing).toEqual([]);
    expect((await realPlan(worldOf(EMPTY_BLOCK[hash], { wanted: [], old: [0] }))).trash).toEqual([]);
  });
});
