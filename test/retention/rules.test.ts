import { describe, expect, it } from "vitest";
import { startSite, uuidsIn, withRetention } from "../catalog/retention/site.js";

const DAY_SECONDS = 86_400;

it("expires nothing by default", async () => {
  const { make, makeVersions, runs, clock, expire } = await startSite();
  await make({ category: "execution-data" });
  await make({ category: "constructor" });
  await makeVersions(3);
  await runs.create({ name: "job" });
  await clock.advance("36500d");
  expect(await expire()).toEqual([]);
});

describe("an expiration delay", () => {
  it("makes a collection due at created_at plus the delay, and the run only trashes it", async () => {
    const { ada, make, almost, clock, expire, stored, inFuture } = await startSite();
    const uuid = await make({ expiration_delay: "3d" });
    expect(await stored(uuid)).toMatchObject({ state: "persisted", expire_at: inFuture("3d") });
    await almost("3d");
    await ada.update(uuid, { name: "changes don't postpone it" });
    expect(await expire()).toEqual([]);
    await clock.advance(1);
    expect(await expire()).toEqual([uuid]);
    expect(await stored(uuid)).toMatchObject({ state: "trashed", delete_at: inFuture("14d") });
  });

  it("is inherited from the workspace at the moment of creation, and 0 is forever", async () => {
    const { make, policy, clock, expire } = await startSite();
    await make();
    await policy({ default_expiration_delay: "10d" });
    const inherited = await make();
    await make({ expiration_delay: "0" });
    await make({ expiration_delay: 0 });
    const own = await make({ expiration_delay: "20d" });
    await policy({ default_expiration_delay: "1d" });
    await clock.advance("9d");
    expect(await expire()).toEqual([]);
    await clock.advance("1d");
    expect(await expire()).toEqual([inherited]);
    await clock.advance("9999d");
    expect(await expire()).toEqual([own]);
  });

  it("needs a unit, and can't be changed or backdated", async () => {
    const { ada, make, expire } = await startSite();
    await expect(make({ expiration_delay: 30 })).rejects.toThrow("has no unit");
    const uuid = await make({ expiration_delay: "1d", created_at: "2000-01-01", expire_at: "2000-01-01" });
    await expect(ada.update(uuid, { expiration_delay: "2d" })).rejects.toThrow("fixed when a collection is created");
    expect(await expire()).toEqual([]);
  });
});

describe("max_age and max_count", () => {
  it("max_age expires its own category once that long has passed since created_at", async () => {
    const { make, policy, almost, clock, run, expire } = await startSite();
    const uuid = await make({ category: "export", expiration_delay: "0" });
    await make();
    await policy({ categories: { export: { max_age: "30d" } } });
    await almost("30d");
    expect(await expire()).toEqual([]);
    await clock.advance(1);
    expect((await run()).expired).toMatchObject({
      bytes: 7,
      items: [{ uuid, action: "trash", rule: "max_age", reason: "max_age is 30d" }],
    });
  });

  it("max_count keeps the newest, also within one millisecond, and counts neither trash nor versions", async () => {
    const { ada, make, makeVersions, policy, expire } = await startSite();
    await policy({ categories: { default: { max_count: 3 } } });
    const oldest = [await make(), await make()];
    await makeVersions(4);
    await ada.trash(await make());
    expect(await expire()).toEqual([]);
    await make();
    await make();
    expect(await expire()).toEqual(oldest);
  });

  it("count_per counts each value of a property apart, and those without it together", async () => {
    const { make, policy, expire } = await startSite();
    await policy({ categories: { default: { max_count: 1, count_per: "survey" } } });
    const of = (survey?: string) => make({ properties: { survey } });
    const long = "x".repeat(100);
    const older = [await of("census"), await of(), await of(long)];
    for (const survey of ["census", "health", undefined, long, `${long}y`]) await of(survey);
    expect(await expire()).toEqual(older);
  });

  it("either limit alone expires a collection", async () => {
    const { make, policy, clock, run } = await startSite();
    await policy({ categories: { default: { max_age: "2d", max_count: 2 } } });
    const [first, second] = [await make(), await make()];
    await clock.advance("1d");
    await make();
    expect((await run()).expired.items).toMatchObject([{ uuid: first, rule: "max_count" }]);
    await clock.advance("1d");
    expect((await run()).expired.items).toMatchObject([{ uuid: second, rule: "max_age" }]);
  });

  it("held collections count toward the limit, and never push out one of the newest", async () => {
    const { make, policy, retention, run } = await startSite();
    await policy({ categories: { default: { max_count: 2 } } });
    const [heldOld, over, , heldNew] = [await make(), await make(), await make(), await make()];
    await retention.pin(heldOld);
    await retention.pin(heldNew);
    const report = await run();
    expect([uuidsIn(report.expired), uuidsIn(report.held)]).toEqual([[over], [heldOld]]);
  });
});

describe("noncurrent_age", () => {
  it.each([
    ["3d", "3d"],
    [undefined, "14d"],
  ])("of %s deletes what is trashed, by hand or by rule, after %s", async (noncurrent_age, lifetime) => {
    const { site, ada, make, policy, almost, clock, expire, stateOf } = await startSite();
    await policy({ categories: { default: { noncurrent_age, max_age: "1d" } } });
    const [byHand, byRule] = [await make(), await make()];
    await clock.advance("1d");
    await ada.trash(byHand);
    await expire();
    await almost(lifetime);
    expect([await stateOf(byHand), await stateOf(byRule), await site.sweep()]).toEqual(["trashed", "trashed", 0]);
    await clock.advance(1);
    const gone = `404: collection ${byRule} was deleted at ${new Date(clock.now()).toISOString().slice(0, 19)}`;
    for (const swept of [2, 0]) {
      await expect(ada.get(byRule)).rejects.toThrow(new RegExp(`${gone}.* by rule:max_age`));
      expect(await site.sweep()).toBe(swept);
    }
  });

  it("of unlimited never deletes", async () => {
    const { site, ada, makeVersions, policy, clock, expire, stateOf } = await startSite();
    await policy({ categories: { default: { noncurrent_age: "unlimited" } } });
    await makeVersions(2);
    const [, trashed] = await makeVersions(2);
    await ada.trash(trashed);
    await clock.advance("36500d");
    expect([await expire(), await site.sweep(), await stateOf(trashed)]).toEqual([[], 0, "trashed"]);
  });

  it("purges a version that long after it was superseded, and its 404 names the rule and the date", async () => {
    const { site, ada, make, policy, almost, clock, run, expire, retention, stateOf, inFuture } = await startSite();
    await policy({ categories: { default: { noncurrent_age: "7d" } } });
    const uuid = await make();
    await clock.advance("100d");
    await ada.update(uuid, { manifest_text: ada.manifest("newer") });
    const old = (await retention.describe(uuid)).versions[1].uuid;
    await almost("7d");
    expect(await expire()).toEqual([]);
    await clock.advance(1);
    expect((await run()).expired.items).toMatchObject([{ uuid: old, action: "purge", version: 1 }]);
    await expect(ada.get(old, { include_trash: true })).rejects.toThrow(
      `404: collection ${old} was deleted at ${inFuture("0")} by rule:noncurrent_age`,
    );
    await expect((await site.user("eve")).get(old)).rejects.toThrow("404: you have no collection");
    expect(await stateOf(uuid)).toBe("persisted");
  });

  it("leaves versions to revisions where that governs, and never purges the production one", async () => {
    const { makeVersions, policy, clock, expire, retention } = await startSite();
    await policy({ categories: { image: { noncurrent_age: "1d", revisions: {} }, default: { noncurrent_age: "1d" } } });
    await makeVersions(2, { category: "image" });
    const [production, other] = await makeVersions(3);
    await retention.markProduction(production);
    await clock.advance("2d");
    expect(await expire()).toEqual([other]);
  });
});

describe("max_cache_age", () => {
  it.each([
    [{}, null],
    [{ noncurrent_age: "7d" }, null],
    [{ max_age: "30d", noncurrent_age: "unlimited" }, null],
    [{ max_age: "30d", noncurrent_age: "7d" }, 37 * DAY_SECONDS - 1],
    [{ max_age: "30d" }, 44 * DAY_SECONDS - 1],
    [{ max_age: "30d", max_count: 5, noncurrent_age: "7d" }, 7 * DAY_SECONDS - 1],
    [{ max_age: "1s", noncurrent_age: "1500ms" }, 2],
  ])("of a category with %j is %s seconds", async (category, seconds) => {
    const { ada, policy, retention, make } = await startSite();
    await policy({ categories: { default: category } });
    expect((await retention.getCategory(ada.uuid, "default")).max_cache_age).toBe(seconds);
    expect((await retention.describe(await make())).max_cache_age).toBe(seconds);
  });

  it("of a collection or version is below the time that it has left", async () => {
    const { ada, policy, retention, make, makeVersions, clock, inFuture } = await startSite();
    await policy({
      default_expiration_delay: "20d",
      categories: { default: { max_age: "30d", noncurrent_age: "7d" } },
    });
    expect((await retention.getCategory(ada.uuid, "default")).max_cache_age).toBe(27 * DAY_SECONDS - 1);
    const [old, current] = await makeVersions(2);
    const [dated, trashed] = [await make({ trash_at: inFuture("6d") }), await make()];
    await ada.trash(trashed);
    await clock.advance("5d");
    const daysLeft = async (uuid: string) => (Number((await retention.describe(uuid)).max_cache_age) + 1) / DAY_SECONDS;
    expect(await Promise.all([current, old, dated, trashed].map(daysLeft))).toEqual([22, 2, 8, 2]);
  });
});

describe("untrash wins", () => {
  it.each(["untrash", "update"])("what is restored by %s is spared for DefaultTrashLifetime", async (way) => {
    const { ada, make, policy, almost, clock, expire, inFuture } = await startSite();
    await policy({ categories: { default: { max_age: "1d", noncurrent_age: "1d" } } });
    const uuid = await make();
    await clock.advance("1d");
    await expire();
    const restored = await (way === "untrash" ? ada.untrash(uuid) : ada.update(uuid, { is_trashed: false }));
    expect(restored.spared_until).toBe(inFuture("14d"));
    await almost("14d");
    expect(await expire()).toEqual([]);
    await clock.advance(1);
    expect(await expire()).toEqual([uuid]);
  });

  it("and so are its old versions", async () => {
    const { ada, makeVersions, policy, almost, clock, expire } = await startSite();
    await policy({ categories: { default: { noncurrent_age: "1d" } } });
    const [old, current] = await makeVersions(2);
    await ada.trash(current);
    await ada.untrash(current);
    await almost("14d");
    expect(await expire()).toEqual([]);
    await clock.advance(1);
    expect(await expire()).toEqual([old]);
  });
});

describe("the cluster's categories", () => {
  it("include three presets", async () => {
    const { ada, retention } = await startSite();
    const preset = { source: "cluster", policy: { max_age: "unlimited", noncurrent_age: "7d" }, max_cache_age: null };
    expect((await retention.getPolicy(ada.uuid)).categories).toMatchObject(
      ["execution-data", "plugin-metadata", "registered-code"].map((name) => ({ name, ...preset })),
    );
  });

  it("apply unless a workspace overrides them, and always where they are locked", async () => {
    const Categories = { logs: { max_age: "1d" }, scratch: { max_age: "1d" }, audit: { max_age: "1d" } };
    const { site, make, policy, clock, expire } = await startSite(withRetention({ Categories }));
    const [logs, , locked] = [
      await make({ category: "logs" }),
      await make({ category: "scratch" }),
      await make({ category: "audit" }),
    ];
    await policy({ categories: { scratch: { noncurrent_age: "1d" }, audit: {} } });
    await site.restart(withRetention({ LockedCategories: ["audit"] }));
    await clock.advance("1d");
    expect(await expire()).toEqual([logs, locked]);
    await expect(policy("categories:\n  audit: {}")).rejects.toThrow(
      "line 2: categories.audit: the operator has locked",
    );
  });
});

it("lists what will fall due, soonest first, with what will hold it then", async () => {
  const { ada, make, retention, inFuture } = await startSite();
  const [later, sooner] = [await make({ expiration_delay: "9d" }), await make({ expiration_delay: "2d" })];
  await make({ expiration_delay: "11d" });
  for (const uuid of [later, sooner]) await retention.pin(uuid, { until: inFuture("5d") });
  expect((await retention.upcoming({ workspace: ada.uuid, within: "10d" })).items).toMatchObject([
    { uuid: sooner, due_at: inFuture("2d"), holds: [{ kind: "pin" }] },
    { uuid: later, due_at: inFuture("9d"), holds: [] },
  ]);
});
