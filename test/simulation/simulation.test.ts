import { setImmediate } from "node:timers/promises";
import { expect, it } from "vitest";
import { simulate } from "./simulate.js";

const SEEDS = 200;

/** A run that never took one of these would pass without having shown anything about it. */
const RARE_BRANCHES = [
  "replica trashed, as garbage",
  "replica trashed, as surplus",
  "replica deleted",
  "replica deleted, as garbage",
  "replica set_aside",
  "surplus kept for a doubtful keeper",
  "stale list refused",
  "trash request changed",
  "trash request dropped",
  "trash request offline",
  "pull request pulled",
  "block rescued from the trash",
  "wanted block survived the loss of a replica",
  "S3 delete landed after a write",
  "S3 trash of a live block deleted",
  "collection saved in a signature's last seconds",
  "collection saved on a touch",
  "collection overwritten",
  "collection trashed by hand",
  "collection untrashed",
  "wanted replication changed",
  "collection expired by rule",
  "expired signature refused",
  "old version kept",
  "pin beat a run",
  "link beat a run",
  "lease beat a run",
  "run beat a hold",
  "pass held for unknown_catalog",
  "pass held for adopted_volume",
  "pass held for clock_jump",
  "pass held for clock_skew",
  "pass held for mass_trash",
  "pass paused",
  "two balancers in a pass at once",
  "pass held for damaged_catalog",
  "catalog salvaged",
  "catalog rolled back with DataDir",
  "keepstore rolled back",
  "clone's pass held",
  "config edited",
  "file aliased",
  "replica truncated",
  "replica unreadable",
  "balancer long absent",
  "catalog long absent",
  "keep long absent",
  "needed replica brought back by a sweep",
  "replica removed by `keepsweep reclaim`",
  "reclaim left pending",
  "a write beat a reclaim",
  "erase called it gone",
  "block repacked",
  "save refused for a block that is gone",
  "catalog emptied",
  "catalog restored from a backup",
  "catalog restored from its files",
  "volume unmounted",
  "volume swapped",
  "drained volume removed",
  "unsynced change dropped by a crash",
  "roots cut off",
  "index cut off",
  "request repeated",
  "request arrived after its sender gave up",
];

it("one seed fixes a whole run", async () => {
  const [first, other, again] = [await simulate(7), await simulate(8), await simulate(7)];
  expect(first.trace.length).toBeGreaterThan(30);
  expect(again.trace).toEqual(first.trace);
  expect(other.trace).not.toEqual(first.trace);
});

it(`no wanted block is lost in ${SEEDS} runs with faults, and each ends with exactly the wanted replicas`, async () => {
  const failures: string[] = [];
  const counts = new Map<string, number>();
  for (let seed = 1; seed <= SEEDS; seed++) {
    const { violation, branches } = await simulate(seed);
    if (violation) failures.push(`npm run simulate -- --seed ${seed}: ${violation}`);
    for (const [branch, times] of branches) counts.set(branch, (counts.get(branch) ?? 0) + times);
    await setImmediate();
  }
  expect(failures).toEqual([]);
  expect(RARE_BRANCHES.filter((branch) => !counts.has(branch))).toEqual([]);
  expect(counts.get("block forfeited") / counts.get("block made")).toBeLessThan(0.05);
}, 600_000);

it.each([
  ["a rewrite through the late delete of a rotten replica in a bucket", 301],
  ["a block whose write saw the clock go back", 6482],
])("keeps %s", async (_, seed) => {
  expect((await simulate(seed)).violation).toBeUndefined();
});
