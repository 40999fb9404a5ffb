import { describe, expect, it, vi } from "vitest";
import { collect } from "../../../src/base/pacing.js";
import { deleteRecord, saveCollection } from "../../../src/catalog/collections/save.js";
import { lastJobStart } from "../../../src/catalog/jobs.js";
import { enforce } from "../../../src/catalog/retention/enforce/enforce.js";
import { survey } from "../../../src/catalog/retention/enforce/survey.js";
import { Transaction } from "../../../src/catalog/stores/transaction.js";
import { collections } from "../../../src/catalog/tables.js";
import { MANAGEMENT_TOKEN } from "../../support/config.js";
import { usePostgres } from "../../support/stores.js";
import { actionsOf, makeWorkspace, type Site, startSite, uuidsIn, withRetention } from "./site.js";

const DUE_SOON = { expiration_delay: "1d" };

/** A whole run in which something happens between the survey and the first action. Gives what it acted on. */
async function runWith({ site: { catalog, clock } }: Site, meanwhile: () => Promise<unknown>) {
  const plan = await catalog.store.read((reader) => survey(catalog, reader, { now: clock.now() }));
  expect(plan.decisions.some(({ outcome }) => outcome === "act")).toBe(true);
  await meanwhile();
  return uuidsIn({ items: (await enforce(catalog, plan)).decisions.filter(({ outcome }) => outcome === "act") });
}

describe("a run decides again as it acts, and so respects", () => {
  it.each(["pin", "lease"] as const)("a new %s, also on the source of a link", async (kind) => {
    const at = await startSite();
    const [target, source, free] = [await at.make(DUE_SOON), await at.make(DUE_SOON), await at.make(DUE_SOON)];
    await at.retention.link(source, target);
    await at.clock.advance("1d");
    expect(await runWith(at, () => at.retention[kind](source))).toEqual([free]);
  });

  it("a new policy, and a move to another workspace", async () => {
    const at = await startSite();
    await at.policy({ categories: { default: { max_age: "1d" } } });
    const [, moved] = [await at.make(), await at.make(DUE_SOON)];
    await at.clock.advance("1d");
    const meanwhile = async () => [
      await at.policy({}),
      await at.ada.update(moved, { owner_uuid: await makeWorkspace(at.ada) }),
    ];
    expect(await runWith(at, meanwhile)).toEqual([]);
  });

  it.each([{ is_trashed: true }, { category: "other" }, { properties: { survey: 2 } }])(
    "a count that %j has lowered",
    async (change) => {
      const at = await startSite();
      await at.policy({ categories: { default: { max_count: 1, count_per: "survey" } } });
      const [oldest, , newest] = [await at.make(), await at.make(), await at.make()];
      expect(await runWith(at, () => at.ada.update(newest, change))).toEqual([oldest]);
    },
  );

  it("a use of a version whose date has come", async () => {
    const at = await startSite();
    await at.policy({ categories: { default: { revisions: { never_used: "1d", notice: "1d" } } } });
    const [used, unused] = await at.makeVersions(3);
    await at.clock.advance("1d");
    await at.run();
    await at.clock.advance("1d");
    expect(await runWith(at, () => at.ada.get(used))).toEqual([unused]);
  });

  it("a run's output that has been bundled", async () => {
    const at = await startSite();
    const output = await at.make();
    await at.runs.create({ name: "build", outputs: [output], ...DUE_SOON });
    const bundle = await at.bundles.create({ name: "stable" });
    await at.clock.advance("1d");
    expect(await runWith(at, () => at.bundles.add(bundle.uuid, "hello", output))).toEqual([]);
  });

  it("a pause", async () => {
    const at = await startSite();
    await at.make(DUE_SOON);
    await at.clock.advance("1d");
    expect(await runWith(at, () => at.site.root.call("POST", "pause"))).toEqual([]);
  });
});

it("every deletion passes the one hold check, whoever asks, and leaves an audit record (invariant 10)", async () => {
  const { site, make, retention, clock, run, inFuture } = await startSite();
  const { catalog } = site;
  const uuid = await make({ name: "report", ...DUE_SOON });
  const { id } = await retention.lease(uuid);
  await catalog.store.write(async (transaction) => {
    const change = { catalog, transaction, actor: "rule:mistaken", now: clock.now() };
    const row = await transaction.get(collections, uuid);
    const dates = { trash_at: change.now, delete_at: change.now };
    await expect(saveCollection(change, row, { ...row, ...dates })).rejects.toThrow("is held by a lease");
    await expect(deleteRecord(change, row)).rejects.toThrow("is held by a lease");
  });
  await retention.release(id);
  await clock.advance("1d");
  await run();
  expect(await collect(retention.audit({ actor: "rule:expiration_delay" }))).toMatchObject([
    {
      action: "collection.trash",
      target: uuid,
      at: inFuture("0"),
      details: { name: "report", reason: "its expiration delay is 1d" },
    },
  ]);
});

it("one record's failure doesn't stop the rest, and keeps what that record links to", async () => {
  const { make, retention, clock, run, expire } = await startSite();
  const [before, broken, target, after] = [
    await make(DUE_SOON),
    await make(DUE_SOON),
    await make(DUE_SOON),
    await make(DUE_SOON),
  ];
  await retention.link(broken, target);
  await clock.advance("1d");
  const { put } = Transaction.prototype;
  const failing = vi.spyOn(Transaction.prototype, "put").mockImplementation(function (table, row) {
    return row.uuid === broken ? Promise.reject(new Error("bad sector")) : put.call(this, table, row);
  });
  const report = await run().finally(() => failing.mockRestore());
  expect([report.expired, report.failed, report.held].map(uuidsIn)).toEqual([[before, after], [broken], [target]]);
  expect(await expire()).toEqual([broken, target]);
});

it("a run acts on nothing after the clock has jumped (invariant 9)", async () => {
  const { make, clock, run } = await startSite();
  await make(DUE_SOON);
  clock.jump("400d");
  expect(await run()).toMatchObject({ waiting: expect.stringContaining("the clock jumped"), expired: { count: 0 } });
});

it("a workspace's run touches no other", async () => {
  const { site, make, clock, expire } = await startSite();
  const bob = await site.user("bob");
  const other = actionsOf(site, bob, bob.uuid);
  const [hers, his] = [await make(DUE_SOON), await other.make(DUE_SOON)];
  await other.runs.create({ name: "job", ...DUE_SOON });
  await clock.advance("1d");
  expect([await expire(), await other.stateOf(his)]).toEqual([[hers], "persisted"]);
});

it("runs come every Interval, also across a restart, and leave reports and metrics", async () => {
  const { site, ada, make, clock, stateOf } = await startSite(withRetention({ Interval: "12h" }));
  const uuid = await make({ expiration_delay: "1h" });
  const start = clock.now();
  await clock.advance("11h");
  await site.restart();
  await vi.waitFor(() => expect(clock.sleeping).toBe(4), 60_000);
  expect([await lastJobStart(site.catalog, "retention"), await stateOf(uuid)]).toEqual([start, "persisted"]);
  await clock.advance("1h");
  await vi.waitFor(async () => expect(await lastJobStart(site.catalog, "retention")).toBe(clock.now()), 60_000);
  const { items } = await ada.call("GET", "retention/reports", { query: { workspace: ada.uuid } });
  expect(items).toMatchObject([{ dry_run: false, expired: { items: [{ uuid }] } }]);
  const metrics = await site.as(MANAGEMENT_TOKEN).call("GET", "/metrics");
  expect(metrics).toContain(`keepsweep_retention_last_run_timestamp_seconds ${clock.now() / 1000}`);
  expect(metrics).toContain('keepsweep_retention_last_run_records{outcome="expired"} 1');
});

describe("on PostgreSQL", () => {
  const postgres = usePostgres();

  it("overlapping runs trash each collection once, and none whose pin was accepted", async () => {
    const { make, retention, clock, expire } = await startSite(await postgres.settingsFor("postgresql"));
    const uuids = await Promise.all(Array.from({ length: 60 }, () => make(DUE_SOON)));
    await clock.advance("1d");
    const pinning = async () => {
      const pinned = [];
      for (const uuid of uuids)
        pinned.push(
          ...(await retention.pin(uuid).then(
            () => [uuid],
            () => [],
          )),
        );
      return pinned;
    };
    expect((await Promise.all([expire(), expire(), pinning()])).flat().sort()).toEqual(uuids.sort());
  });
});
