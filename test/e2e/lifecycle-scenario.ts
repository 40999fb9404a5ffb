import { readdirSync } from "node:fs";
import { basename, join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished } from "vitest";
import { Keepsweep } from "../../src/client/index.js";
import { readManifest } from "../../src/format/manifest/grammar.js";
import type { startProcessCluster } from "../support/processes.js";
import { digestFile, digestTree, makeTree, type StoredReplica, scratchFolder, writeNoise } from "../support/trees.js";

const [SIGNING_TTL_MS, TRASH_LIFETIME_MS, BLOB_TRASH_LIFETIME_MS] = [5000, 8000, 3000];
const POLL_MS = 200;

/** The `Collections` settings that the scenario expects of its cluster. */
export const LIFETIMES = {
  BlobSigningTTL: `${SIGNING_TTL_MS}ms`,
  DefaultTrashLifetime: `${TRASH_LIFETIME_MS}ms`,
  BlobTrashLifetime: `${BLOB_TRASH_LIFETIME_MS}ms`,
  BlobTrashCheckInterval: "500ms",
  BalancePeriod: "1s",
  TrashSweepInterval: "500ms",
};

export interface Stage {
  /** What the storage itself holds, whatever the daemons say. */
  replicas(): Promise<StoredReplica[]>;
  /** The default is this project's node_modules, and a file of 210 MB. */
  readonly tree?: string;
  readonly largeFileBytes?: number;
}

/** Two collections share blocks. One is trashed, restored, trashed again and collected; the other stays whole. */
export async function playLifecycle(
  cluster: Awaited<ReturnType<typeof startProcessCluster>>,
  stage: Stage,
): Promise<void> {
  // An ordinary user, since an administrator may save a manifest whose signatures have expired.
  await cluster.output("user", "add", "writer");
  const { token } = JSON.parse(await cluster.output("token", "create", "--user", "writer", "--json"));
  const run = (...args: string[]) => cluster.output(...args, "--token", token);
  const keep = new Keepsweep({ url: cluster.url, token });
  onTestFinished(() => keep.close());

  const { tree = fileURLToPath(new URL("../../node_modules", import.meta.url)) } = stage;
  const inputs = makeTree({ "notes.txt": "only in the second collection" });
  writeNoise(join(inputs, "large.bin"), stage.largeFileBytes ?? 210_000_000, "lifecycle");
  const treeDigest = await digestTree(tree);

  async function expectWhole(uuid: string, file: string): Promise<void> {
    const copy = scratchFolder();
    await run("get", uuid, copy);
    expect(readdirSync(copy).sort()).toEqual([file, basename(tree)].sort());
    expect(await digestFile(join(copy, file))).toBe(await digestFile(join(inputs, file)));
    expect(await digestTree(join(copy, basename(tree)))).toEqual(treeDigest);
  }
  const blocksOf = async (uuid: string) =>
    new Set(
      [...readManifest((await keep.collections.get(uuid)).manifest_text)].flatMap(({ locator }) =>
        locator?.size ? [locator.id.hex] : [],
      ),
    );

  const first = await run("put", tree, join(inputs, "large.bin"));
  const firstBlocks = await blocksOf(first);
  const replicasOfFirst = (await stage.replicas()).length;
  const second = await run("put", tree, join(inputs, "notes.txt"));
  const secondBlocks = await blocksOf(second);
  const replication = replicasOfFirst / firstBlocks.size;
  expect([...secondBlocks].filter((hex) => !firstBlocks.has(hex))).toHaveLength(1);
  expect(await stage.replicas()).toHaveLength(replicasOfFirst + replication);

  await run("rm", first);
  await run("untrash", first);
  await expectWhole(first, "large.bin");

  const doomed = (await stage.replicas()).filter(({ hex }) => !secondBlocks.has(hex));
  expect(doomed.length).toBeGreaterThanOrEqual(replication);
  const { trash_at, delete_at } = JSON.parse(await run("rm", first, "--json"));
  expect(Date.parse(delete_at) - Date.parse(trash_at)).toBe(TRASH_LIFETIME_MS);
  await watchCollection(stage, doomed, Date.parse(delete_at));
  await expect(run("untrash", first)).rejects.toThrow("was deleted");

  const left = await stage.replicas();
  expect(left.filter(({ trashed }) => trashed)).toEqual([]);
  expect(left).toHaveLength(secondBlocks.size * replication);
  await expectWhole(second, "notes.txt");
}

/**
 * Follows each replica off the storage. A change lies between the start of one listing and the end of the next, so a
 * slow machine can only make these bounds easier to meet.
 */
async function watchCollection(stage: Stage, doomed: StoredReplica[], unreferencedAtMs: number): Promise<void> {
  const watched = doomed.map((replica) => ({ ...replica, states: new Set<string>(), lastLiveMs: 0 }));
  while (watched.some(({ states }) => !states.has("deleted"))) {
    const [startMs, replicas, endMs] = [Date.now(), await stage.replicas(), Date.now()];
    for (const one of watched) {
      const found = replicas.find(({ volume, hex }) => volume === one.volume && hex === one.hex);
      if (found && !found.trashed) {
        one.lastLiveMs = startMs;
        one.states.add(startMs < unreferencedAtMs ? "persisted" : "unreferenced");
        continue;
      }
      expect(endMs).toBeGreaterThanOrEqual(unreferencedAtMs + 1.1 * SIGNING_TTL_MS);
      if (!found) expect(endMs).toBeGreaterThanOrEqual(one.lastLiveMs + BLOB_TRASH_LIFETIME_MS);
      one.states.add(found ? "trashed" : "deleted");
    }
    expect(endMs - unreferencedAtMs, "the wait for the blocks to go").toBeLessThan(120_000);
    await setTimeout(POLL_MS);
  }
  for (const { states } of watched) expect([...states]).toEqual(["persisted", "unreferenced", "trashed", "deleted"]);
}
