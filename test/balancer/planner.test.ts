import { existsSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { Ranking } from "../../src/balancer/plan/ranking.js";
import { BlockId, DIGEST_BYTES, HASH_NAMES } from "../../src/format/block/block-id.js";
import { rendezvousOrder } from "../../src/format/block/rendezvous.js";
import { tempFolder } from "../support/folders.js";
import { CUTOFF_MS, deviceWith, NEW, OLD, realPlan, serverAt } from "./planning.js";
import { referencePlan, type World } from "./reference-planner.js";

const seeded = (numRuns: number) => ({ seed: 3, numRuns });
const usually = (usual, ...others) =>
  fc.oneof({ weight: 4, arbitrary: fc.constant(usual) }, { weight: 1, arbitrary: fc.constantFrom(...others) });
const MTIMES = [OLD, OLD, OLD - 2n ** 32n, 5n, OLD - 2n ** 31n, NEW, NEW + 2n ** 30n, NEW + 2n ** 31n];
const classes = usually(["default"], ["cold"], ["cold", "default"], ["hot", "default"]);

const layouts = fc.array(usually(false, false, true), { minLength: 1, maxLength: 5 }).chain((md5Only) => {
  const server = fc.nat(md5Only.length - 1);
  const device = fc.record({
    on: usually(1, 3).chain((maxLength) => fc.uniqueArray(server, { minLength: 1, maxLength })),
    access: usually("writable", "full", "read-only"),
    replication: usually(1, 2, 3),
    classes,
    presence: usually("online", "online", "away", "gone"),
    draining: usually(false, false, true),
    fenced: usually(true, true, false),
  });
  return fc.array(device, { minLength: 1, maxLength: 8 }).map((devices) => ({
    servers: md5Only.map((flag, at) => serverAt(at, flag)),
    devices: devices.map(deviceWith),
  }));
});

/** `crowded` digests differ only in a few late bytes, so they meet in one shard and in few buckets of any table. */
function worlds(blockCount: number, crowded = false): fc.Arbitrary<World> {
  const wants = fc.array(fc.record({ replication: fc.integer({ min: 1, max: 3 }), classes }), { maxLength: 5 });
  return fc.tuple(layouts, wants, fc.nat()).map(([layout, wants, seed]) => {
    const world = { layout, cutoffMs: CUTOFF_MS, roots: wants.map((want) => ({ ...want, blocks: [] })), replicas: [] };
    for (let at = 0; at < blockCount; at++) {
      const dice = BlockId.of(`dice ${seed} ${at}`, "sha256").digest;
      const { digest } = BlockId.of(`${seed} ${at}`, HASH_NAMES[dice[0] % 2]);
      const block = { id: BlockId.fromHex(digest.fill(7, 0, crowded ? 10 : 0).toString("hex")), size: 1 + dice[1] };
      for (const [root, { blocks }] of world.roots.entries())
        blocks.push(...Array(Number(dice[2 + root] < 90) + Number(dice[2 + root] < 10)).fill(block));
      for (const device of layout.devices.keys()) {
        const mtimeNs = MTIMES[dice[16 + device] % MTIMES.length];
        if (dice[8 + device] < 100) world.replicas.push({ ...block, device, mtimeNs });
        if (dice[8 + device] < 5) world.replicas.push({ ...block, device, mtimeNs: mtimeNs + 1n });
      }
    }
    return world;
  });
}

/** Lists in one order. */
function sorted(plan) {
  const key = ({ block, device }) => `${block} ${device}`;
  const inOrder = (entries) => entries.toSorted((a, b) => (key(a) < key(b) ? -1 : 1));
  return { ...plan, trash: inOrder(plan.trash), pulls: inOrder(plan.pulls), missing: inOrder(plan.missing) };
}

/** The world once the keepstores have done as the plan says, and a TTL has passed. */
function carriedOut(world: World, { trash, pulls }): World {
  const gone = new Set(trash.map(({ block, device }) => `${block} ${device}`));
  const pulled = pulls.filter(({ sources }) => sources.length > 0);
  const replicas = [
    ...world.replicas.filter(({ id, device }) => !gone.has(`${id} ${device}`)),
    ...pulled.map(({ block, size, device }) => ({ id: BlockId.parse(block), size, device })),
  ];
  return { ...world, replicas: replicas.map((replica) => ({ ...replica, mtimeNs: OLD })) };
}

describe("the planner", () => {
  it("equals the reference planner, on a cluster in disorder and on the same one pass after pass", async () => {
    const seen = new Set<string>();
    const property = fc.asyncProperty(worlds(25), async (start) => {
      for (let [pass, world] = [0, start]; pass < 3; pass++) {
        const plan = await realPlan(world);
        expect(sorted(plan)).toEqual(sorted(referencePlan(world)));
        for (const [state, { blocks }] of Object.entries(plan.states)) if (blocks > 0) seen.add(state);
        if (plan.trash.some(({ keepers }) => keepers.length > 1)) seen.add("surplus");
        if (plan.devices.some(({ dependants }) => dependants > 0)) seen.add("draining");
        world = carriedOut(world, plan);
      }
    });
    await fc.assert(property, seeded(200));
    expect(seen.size).toBe(12);
  });

  it("equals it when records spill to disk, when they stay in memory and when the disk refuses them", async () => {
    let spills = 0;
    const property = fc.asyncProperty(worlds(4000, true), async (world) => {
      const [expected, spillFolder] = [sorted(referencePlan(world)), join(tempFolder(), "spill")];
      for (const folder of [spillFolder, undefined, "/dev/null/spill"])
        expect(sorted(await realPlan(world, { spillFolder: folder }))).toEqual(expected);
      if (existsSync(spillFolder)) spills++;
    });
    await fc.assert(property, { ...seeded(3), endOnFailure: true });
    expect(spills).toBeGreaterThan(0);
  });

  it("doesn't depend on the order of collections, of their blocks or of replicas", async () => {
    const shuffled = (items) => fc.shuffledSubarray([...items], { minLength: items.length });
    const pairs = worlds(15).chain((world) =>
      fc.tuple(fc.constant(world), shuffled(world.roots), shuffled(world.replicas)),
    );
    const property = fc.asyncProperty(pairs, async ([world, roots, replicas]) => {
      const reversed = roots.map((root) => ({ ...root, blocks: root.blocks.toReversed() }));
      const [one, other] = [
        sorted(await realPlan(world)),
        sorted(await realPlan({ ...world, roots: reversed, replicas })),
      ];
      for (const part of ["trash", "pulls", "devices", "states"]) expect(other[part]).toEqual(one[part]);
      expect(other.confirmed).toEqual(roots.map((root) => one.confirmed[world.roots.indexOf(root)]));
    });
    await fc.assert(property, seeded(200));
  });

  it("never lowers what a collection has of its wanted replication, and comes to rest", async () => {
    const property = fc.asyncProperty(worlds(15), async (start) => {
      let [world, plan] = [start, await realPlan(start)];
      for (let pass = 0; pass < 6; pass++) {
        const trashed = referencePlan(carriedOut(world, { ...plan, pulls: [] }));
        expect(trashed.confirmed).toEqual(plan.confirmed);
        expect(trashed.missing.length).toBe(plan.missing.length);
        world = carriedOut(world, plan);
        plan = await realPlan(world);
      }
      expect([...plan.trash, ...plan.pulls.filter(({ sources }) => sources.length > 0)]).toEqual([]);
    });
    await fc.assert(property, seeded(100));
  });

  it("keeps each server's lists within their limits, and a prefix's pass to that prefix", async () => {
    const property = fc.asyncProperty(worlds(40), fc.nat(3), fc.nat(15), async (world, limit, digit) => {
      const [whole, prefix] = [sorted(referencePlan(world)), digit.toString(16)];
      const limited = await realPlan(world, { trashLimit: limit, pullLimit: limit });
      const part = sorted(await realPlan(world, { prefix }));
      for (const list of ["trash", "pulls"]) {
        expect(whole[list]).toEqual(expect.arrayContaining(limited[list]));
        for (const at of world.layout.servers.keys()) {
          const lengthIn = (plan) => plan[list].filter(({ server }) => server === at).length;
          expect(lengthIn(limited)).toBe(Math.min(limit, lengthIn(whole)));
        }
        expect(part[list]).toEqual(whole[list].filter(({ block }) => BlockId.parse(block).hex.startsWith(prefix)));
      }
    });
    await fc.assert(property, seeded(60));
  });
});

it.each(HASH_NAMES)("the ranking of packed %s digests is the rendezvous order", (hash) => {
  const digests = fc.uint8Array({ minLength: DIGEST_BYTES[hash], maxLength: DIGEST_BYTES[hash] });
  const uuid = fc.oneof(fc.stringMatching(/^zzzzz-bi6l4-[0-9a-z]{15}$/), fc.string({ maxLength: 90, size: "max" }));
  const property = fc.property(digests, fc.uniqueArray(uuid, { maxLength: 8 }), (digest, uuids) => {
    const weights = new Ranking(hash, uuids).weigh(Int32Array.of(0, ...new Int32Array(digest.slice().buffer)), [1], 0);
    const servers = uuids.map((uuid, at) => ({ uuid, weight: weights[at] }));
    const id = BlockId.fromHex(Buffer.from(digest).toString("hex"));
    expect(servers.toSorted((a, b) => b.weight - a.weight)).toEqual(rendezvousOrder(id, servers));
  });
  fc.assert(property, seeded(500));
});
