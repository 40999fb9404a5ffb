import { catalogState } from "../../src/catalog/cluster/passes.js";
import { Cluster } from "./cluster.js";
import { differences } from "./convergence.js";
import { Faults } from "./faults.js";
import { Holds } from "./holds.js";
import { configFor, TTL_MS } from "./layout.js";
import { Operator } from "./operator.js";
import { Removals } from "./removals.js";
import { Rollbacks } from "./rollbacks.js";
import { Users } from "./users.js";
import { World } from "./world.js";

const STEPS = 40;
const MOST_ROUNDS_TO_CONVERGE = 14;

/** Tells a story about a cluster that has started well. The world says how it went. */
export async function stage(seed: number, story: (cast) => Promise<void>): Promise<World> {
  const world = new World(seed);
  const cluster = new Cluster(world, configFor(seed));
  const users = new Users(cluster);
  const operator = new Operator(cluster, users);
  const faults = new Faults(cluster, users, operator);
  const cast = {
    cluster,
    users,
    operator,
    holds: new Holds(cluster, users),
    faults,
    removals: new Removals(cluster, users, operator, faults),
    rollbacks: new Rollbacks(cluster, users, operator, seed),
  };
  await world.run(async () => {
    await begin(cast);
    await story(cast);
  });
  for (const { daemon } of cluster.keepstores) {
    for (const [outcome, count] of Object.entries(daemon?.trashList.totals ?? {}))
      world.saw(`trash request ${outcome}`, count);
    for (const [outcome, count] of Object.entries(daemon?.pullList.totals ?? {}))
      world.saw(`pull request ${outcome}`, count);
  }
  world.saw("block made", users.blocks.length);
  world.saw("block forfeited", cluster.model.forfeited.size);
  return world;
}

/** One whole run: a time of faults, and then peace. */
export const simulate = (seed: number) => stage(seed, (cast) => misbehave(cast).then(() => converge(cast)));

async function begin({ cluster, users, operator, faults }): Promise<void> {
  for (const { name, settings, device } of cluster.slots) {
    const { Driver, AccessViaHosts, Replication, StorageClasses, ReadOnly } = settings;
    cluster.world.note(
      `${name}: ${Driver} on ${Object.keys(AccessViaHosts)}, ${Replication} in ${StorageClasses}${ReadOnly ? ", read-only" : ""}`,
    );
    if (ReadOnly) for (let count = 0; count < 2; count++) faults.plant(device, users.newBlock());
  }
  for (const machine of cluster.machines) await cluster.start(machine);
  // From here on every keepstore has a mark, and so knows its catalog.
  await operator.accept();
}

async function misbehave({ cluster, users, operator, holds, faults, rollbacks, removals }): Promise<void> {
  const { world } = cluster;
  const { dice } = world;
  const weighted = (subject, weights: Record<string, number>) =>
    Object.entries(weights).flatMap(([name, weight]) => Array(weight).fill([name, () => subject[name]()]));
  const pause = async () => {
    await operator.setPaused(true);
    await world.wait(dice.below(TTL_MS / 2));
    await operator.setPaused(false);
  };
  // Each run has only some kinds of fault, so that those meet each other often, and passes still get through.
  const someFaults = [
    weighted(faults, { crash: 2, crashInPass: 3 }),
    weighted(faults, { isolate: 3 }),
    weighted(faults, { fill: 3 }),
    weighted(faults, { breakDown: 2 }),
    weighted(faults, { unmount: 3 }),
    weighted(faults, { replaceDisk: 1 }),
    weighted(faults, { rot: 8 }),
    weighted(faults, { jumpClock: 3 }),
    weighted(faults, { longAbsence: 2 }),
    weighted(faults, { alias: 3 }),
    weighted(rollbacks, { backUp: 3, replaceCatalog: 2, rollBackKeepstore: 1 }),
    weighted(rollbacks, { clone: 1 }),
    weighted(rollbacks, { rotCatalog: 3 }),
    weighted(rollbacks, { editConfig: 3 }),
    weighted(operator, { drain: 3 }),
    weighted({ pause }, { pause: 1 }),
    weighted(holds, { place: 2, release: 2, run: 1, raceRun: 3 }),
  ].filter(() => dice.chance(0.28));
  const actions = [
    ...weighted(users, { put: 12, share: 6, trash: 5, untrash: 2, changeWish: 3, read: 2, saveUnsigned: 1 }),
    ...weighted(operator, { pass: 11, sweep: 4, accept: 1 }),
    ...someFaults.flat(),
    ...(dice.chance(0.5) ? weighted(removals, { reclaim: 4, erase: 3, resume: 1 }) : []),
  ];
  world.turbulence = dice.pick([0.3, 1, 1, 2]);
  for (let step = 0; step < STEPS; step++) {
    world.spawn(...dice.pick(actions));
    await world.wait(dice.below(dice.pick([30, 100, 10_000, TTL_MS / 2])));
  }
  world.turbulence = 0;
  world.note("faults stop");
  // Whatever is late arrives, whatever broke is mended, and the last signatures are used.
  await world.wait(4 * TTL_MS);
}

async function converge({ cluster, operator, rollbacks, removals }): Promise<void> {
  const { world, slots, balancers, keepstores } = cluster;
  for (const machine of cluster.machines) await cluster.start(machine);
  await rollbacks.salvage();
  await operator.setPaused(false);
  await operator.sweep();
  await world.wait(2 * TTL_MS);
  let problem: string | undefined;
  for (let round = 0; round < MOST_ROUNDS_TO_CONVERGE; round++) {
    for (const slot of slots) {
      if (round === 0 || slot.device.marker === undefined) await operator.acceptVolume(slot);
      if (!slot.settings.ReadOnly || slot.settings.AllowTrashWhenReadOnly || round === 0) {
        if (slot.device.live().some((hex) => !slot.device.hasIntact(hex))) await operator.scrub(slot);
      }
    }
    await operator.accept(balancers[0]);
    await removals.resume();
    await Promise.all(keepstores.flatMap(({ daemon }) => [daemon.trashList.settled(), daemon.pullList.settled()]));
    await world.wait(2 * TTL_MS);
    await operator.sweep();
    const { controls } = await cluster.on(cluster.catalog, catalogState);
    [problem] = differences(cluster, controls.draining);
    if (!problem) return;
    world.note(`not converged yet: ${problem}`);
  }
  world.fail(`no convergence: ${problem}`);
}
