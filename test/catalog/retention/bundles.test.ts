import { describe, expect, it } from "vitest";
import { collect } from "../../../src/base/pacing.js";
import { startSite, uuidsIn } from "./site.js";

const DUE_SOON = { expiration_delay: "1d" };

async function withItem(periods: object) {
  const at = await startSite();
  const collection = await at.make(DUE_SOON);
  const bundle = (await at.bundles.create({ name: "stable", ...periods })).uuid;
  const item = (await at.bundles.add(bundle, "hello", collection, { version: "1.0" })).uuid;
  await at.clock.advance("100d");
  return { ...at, collection, bundle, item, items: () => collect(at.bundles.items(bundle)) };
}

describe("a bundle's item", () => {
  it("holds while active, then for the first period, and keeps its metadata for the second", async () => {
    const periods = { full_history_retention_period: "7d", metadata_only_retention_period: "30d" };
    const { bundles, bundle, collection, item, items, almost, clock, expire } = await withItem(periods);
    expect(await expire()).toEqual([]);
    await bundles.remove(bundle, "hello");
    await almost("7d");
    expect([await expire(), await items()]).toMatchObject([[], [{ state: "full_history" }]]);
    await clock.advance(1);
    expect(await expire()).toEqual([collection]);
    await almost("30d");
    expect([await expire(), await items()]).toMatchObject([
      [],
      [{ state: "metadata_only", properties: { version: "1.0" } }],
    ]);
    await clock.advance(1);
    expect([await expire(), await items(), (await bundles.get(bundle)).item_count]).toEqual([[item], [], 0]);
  });

  it("holds for ever without the first period, whatever the second is", async () => {
    const { bundles, bundle, items, clock, expire } = await withItem({ metadata_only_retention_period: "1d" });
    await bundles.remove(bundle, "hello");
    await clock.advance("36500d");
    expect([await expire(), await items()]).toMatchObject([[], [{ state: "full_history" }]]);
  });

  it("keeps its metadata for ever without the second", async () => {
    const { bundles, bundle, collection, items, clock, expire } = await withItem({
      full_history_retention_period: "1d",
    });
    await bundles.remove(bundle, "hello");
    await clock.advance("36500d");
    expect([await expire(), await items()]).toMatchObject([[collection], [{ state: "metadata_only" }]]);
  });

  it("follows a change of the periods, but a hold that has ended stays ended", async () => {
    const { bundles, bundle, collection, clock, expire } = await withItem({ full_history_retention_period: "1d" });
    await bundles.remove(bundle, "hello");
    await bundles.update(bundle, { full_history_retention_period: "3d" });
    await clock.advance("2d");
    expect(await expire()).toEqual([]);
    await clock.advance("1d");
    await bundles.update(bundle, { full_history_retention_period: "unlimited" });
    expect(await expire()).toEqual([collection]);
  });

  it("has a name that is unique among the active ones, and goes with its bundle", async () => {
    const { bundles, bundle, collection, items, expire } = await withItem({});
    await expect(bundles.add(bundle, "hello", collection)).rejects.toThrow('has an item "hello"');
    await expect(bundles.create({ name: "stable" })).rejects.toThrow("is taken");
    await expect(bundles.update(bundle, { full_history_retention_period: "0" })).rejects.toThrow("0 could mean");
    await bundles.remove(bundle, "hello");
    await bundles.add(bundle, "hello", collection);
    expect((await items()).map(({ state }) => state).sort()).toEqual(["active", "full_history"]);
    await bundles.delete(bundle);
    expect(await expire()).toEqual([collection]);
  });
});

describe("a run", () => {
  it("is deleted when its own or its workspace's delay is over, and its outputs stay", async () => {
    const { runs, make, policy, almost, clock, expire, stateOf } = await startSite();
    const output = await make();
    await policy({ default_expiration_delay: "3d" });
    const { uuid } = await runs.create({ name: "build", outputs: [output] });
    await runs.create({ name: "kept", expiration_delay: "0" });
    await almost("3d");
    expect(await expire()).toEqual([]);
    await clock.advance(1);
    expect([await expire(), await stateOf(output)]).toEqual([[uuid], "persisted"]);
    await expect(runs.get(uuid)).rejects.toThrow("you have no run");
  });

  it("is retained while an output is in a bundle, and retains its workflow's other runs only through it", async () => {
    const { runs, bundles, make, clock, run, expire } = await startSite();
    const output = await make();
    const bundle = (await bundles.create({ name: "stable", full_history_retention_period: "1d" })).uuid;
    await bundles.add(bundle, "hello", output);
    const outer = (await runs.create({ name: "outer", ...DUE_SOON })).uuid;
    const workflow = (await runs.create({ name: "workflow", parent_uuid: outer, ...DUE_SOON })).uuid;
    const child = (await runs.create({ name: "child", parent_uuid: workflow, ...DUE_SOON })).uuid;
    const grandchild = (await runs.create({ name: "grandchild", parent_uuid: child, ...DUE_SOON })).uuid;
    await runs.addOutputs(workflow, [output]);
    await clock.advance("1d");
    const report = await run();
    expect([uuidsIn(report.expired), uuidsIn(report.held).sort()]).toEqual([
      [outer],
      [workflow, child, grandchild].sort(),
    ]);
    await bundles.remove(bundle, "hello");
    await clock.advance("1d");
    expect((await expire()).sort()).toEqual([workflow, child, grandchild].sort());
  });

  it("stays while its workflow is unexpired, and then goes in one run with the internal bundle and what that held", async () => {
    const { runs, bundles, make, almost, clock, expire } = await startSite();
    const workflow = await runs.create({ name: "workflow", expiration_delay: "5d", internal_bundle: true });
    const [internal, output] = [String(workflow.internal_bundle_uuid), await make(DUE_SOON)];
    const child = await runs.create({ name: "child", parent_uuid: workflow.uuid, outputs: [output], ...DUE_SOON });
    await bundles.add(internal, "result", output);
    await expect(bundles.delete(internal)).rejects.toThrow("goes with its workflow");
    await almost("5d");
    expect(await expire()).toEqual([]);
    await clock.advance(1);
    expect(await expire()).toEqual([child.uuid, workflow.uuid, output]);
    await expect(bundles.get(internal)).rejects.toThrow("you have no bundle");
  });

  it("is listed page by page", async () => {
    const { ada, runs } = await startSite();
    for (const name of "abc") await runs.create({ name });
    const all = (await collect(runs.all())).map(({ uuid }) => uuid);
    expect(uuidsIn(await ada.call("GET", "runs", { query: { after: all[0], limit: 1 } }))).toEqual([all[1]]);
  });
});
