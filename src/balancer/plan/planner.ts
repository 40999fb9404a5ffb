import { setImmediate } from "node:timers/promises";
import { EMPTY_BLOCK, HASH_NAMES } from "../../format/block/block-id.js";
import type { Inventory } from "../inventory/inventory.js";
import { SHARD_COUNT } from "../inventory/shards.js";
import { Block } from "./block.js";
import { BlockGroups } from "./block-groups.js";
import { Decider } from "./decide.js";
import type { Layout } from "./layout.js";
import { PackedReplicas } from "./packed-replicas.js";
import type { Plan, PlanLimits } from "./plan.js";
import { emptyStatistics, emptyTally } from "./statistics.js";

const RECORDS_BETWEEN_PAUSES = 20_000;

/** Depends on its arguments alone, and not on the order of roots or replicas. It pauses only to let requests through. */
export async function planPass(
  inventory: Inventory,
  layout: Layout,
  limits: PlanLimits,
  onProgress?: (records: number) => void,
): Promise<Plan> {
  const plan: Plan = {
    statistics: { ...emptyStatistics(), roots: inventory.roots.wantOf.length },
    lists: layout.servers.map(() => ({ garbage: new PackedReplicas(), surplus: [], pulls: [] })),
    trashWanted: emptyTally(),
    pullWanted: emptyTally(),
    postdated: { ...emptyTally(), latest_ms: 0 },
    missing: [],
    misfits: [],
    replaced: new Map(),
    confirmed: Int32Array.from(inventory.roots.wantOf, (want) => inventory.roots.wants.get(want)[0]?.copies ?? 0),
    devices: layout.devices.map(() => ({ replicas: 0, bytes: 0, dependants: 0 })),
  };
  const groups = new BlockGroups();
  let [done, pausedAt] = [0, 0];
  for (const hash of HASH_NAMES) {
    const shards = inventory.shards[hash];
    if (shards.count === 0) continue;
    const block = new Block(inventory, groups, layout, shards.digestWords, limits.cutoffMs);
    const decider = new Decider(plan, inventory, layout, limits, hash);
    const emptyWord = EMPTY_BLOCK[hash].digest.readInt32LE(0);
    for (let shard = 0; shard < SHARD_COUNT; shard++) {
      const records = shards.load(shard);
      if (!records) continue;
      block.part = HASH_NAMES.indexOf(hash) * SHARD_COUNT + shard;
      groups.group(records, shards.digestWords);
      for (let index = 0; index < groups.places.length; index++) {
        block.read(index);
        // The empty block is never lost, and an Arvados keepstore needs its file.
        if (block.records[block.at] !== emptyWord || !block.id.isEmpty) decider.decide(block);
      }
      done += records.length / shards.recordWords;
      if (done - pausedAt < RECORDS_BETWEEN_PAUSES) continue;
      pausedAt = done;
      await setImmediate();
      onProgress?.(done);
    }
  }
  return plan;
}
