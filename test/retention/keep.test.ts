import { describe, expect, it } from "vitest";
import { enforce } from "../../src/catalog/retention/enforce/enforce.js";
import { survey } from "../../src/catalog/retention/enforce/survey.js";
import { startSite } from "../catalog/retention/site.js";

async function startSeries(snapshot: object, settings = {}) {
  const at = await startSite(settings);
  await at.policy({ categories: { snapshot } });
  /** Makes a snapshot, and lets a day pass. */
  async function nightly(properties: object = {}, ...blocks: string[]): Promise<string> {
    const content = blocks.length > 0 && { manifest_text: at.ada.manifest(...blocks) };
    const uuid = await at.make({ category: "snapshot", properties: { series: "a", ...properties }, ...content });
    await at.clock.advance("1d");
    return uuid;
  }
  async function nights(count: number, properties: object = {}): Promise<string[]> {
    const uuids: string[] = [];
    while (uuids.length < count) uuids.push(await nightly(properties));
    return uuids;
  }
  return { ...at, nightly, nights, expired: async () => (await at.expire()).sort() };
}

const tenBytes = (letter: string) => letter.repeat(10);

describe("keep", () => {
  it("keeps the newest of each period in each series, and the oldest while a rule has count left over", async () => {
    const { nights, nightly, run, expire } = await startSeries({ keep: { daily: 2, weekly: 2, monthly: 3 } });
    // Tuesday the 1st to Thursday the 10th.
    const days = await nights(10);
    await nightly({ series: "b" });
    const { expired } = await run();
    const keptDays = [1, 6, 9, 10];
    expect(expired.items.map(({ uuid }) => uuid).sort()).toEqual(
      days.filter((_, at) => !keptDays.includes(at + 1)).sort(),
    );
    expect(expired.items[0]).toMatchObject({ rule: "keep", reason: "no keep rule keeps it" });
    expect(await expire()).toEqual([]);
  });

  it("takes its days in time_zone", async () => {
    const { clock, make, expire } = await startSeries({ keep: { daily: 2 }, time_zone: "Asia/Tokyo" });
    const uuids: string[] = [];
    for (const wait of ["1h", "13h", "2h"]) {
      await clock.advance(wait);
      uuids.push(await make({ category: "snapshot" }));
    }
    expect(await expire()).toEqual([uuids[0]]);
  });

  it("yields to holds, and to an untrash", async () => {
    const { nights, retention, ada, run, expire } = await startSeries({ keep: { last: 1 } });
    const [pinned, restored] = await nights(3);
    await retention.pin(pinned);
    expect(await run()).toMatchObject({
      expired: { items: [{ uuid: restored }] },
      held: { items: [{ uuid: pinned }] },
    });
    await ada.untrash(restored);
    expect(await expire()).toEqual([]);
  });

  it("spares what has gained a place since the survey", async () => {
    const { site, nights, ada, clock, policy } = await startSeries({ keep: { last: 1 } });
    const [, newest] = await nights(2);
    const plan = await site.catalog.store.read((reader) => survey(site.catalog, reader, { now: clock.now() }));
    const outcomes = async () => (await enforce(site.catalog, plan)).decisions.map(({ outcome }) => outcome);
    await policy({ categories: { snapshot: { keep: { last: 2 } } } });
    expect(await outcomes()).toEqual(["skipped"]);
    await policy({ categories: { snapshot: { keep: { last: 1 } } } });
    await ada.trash(newest);
    expect(await outcomes()).toEqual(["skipped"]);
  });
});

it.each([{ keep: { daily: 2 } }, { max_count: 2 }, { max_bytes: 20 }])(
  "an incomplete snapshot never pushes out a complete one under %j",
  async (rule) => {
    const { nightly, expired, retention } = await startSeries(rule);
    const [oldest, older] = [await nightly({}, tenBytes("a")), await nightly({}, tenBytes("b"))];
    await nightly({}, tenBytes("c"));
    const incomplete: string[] = [];
    for (const letter of "def") incomplete.push(await nightly({ incomplete: true }, tenBytes(letter)));
    expect((await retention.describe(older)).prospect).toBeNull();
    expect(await expired()).toEqual([oldest, ...incomplete.slice(0, "max_bytes" in rule ? 2 : 1)].sort());
  },
);

describe("max_bytes", () => {
  const [a, b, c, d] = [..."abcd"].map(tenBytes);

  it("counts a shared block once, and takes the oldest until the rest fit", async () => {
    const { nightly, run, expire } = await startSeries({ max_bytes: "30B" });
    const first = await nightly({}, a, b);
    await nightly({}, b, c);
    await nightly({}, b, c);
    expect(await expire()).toEqual([]);
    await nightly({}, c, d);
    expect((await run()).expired.items).toMatchObject([
      { uuid: first, rule: "max_bytes", reason: "newer collections fill the max_bytes of 30B" },
    ]);
  });

  it("always leaves the newest of each series, and counts those first", async () => {
    const { nightly, expired } = await startSeries({ max_bytes: 25 });
    await nightly({ series: "b" }, a, b, c);
    const older = await nightly({}, d);
    await nightly({}, d);
    expect(await expired()).toEqual([older]);
  });

  it("counts old versions, and not what another rule expires", async () => {
    const { ada, nightly, clock, expired } = await startSeries({ max_bytes: 30, keep: { daily: 9 } });
    const first = await nightly({}, a);
    const sameDay = await ada.create({
      category: "snapshot",
      properties: { series: "a" },
      manifest_text: ada.manifest(b, d),
    });
    await clock.advance("1h");
    const newest = await nightly({}, c);
    expect(await expired()).toEqual([sameDay.uuid]);
    await ada.update(newest, { manifest_text: ada.manifest(b, d) });
    expect(await expired()).toEqual([first]);
  });
});

it("gives a new collection the policy's storage classes, unless it names its own", async () => {
  const StorageClasses = { default: { Default: true }, archive: {} };
  const { ada, policy } = await startSeries({ storage_classes: ["archive"] }, { StorageClasses });
  const classesOf = async (attributes: object) => (await ada.create(attributes)).storage_classes_desired;
  expect(await classesOf({ category: "snapshot" })).toEqual(["archive"]);
  expect(await classesOf({ category: "snapshot", storage_classes_desired: ["default"] })).toEqual(["default"]);
  expect(await classesOf({})).toEqual(["default"]);
  await expect(policy("categories:\n  a:\n    storage_classes: [tape]")).rejects.toThrow(
    'line 3: categories.a.storage_classes: there is no storage class "tape": use default, archive',
  );
});

it("shows the new keys as they can be read again, and refuses their mistakes", async () => {
  const snapshot = { keep: { last: 3, yearly: "unlimited" }, time_zone: "Europe/Berlin", max_bytes: "2TiB" };
  const { retention, ada, policy } = await startSeries(snapshot);
  expect((await retention.getPolicy(ada.uuid)).policy).toEqual({ categories: { snapshot } });
  expect((await retention.getCategory(ada.uuid, "snapshot")).max_cache_age).toBe(14 * 86_400 - 1);
  for (const [a, problem] of [
    [{ keep: {} }, "would keep nothing"],
    [{ keep: { daily: 0 } }, "0 could mean"],
    [{ keep: { dayly: 1 } }, "Did you mean daily?"],
    [{ keep: { daily: 1 }, time_zone: "Berlin" }, "write it like Europe/Berlin"],
    [{ time_zone: "UTC" }, "add keep"],
    [{ max_bytes: "0GiB" }, "0 could mean"],
  ] as const) {
    await expect(policy({ categories: { a } })).rejects.toThrow(problem);
  }
});
