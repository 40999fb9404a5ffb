import {
  chmodSync,
  linkSync,
  lutimesSync,
  mkdirSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import fc from "fast-check";
import { expect, it, onTestFinished } from "vitest";
import { hasCode } from "../../src/base/error.js";
import { collect } from "../../src/base/pacing.js";
import { startTestCluster } from "../support/cluster.js";
import { MIB, makeTree, noise, replicasInFolders, scratchFolder } from "../support/trees.js";
import { blocksOf, exactTree, restore } from "./exact-tree.js";

async function startSite() {
  const cluster = await startTestCluster({ keepstores: 1, settings: { Collections: { DefaultReplication: 1 } } });
  onTestFinished(() => cluster.stop());
  /** Goes through every waiting period, and gives the sizes of the blocks that are left. */
  async function collectGarbage(): Promise<number[]> {
    for (const step of [cluster.sweep, cluster.gc, cluster.sweep]) {
      await cluster.clock.advance("16d");
      await step();
    }
    const left = replicasInFolders([cluster.volumeRoot(0)]);
    return left.map(({ volume, hex }) => statSync(join(volume, hex.slice(0, 3), hex)).size);
  }
  return { keep: cluster.client, clock: cluster.clock, collectGarbage };
}

const anyPath = fc
  .array(fc.constantFrom("a", "b c", "é\n", ".keepsweep-snapshot"), { minLength: 1, maxLength: 2 })
  .map((parts) => parts.join("/"));
const anyEdit = fc.record({
  kind: fc.constantFrom(
    "write",
    "write",
    "write",
    "write",
    "folder",
    "remove",
    "move",
    "link",
    "hard link",
    "mode",
    "time",
  ),
  path: anyPath,
  other: anyPath,
  size: fc.constantFrom(0, 1, 2000, 2000, 9000, MIB),
  number: fc.nat(0o777),
});

function apply(root: string, { kind, path, other, size, number }): void {
  const local = join(root, path);
  const edits = {
    write: () => writeFileSync(local, noise(size, String(number % 3))),
    folder: () => mkdirSync(local),
    remove: () => rmSync(local, { recursive: true }),
    move: () => renameSync(join(root, other), local),
    link: () => symlinkSync(other, local),
    "hard link": () => statSync(join(root, other)).isFile() && linkSync(join(root, other), local),
    mode: () => chmodSync(local, number | 0o700),
    time: () => lutimesSync(local, 0, number * 1234567.891),
  };
  try {
    mkdirSync(dirname(local), { recursive: true });
    edits[kind]();
  } catch (error) {
    // An edit that makes no sense in this tree is one that changes nothing.
    if (!hasCode(error, "ENOENT", "EEXIST", "EISDIR", "ENOTDIR", "ENOTEMPTY", "EINVAL", "ELOOP")) throw error;
  }
}

it("restores each snapshot of a randomly edited tree exactly, after the others were collected", async () => {
  const { keep, clock, collectGarbage } = await startSite();
  const nights = fc.array(fc.array(anyEdit, { minLength: 4, maxLength: 16 }), { minLength: 3, maxLength: 3 });
  const property = fc.asyncProperty(fc.noBias(nights), async (editsByNight) => {
    // The same history once for each night, whose snapshot is then the only one left of its series.
    const survivors = [];
    for (const spared of editsByNight.keys()) {
      const [root, doomed] = [scratchFolder(), []];
      for (const [night, edits] of editsByNight.entries()) {
        for (const edit of edits) apply(root, { ...edit, size: edit.size && edit.size + spared });
        await clock.advance("1d");
        const { uuid } = (await keep.snapshot(root)).collection;
        if (night === spared) survivors.push({ uuid, tree: exactTree(root) });
        else doomed.push(uuid);
      }
      for (const uuid of doomed) await keep.collections.trash(uuid);
    }
    const [left, needed] = [await collectGarbage(), new Set()];
    for (const { uuid, tree } of survivors) {
      expect(exactTree(await restore(keep, uuid))).toEqual(tree);
      for (const { name } of await blocksOf(keep, uuid)) needed.add(name);
      await keep.collections.trash(uuid);
    }
    expect(left).toHaveLength(needed.size);
  });
  await fc.assert(property, { seed: 17, numRuns: 2, endOnFailure: true });
});

const NIGHTS = Number(process.env.SNAPSHOT_NIGHTS ?? 70);

it(`holds at most 1.5 times the bytes of the files that are kept, after ${NIGHTS} nights`, {
  timeout: 600_000,
}, async () => {
  const { keep, clock, collectGarbage } = await startSite();
  await keep.retention.setPolicy(
    await keep.workspaces.home(),
    "categories: {snapshot: {keep: {daily: 7, weekly: 4, monthly: 12}}}",
  );
  const [root, dice] = [scratchFolder(), noise(2 * NIGHTS, "nights")];
  /** By path, each file's seed. All have one size. */
  const [files, FILE_BYTES] = [new Map<string, string>(), 20_000];
  function write(path: string, night: number): void {
    files.set(path, `${path} ${night}`);
    makeTree({ [path]: noise(FILE_BYTES, files.get(path)) }, root);
  }
  for (let at = 0; at < 50; at++) write(`archive/${at}`, -1);

  const contents = new Map<string, string[]>();
  for (let night = 0; night < NIGHTS; night++) {
    write(`work/${night % 2}`, night);
    if (night % 90 === 0) write(`reports/${night}`, night);
    if (night % 30 === 15) {
      const [one, other] = [0, 1].map((at) => `archive/${dice[2 * night + at] % 50}`);
      write(one, night);
      if (night % 60 === 15 && files.delete(other)) rmSync(join(root, other));
    }
    contents.set((await keep.snapshot(root)).collection.uuid, [...files.values()]);
    if (night % 120 === 4 || night === NIGHTS - 1) await keep.retention.run();
    await clock.advance("1d");
  }

  const storedBytes = (await collectGarbage()).reduce((sum, size) => sum + size, 0);
  const kept = await collect(keep.collections.all());
  const distinctBytes = FILE_BYTES * new Set(kept.flatMap(({ uuid }) => contents.get(uuid))).size;
  expect(kept.length).toBeLessThanOrEqual(7 + 4 + 12);
  expect(storedBytes / distinctBytes).toBeLessThanOrEqual(1.5);
  for (const { uuid } of [kept[0], kept.at(-1)]) {
    expect((await keep.get(uuid, scratchFolder())).files).toBe(contents.get(uuid).length);
  }
});
