import { expect, it } from "vitest";
import { KeepsweepError } from "../../src/base/error.js";
import { clearDeletions } from "../../src/catalog/cluster/clearance.js";
import { setDraining } from "../../src/catalog/cluster/controls.js";
import { recordMark } from "../../src/catalog/cluster/marks.js";
import { updateCollection } from "../../src/catalog/collections/edit.js";
import { verifyReplicas } from "../../src/keepstore/blocks/replicas.js";
import { writeBlock } from "../../src/keepstore/blocks/write.js";
import { TrashList } from "../../src/keepstore/collect/packed-list.js";
import { beginPass, reasonToStop, setControls } from "../../src/keepstore/collect/permission.js";
import { takeTrashList } from "../../src/keepstore/collect/trash-requests.js";
import { Disk } from "./disk.js";
import { configFor, MARGIN_MS, TTL_MS } from "./layout.js";
import { stage } from "./simulate.js";

/** Single ways to lose a block, each told step by step on a calm cluster of two keepstores with a volume each. */

const PLAIN = Array.from({ length: 200 }, (_, seed) => seed).find((seed) => {
  const { Volumes, StorageClasses, Collections, Keepsweep } = configFor(seed);
  return (
    Volumes.length === 2 &&
    !StorageClasses.archive &&
    !Collections.CollectionVersioning &&
    Keepsweep.HoldTrashBlocks > 1
  );
});
const ONE_COPY = { replication_desired: 1, storage_classes_desired: ["default"] };

const story = (sentence: string, steps) =>
  it(sentence, async () => {
    const world = await stage(PLAIN, (cast) => steps({ ...cast, ...cast.cluster }));
    expect(world.violation).toBeUndefined();
  });

/** A saved block that is past the TTL, and its collection. */
async function oldCollection({ users, world, model }): Promise<string> {
  await users.save(await users.write(users.newBlock(), ONE_COPY), ONE_COPY);
  await world.wait(2 * TTL_MS);
  return [...model.families.keys()][0];
}

const overwrite = async (users, uuid: string) => users.save(await users.write(users.newBlock(), ONE_COPY), {}, uuid);

const drainFirst = ({ cluster, users, config }) =>
  cluster.on(cluster.catalog, (catalog) => setDraining(catalog, users.admin, config.Volumes[0].uuid, true));

story(
  "a volume is not drained while it has a block's last write, even if an earlier one is elsewhere",
  async (cast) => {
    const { users, world, keepstores, operator } = cast;
    const block = users.newBlock();
    await users.write(block, ONE_COPY, [keepstores[1]]);
    await world.wait(TTL_MS / 2);
    await users.write(block, ONE_COPY, [keepstores[0]]);
    await drainFirst(cast);
    expect((await operator.pass()).mounts[0].drain).toEqual({ remaining: 1, safe_to_remove: false });
    await world.wait(TTL_MS + 2 * MARGIN_MS);
    expect((await operator.pass()).mounts[0].drain).toEqual({ remaining: 0, safe_to_remove: true });
  },
);

story("a volume is drained at once if its blocks were written elsewhere at the same time", async (cast) => {
  const { users, keepstores, operator } = cast;
  await users.write(users.newBlock(), { ...ONE_COPY, replication_desired: 2 }, keepstores.toReversed());
  await drainFirst(cast);
  expect((await operator.pass()).mounts[0].drain).toEqual({ remaining: 0, safe_to_remove: true });
});

story("a volume is not drained while a keepstore that missed the order still writes to it", async (cast) => {
  const { cluster, keepstores, operator } = cast;
  cluster.kill(keepstores[0]);
  await drainFirst(cast);
  await cluster.start(keepstores[0]);
  const { mounts, warnings } = await operator.pass();
  expect(mounts[0].drain.safe_to_remove).toBe(false);
  expect(warnings.join()).toContain("run `keepsweep volume drain");
  await drainFirst(cast);
  expect((await operator.pass()).mounts[0].drain.safe_to_remove).toBe(true);
});

story("a signature holds when its manifest is overwritten under a clock that has gone back", async (cast) => {
  const { users, world, catalog, operator, slots } = cast;
  const uuid = await oldCollection(cast);
  const signed = await users.fetch(uuid);
  catalog.jumpMs = -TTL_MS / 2;
  await overwrite(users, uuid);
  await operator.pass();
  catalog.jumpMs = 0;
  await world.wait(TTL_MS - MARGIN_MS);
  await operator.accept();
  await world.wait(1000);
  await users.save(signed, ONE_COPY);
  expect(slots.some(({ device }) => device.hasIntact(users.blocks[0].id.hex))).toBe(true);
});

story("no pass begins by a catalog's clock that has jumped since the survey", async ({ cluster, catalog }) => {
  catalog.jumpMs = -TTL_MS;
  const begin = (accept) => cluster.on(catalog, (daemon) => recordMark(daemon, { remembered: [], accept }));
  await expect(begin([])).rejects.toThrow("clock jumped");
  expect((await begin(["clock_jump"])).sequence).toBeGreaterThan(1);
});

story("a pass is held if the balancer's clock is set right between its cutoff and its survey", async (cast) => {
  const { cluster, users, world, balancers, operator } = cast;
  const uuid = await oldCollection(cast);
  await users.fetch(uuid);
  await overwrite(users, uuid);
  const [balancer] = balancers;
  cluster.kill(balancer);
  balancer.jumpMs = 2 * TTL_MS;
  await cluster.start(balancer);
  const pass = operator.pass(balancer);
  while (!balancer.daemon.progress) await world.wait(1);
  balancer.jumpMs = 0;
  expect((await pass).holds.map(({ kind }) => kind)).toEqual(["clock_jump"]);
});

story("a replica counts as verified only once its write has synced it", async (cast) => {
  const { cluster, users, world, keepstores, slots } = cast;
  const [block, [{ device, settings }]] = [users.newBlock(), slots];
  const { volume } = keepstores[0].daemon.mounts[0];
  const { pause } = volume;
  let stalled = false;
  volume.pause = () => {
    if (stalled || !device.hasIntact(block.id.hex)) return pause();
    stalled = true;
    return world.wait(1000);
  };
  world.spawn("write", () => users.write(block, ONE_COPY, [keepstores[0]]));
  while (!stalled) await world.wait(1);
  const request = { id: block.id, size: block.bytes.length, mountUuid: settings.uuid };
  expect(await cluster.on(keepstores[0], (keepstore) => verifyReplicas(keepstore, [request]))).toEqual([true]);
  device.cutPower();
  expect(device.hasIntact(block.id.hex)).toBe(true);
});

story("a write is refused if its volume began to drain during the upload", async (cast) => {
  const { id, bytes } = cast.users.newBlock();
  async function* upload() {
    await drainFirst(cast);
    yield bytes;
  }
  const writing = cast.cluster.on(cast.keepstores[0], (keepstore) => writeBlock(keepstore, { as: id }, upload()));
  await expect(writing).rejects.toThrow("no volume took the block");
});

story("a write is not acknowledged by a copy on a disk that was swapped in unnoticed", async (cast) => {
  const { users, faults, slots, keepstores, world } = cast;
  const [block, stranger] = [users.newBlock(), new Disk(() => world.nowMs)];
  faults.plant(stranger, block);
  slots[0].mounted = stranger;
  // A full volume opens no draft, and so has no failure that would make it look at its marker.
  keepstores[0].daemon.mounts[0].volume.draft = () => Promise.reject(new KeepsweepError("full", "no room"));
  await expect(users.write(block, ONE_COPY, [keepstores[0]])).rejects.toThrow("no keepstore took the block");
});

const knows = ({ database }, note: string) =>
  JSON.parse(note).marks.every(({ nonce }) =>
    database.contents.keys.some((key) => database.contents.get(key).includes(nonce)),
  );

story("a commit and a start are marked on every volume within a second (invariant 14)", async (cast) => {
  const { cluster, users, world, slots, catalog } = cast;
  const marksAreNewAfter = async (work: () => Promise<unknown>) => {
    await world.wait(TTL_MS);
    const before = { database: { contents: cluster.database.contents } };
    await work();
    await world.wait(1000);
    for (const { device } of slots)
      expect([knows(before, device.note), knows(cast, device.note)]).toEqual([false, true]);
  };
  await marksAreNewAfter(async () => users.save(await users.write(users.newBlock(), ONE_COPY), ONE_COPY));
  await marksAreNewAfter(async () => {
    cluster.kill(catalog);
    await cluster.start(catalog);
  });
});

story("a catalog that has lacked a mark stays in doubt when that keepstore goes away (invariant 14)", async (cast) => {
  const { cluster, world, keepstores, catalog, operator, database } = cast;
  await world.wait(TTL_MS);
  const copy = database.contents;
  cluster.kill(keepstores[1]);
  await oldCollection(cast);
  cluster.kill(catalog);
  database.contents = copy;
  await cluster.start(catalog);
  await world.wait(1000);
  cluster.kill(keepstores[0]);
  await cluster.start(keepstores[1]);
  expect((await operator.pass()).holds.map(({ kind }) => kind)).toEqual(["unknown_catalog"]);
});

story(
  "a keepstore that has gone back refuses a pass that its volume knows to be old (invariants 6, 14)",
  async (cast) => {
    const {
      cluster,
      keepstores: [machine],
      operator,
    } = cast;
    const copy = machine.stored;
    await operator.pass();
    const { mark } = machine.stored;
    await operator.pass();
    cluster.kill(machine);
    machine.stored = copy;
    await cluster.start(machine);
    const start = { mark, accept_volumes: [], accept_clock: false };
    await expect(cluster.on(machine, (keepstore) => beginPass(keepstore, start))).rejects.toThrow("a newer pass");
  },
);

story("a keepstore stays paused under a catalog that has forgotten the pause (invariant 14)", async (cast) => {
  const {
    cluster,
    keepstores: [machine],
    operator,
  } = cast;
  await operator.setPaused(true);
  await cluster.on(machine, (keepstore) =>
    setControls(keepstore, { paused: false, draining: [], pause_changed_at: 0 }),
  );
  expect(reasonToStop(machine.daemon)).toContain("paused");
});

story("a sweeper counts no replica that is corrupt, or another's second name (invariants 13, 16)", async (cast) => {
  const { users, slots } = cast;
  for (const fault of ["rot", "alias"]) {
    const block = users.newBlock();
    const wish = { ...ONE_COPY, replication_desired: 2 };
    await users.save(await users.write(block, wish), wish);
    const [{ hex }, [first, second]] = [block.id, slots.map(({ device }) => device)];
    if (fault === "rot") second.rot(hex);
    else second.aliases.set(hex, first);
    const evidence = { marks: [], pause: { paused: false, changed_at: 0 }, complete: true };
    const request = { evidence, mount_uuid: "elsewhere", trashed: [hex], set_aside: [] };
    expect((await users.ask((catalog) => clearDeletions(catalog, request))).trashed, fault).toEqual(["restore"]);
  }
});

story("a list that comes late takes no replica that a newer pass relies on (invariant 6)", async (cast) => {
  const { cluster, users, world, keepstores, operator, slots } = cast;
  const block = users.newBlock();
  await users.save(await users.write(block, { ...ONE_COPY, replication_desired: 2 }), ONE_COPY);
  await world.wait(2 * TTL_MS);
  const { mark } = keepstores[0].stored;
  const listed = slots.map(({ device }) => device.of(block.id.hex).live.mtimeNs);
  await operator.pass();
  await world.wait(1000);
  const at = slots.findIndex(({ device }) => device.hasIntact(block.id.hex));
  const list = new TrashList();
  list.add({ id: block.id, size: block.bytes.length, mtimeNs: listed[at], mountUuid: "", reason: "surplus" });
  await cluster
    .on(keepstores[at], (keepstore) => takeTrashList(keepstore, list, mark.nonce))
    .catch(world.expectFailure);
  await world.wait(1000);
});

story("a catalog whose clock jumped while it was down erases nothing (invariant 9)", async (cast) => {
  const { cluster, users, catalog, operator, model } = cast;
  const uuid = await oldCollection(cast);
  const trash_at = cluster.world.nowMs + TTL_MS;
  await users.ask((daemon) => updateCollection(daemon, users.admin, uuid, { trash_at }));
  cluster.kill(catalog);
  catalog.jumpMs = 10 * TTL_MS;
  await cluster.start(catalog);
  await operator.sweep();
  expect(model.families.has(uuid)).toBe(true);
});
