import fc from "fast-check";
import { expect, it } from "vitest";
import { ignoring } from "../../../src/base/error.js";
import { parseTime } from "../../../src/base/time.js";
import { rootUser } from "../../../src/catalog/accounts/access.js";
import {
  createCollection,
  trashCollection,
  untrashCollection,
  updateCollection,
} from "../../../src/catalog/collections/edit.js";
import { forecast } from "../../../src/catalog/explain/forecast.js";
import { explain } from "../../../src/catalog/explain/why.js";
import { previewRetention } from "../../../src/catalog/retention/enforce/expire.js";
import { listExpiries } from "../../../src/catalog/retention/expiries.js";
import { pin } from "../../../src/catalog/retention/holds/holds.js";
import { describeRetention, listUpcoming } from "../../../src/catalog/retention/outlook.js";
import { setPolicy } from "../../../src/catalog/retention/policies.js";
import { collections } from "../../../src/catalog/tables.js";
import { expiryInWords } from "../../../src/format/api/retention.js";
import { commandAs } from "../../support/command.js";
import { ROOT_TOKEN, testConfig } from "../../support/config.js";
import { catalogInMemory } from "../retention/in-memory.js";
import { startSite } from "../retention/site.js";

const DAY = 86_400_000;
const config = testConfig();
const caller = { user: rootUser(config), token: ROOT_TOKEN };
const workspace = caller.user.uuid;

const maybe = (value) => fc.option(value, { nil: undefined, freq: 2 });
const [count, days] = [fc.integer({ min: 1, max: 4 }), fc.integer({ min: 1, max: 20 }).map((many) => many * DAY)];
const policies = fc.record({
  max_age: maybe(days),
  max_count: maybe(count),
  noncurrent_age: maybe(days),
  keep: maybe(fc.record({ daily: count, weekly: maybe(count) })),
});
const KINDS = ["create", "create", "create", "create", "update", "schedule", "pin", "restore"];
const steps = fc.array(fc.record({ kind: fc.constantFrom(...KINDS), a: fc.nat(99), ms: maybe(days) }), {
  minLength: 12,
  maxLength: 12,
});

it("ls, holds, why, forecast and the upcoming list give one date, and a run acts on it", async () => {
  const seen = new Set<string>();
  const agreeing = fc.asyncProperty(policies, steps, async (snapshot, all) => {
    const { catalog, clock } = await catalogInMemory(config);
    await setPolicy(catalog, caller, workspace, { categories: { snapshot } });
    const made: string[] = [];
    for (const { kind, a, ms } of all) {
      await clock.advance(DAY / 2);
      const [uuid, until] = [made[a % made.length], ms && clock.now() + ms];
      const properties = { series: a % 4 === 0 ? "a" : "b", incomplete: a % 5 === 0 };
      const actions = {
        create: async () =>
          made.push(
            (await createCollection(catalog, caller, { category: "snapshot", properties, expiration_delay: ms })).row
              .uuid,
          ),
        update: () => updateCollection(catalog, caller, uuid, { description: `${clock.now()}` }),
        schedule: () => updateCollection(catalog, caller, uuid, { trash_at: until ?? clock.now() }),
        pin: () => pin(catalog, caller, uuid, { until }),
        restore: () => trashCollection(catalog, caller, uuid).then(() => untrashCollection(catalog, caller, uuid)),
      };
      await actions[uuid ? kind : "create"]().catch(ignoring("invalid", "not_found"));
    }
    const uuids = (await catalog.store.read((reader) => reader.all(collections))).map(({ uuid }) => uuid);
    const { next } = await forecast(catalog, caller, { days: 400 });
    const upcoming = await listUpcoming(catalog, caller, { workspace, within: 400 * DAY });
    for (const listed of await listExpiries(catalog, caller, uuids)) {
      const { uuid, due_at, rule, held, expected_at } = listed;
      const [described, why] = [await describeRetention(catalog, caller, uuid), await explain(catalog, caller, uuid)];
      expect([described.expiry, described.versions.find((one) => one.uuid === uuid).expiry, why.expiry]).toEqual([
        listed,
        listed,
        listed,
      ]);
      if (why.state !== "trashed") expect(why.summary).toContain(expiryInWords(listed));
      if (!made.includes(uuid) && rule !== "noncurrent_age") continue;
      expect(next.find((one) => one.uuid === uuid)).toEqual(due_at || expected_at ? listed : undefined);
      seen
        .add(`${rule ?? (due_at && "trash_at")}`)
        .add(`held ${held}`)
        .add(`expected ${expected_at !== null}`);
      expect(upcoming.items.filter((one) => one.uuid === uuid)).toMatchObject(rule ? [{ due_at, rule }] : []);
      if (!rule) continue;
      // Later on, a trash_at may have changed the count.
      const now = Math.max(parseTime(due_at), clock.now());
      if (!made.includes(uuid) || (now > clock.now() && (rule === "keep" || rule === "max_count"))) continue;
      const report = await previewRetention(catalog, { now });
      expect(report[held ? "held" : "expired"].items.map((one) => one.uuid)).toContain(uuid);
    }
  });
  await fc.assert(agreeing, { seed: 2, numRuns: Number(process.env.PROPERTY_RUNS ?? 12), endOnFailure: true });
  const rules = ["expiration_delay", "max_age", "max_count", "keep", "noncurrent_age", "trash_at"];
  expect([...seen]).toEqual(expect.arrayContaining([...rules, "held true", "expected true"]));
});

it("the commands print those dates and reasons, and name people and workspaces", async () => {
  const { site, ada, make, policy, clock } = await startSite();
  await policy({ categories: { snapshot: { keep: { weekly: 2 }, max_age: "30d" }, default: { max_age: "9d" } } });
  const plain = await make({ name: "plain" });
  const weekly = await make({ name: "first", category: "snapshot" });
  await clock.advance("7d");
  await make({ category: "snapshot" });
  const { ok } = commandAs(site.url, ada.token);
  const [ls, holds, why, ahead, audit] = await Promise.all([
    ok("ls"),
    ok("holds", weekly),
    ok("why", weekly),
    ok("forecast"),
    ok("audit", "--actor", "ADA", "--target", plain),
  ]);
  expect(ls).toMatch(new RegExp(`${plain}  \\S+  2030-01-10T00:00:00Z`));
  expect(ls).toMatch(new RegExp(`${weekly}  \\S+  about 2030-01-15T00:00:00Z`));
  for (const text of [holds, why, ahead]) {
    expect(text).toContain(
      "is kept as the weekly one for week 1 of 2030, until about 2030-01-15T00:00:00Z if newer ones keep coming, " +
        "and is due at 2030-01-31T00:00:00Z by the rule max_age (max_age is 30d)",
    );
  }
  expect(audit).toContain(`collection.create  ada    home of ada  "plain" (${plain})`);
  await expect(ada.call("GET", "audit", { query: { actor: "adda" } })).rejects.toThrow('there is no user "adda"');
  await ada.trash(plain);
  await expect(ada.get(plain)).rejects.toThrow(/was trashed at \S+ by ada:/);
});
