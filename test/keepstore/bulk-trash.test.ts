import { join } from "node:path";
import { setImmediate } from "node:timers/promises";
import { describe, expect, it, onTestFinished } from "vitest";
import { BlockId } from "../../src/format/block/block-id.js";
import { TrashList } from "../../src/keepstore/collect/packed-list.js";
import { openJournal } from "../../src/keepstore/data-dir/journal.js";
import { Turns } from "../../src/keepstore/volumes/directory/turns.js";
import { WorkList } from "../../src/keepstore/work-list.js";
import { openLevel } from "../../src/service/storage/level.js";
import { ManualClock } from "../support/clock.js";
import { tempFolder } from "../support/config.js";
import { quietRuntime } from "../support/volumes.js";
import { directorySite } from "./volumes/directory-site.js";

/** All in one folder, so that they share entries. The MD5 digests are the start of the SHA-256 ones. */
const neighbours = [0, 1, 2].flatMap((at) =>
  ["", "0".repeat(32)].map((rest) => BlockId.fromHex(`abc${String(at).padStart(29, "0")}${rest}`)),
);

it("a packed trash list gives back every request, surplus first and neighbours together", () => {
  const requests = Array.from({ length: 3000 }, (_, at) => ({
    id: BlockId.of(String(at), at % 2 ? "md5" : "sha256"),
    size: at % 5 ? at ** 4 : undefined,
    mtimeNs: BigInt(at) ** 5n,
    mountUuid: ["", "one", "other"][at % 3],
    reason: [undefined, "garbage", "surplus"][(at % 7) % 3],
  }));
  const list = new TrashList();
  for (const request of requests) list.add(request);
  const given = [...list.slice(0, 1500), ...list.slice(1500, 9999)];
  const described = (some) => some.map(({ id, ...rest }) => `${id} ${Object.values(rest)}`).sort();
  expect(described(given)).toEqual(described(requests));
  expect(given.findLastIndex(({ reason }) => reason === "surplus")).toBe(
    given.findIndex(({ reason }) => reason !== "surplus") - 1,
  );
  const groups = given.map(({ id, reason }) => `${id.hex.slice(0, 3)} ${reason === "surplus"}`);
  expect(groups.filter((group, at) => group !== groups[at - 1])).toHaveLength(new Set(groups).size);
  list.add({ ...requests[0], id: BlockId.fromHex("f".repeat(32)), mtimeNs: 2n ** 64n + 1n });
  expect(list.slice(3000, 3001)[0].mtimeNs).toBe(2n ** 64n - 1n);
});

it("batches grow while they are quick, and shrink on a slow volume", async () => {
  const [clock, sizes] = [new ManualClock(), []];
  const list = new WorkList({ ...quietRuntime, clock }, 1, 300);
  list.replace(new Array(1600).fill("request"), async (batch) => {
    if (sizes.push(batch.length) > 4) await clock.advance(1000);
    return batch;
  });
  await list.settled();
  expect(sizes.slice(0, 9)).toEqual([64, 128, 256, 300, 300, 150, 75, 64, 64]);
  expect(list.report).toMatchObject({ pending: 0, outcomes: { request: 1600 } });
});

it("the journal tells each block's own story, though neighbours share an entry and a millisecond", async () => {
  const clock = new ManualClock();
  const journal = await openJournal(join(tempFolder(), "journal"), { ...quietRuntime, clock });
  onTestFinished(journal.close);
  const trashed = { at_ms: clock.now(), action: "trashed", mount_uuid: "mount", cause: "a test" };
  const blocks = neighbours.map((id, size) => ({ id, size }));
  await journal.record(trashed, blocks.slice(1, 3));
  await journal.record(trashed, blocks.slice(3));
  await clock.advance("40d");
  const deleted = { ...trashed, at_ms: clock.now(), action: "deleted" };
  await journal.record(deleted, [{ id: neighbours[2] }]);
  const stories = blocks.map(({ size }) => [{ ...trashed, size }]);
  stories[0] = [];
  stories[2].push({ ...deleted, size: null });
  expect(await Promise.all(neighbours.map(journal.history))).toEqual(stories);
});

it("the journal goes on past a damaged entry", async () => {
  const [folder, runtime] = [join(tempFolder(), "journal"), { ...quietRuntime, clock: new ManualClock() }];
  const [[id], occasion] = [neighbours, { at_ms: runtime.clock.now(), mount_uuid: "mount", cause: "a test" }];
  const before = await openJournal(folder, runtime);
  for (const action of ["trashed", "untrashed"]) await before.record({ ...occasion, action }, [{ id }]);
  await before.close();
  const database = await openLevel(folder);
  const [[key, value]] = await database.iterator({ limit: 1 }).all();
  await database.put(key, value.subarray(1)).then(() => database.close());
  const journal = await openJournal(folder, runtime);
  onTestFinished(journal.close);
  expect(await journal.history(id)).toMatchObject([{ action: "untrashed" }]);
});

it("turns let trashings overlap each other but never a scan, and outlast a failure", async () => {
  const [turns, events] = [new Turns(), []];
  const work = (name) => async () => {
    events.push(`+${name}`);
    await setImmediate();
    events.push(`-${name}`);
    throw new Error(name);
  };
  const kinds = { a: "shared", b: "shared", c: "alone", d: "alone", e: "shared" };
  const results = await Promise.allSettled(Object.entries(kinds).map(([name, kind]) => turns[kind](work(name))));
  expect(events.join(" ")).toBe("+a +b -a -b +c -c +d -d +e -e");
  expect(results.map(({ reason }) => reason.message)).toEqual(Object.keys(kinds));
});

describe("a directory volume", () => {
  async function withNeighbours() {
    const site = await directorySite();
    for (const id of neighbours) await site.plant(id, "block");
    const volume = await site.join();
    const replicaOf = async (id) => ({ id, ...(await volume.stat(id)) });
    const due = async () => (await site.due(volume)).map(({ id }) => id.hex).sort();
    return { ...site, volume, replicaOf, due };
  }

  it("keeps due what a sweep leaves of an entry, also when the sweep stops early", async () => {
    const { volume, clock, replicaOf, due } = await withNeighbours();
    await volume.trash(await Promise.all(neighbours.map(replicaOf)), clock.now());
    for await (const batch of volume.dueTrash(clock.now())) {
      for (const replica of batch.filter(({ id }) => id.hash === "md5")) {
        await volume.deleteTrashed(replica, Number.MAX_SAFE_INTEGER);
      }
      break;
    }
    const left = neighbours.filter(({ hash }) => hash === "sha256").map(({ hex }) => hex);
    expect([await due(), await due()]).toEqual([left, left]);
  });

  it("has a replica due that was trashed, brought back and trashed again in one second", async () => {
    const { volume, clock, replicaOf, due } = await withNeighbours();
    const [first, second] = neighbours;
    await volume.trash([await replicaOf(first), await replicaOf(second)], clock.now());
    await volume.untrash(first, clock.now());
    await volume.trash([await replicaOf(first)], clock.now());
    expect([...new Set(await due())]).toEqual([first.hex, second.hex]);
  });

  it("takes no time for the file's that only equals it in the lower 64 bits", async () => {
    const { volume, clock, replicaOf } = await withNeighbours();
    const replica = await replicaOf(neighbours[0]);
    const wrapped = [1n, -1n].map((turns) => ({ ...replica, mtimeNs: replica.mtimeNs + turns * 2n ** 64n }));
    expect(await volume.trash(wrapped, clock.now())).toEqual(["changed", "changed"]);
  });
});
