import fc from "fast-check";
import { expect, it } from "vitest";
import { KeepsweepError } from "../../src/base/error.js";
import { rootUser } from "../../src/catalog/accounts/access.js";
import {
  createCollection,
  trashCollection,
  untrashCollection,
  updateCollection,
} from "../../src/catalog/collections/edit.js";
import { getCollection } from "../../src/catalog/collections/present.js";
import { reapCatalog } from "../../src/catalog/collections/reap.js";
import { previewRetention, runRetention } from "../../src/catalog/retention/enforce/expire.js";
import { addItem, createBundle, removeItem } from "../../src/catalog/retention/holds/bundles.js";
import { lease, link, pin, unlink, unpin } from "../../src/catalog/retention/holds/holds.js";
import { createRun } from "../../src/catalog/retention/holds/runs.js";
import { setPolicy } from "../../src/catalog/retention/policies.js";
import { markProduction } from "../../src/catalog/retention/revisions.js";
import { DIGESTS_KEY } from "../../src/catalog/stores/seals.js";
import { collections } from "../../src/catalog/tables.js";
import { REPORT_SECTIONS } from "../../src/format/api/retention.js";
import { sourcesFirst } from "../../src/retention/order.js";
import { catalogInMemory } from "../catalog/retention/in-memory.js";
import { ROOT_TOKEN, testConfig } from "../support/config.js";

const DAY = 86_400_000;
const config = testConfig({ Collections: { DefaultTrashLifetime: "4d" } });
const caller = { user: rootUser(config), token: ROOT_TOKEN };
const workspace = caller.user.uuid;

const days = fc.integer({ min: 1, max: 4 }).map((count) => count * DAY);
const maybe = (value) => fc.option(value, { nil: undefined, freq: 2 });
const policies = fc.record({
  max_age: maybe(days.map((ms) => 4 * ms)),
  max_count: maybe(fc.integer({ min: 2, max: 6 })),
  noncurrent_age: maybe(days),
  revisions: maybe(
    fc.record({
      never_used: fc.constantFrom(DAY, 3 * DAY),
      unused: maybe(days),
      notice: days,
      remind_every: maybe(fc.constant(DAY)),
    }),
  ),
});
const KINDS =
  `create create create update update update update link link link unlink pin unpin lease lease bundle unbundle
  workflow trash schedule untrash use production policy policy wait run run run run run run`.split(/\s+/);
const step = fc.record({
  kind: fc.constantFrom(...KINDS),
  a: fc.nat(50),
  b: fc.nat(50),
  ms: maybe(days),
  policy: policies,
});

/** A real catalog in memory, and beside it a plain list of the holds that it has accepted. */
async function openWorld() {
  const { clock, database, catalog } = await catalogInMemory(config);
  const bundle = await createBundle(catalog, caller, {
    workspace,
    name: "b",
    full_history_retention_period: DAY,
    metadata_only_retention_period: DAY,
  });
  let updates = 0;
  const rows = () => catalog.store.read((reader) => reader.all(collections));
  const holds = new Map<string, { kind: string; target: string; source?: string; until?: number }>();

  async function perform({ kind, a, b, ms, policy }) {
    const all = await rows();
    // Mostly what is out of the trash, since little can be done with the rest.
    const wanted = all.filter(
      ({ trash_at }) => (trash_at !== null && trash_at <= clock.now()) === (kind === "untrash"),
    );
    const choice = wanted.length > 0 && b % 8 ? wanted : all;
    const [one, other] = [a, b].map((at) => choice[at % choice.length]);
    const [uuid, whole, now] = [one?.uuid, one?.current_version_uuid, clock.now()];
    if (kind === "wait") return clock.advance(ms ?? DAY);
    if (kind === "policy") return setPolicy(catalog, caller, workspace, { categories: { default: policy } });
    if (kind === "create" || !one) return createCollection(catalog, caller, { expiration_delay: ms });
    const hold = (key: string, more: object) => () => holds.set(`${kind} ${key}`, { kind, target: uuid, ...more });
    const source = other.current_version_uuid;
    const actions = {
      update: () => updateCollection(catalog, caller, whole, { description: `${++updates}`, preserve_version: true }),
      trash: () => trashCollection(catalog, caller, whole),
      schedule: () => updateCollection(catalog, caller, whole, { trash_at: now + (ms ?? DAY) }),
      untrash: () => untrashCollection(catalog, caller, uuid),
      use: () => getCollection(catalog, caller, uuid),
      production: () => markProduction(catalog, caller, uuid),
      pin: () => pin(catalog, caller, uuid, { until: ms && now + ms }).then(hold(uuid, { until: ms && now + ms })),
      unpin: () => unpin(catalog, caller, uuid).then(() => holds.delete(`pin ${uuid}`)),
      lease: () => lease(catalog, caller, uuid, { duration: 3 * DAY }).then(hold(uuid, { until: now + 3 * DAY })),
      link: () => link(catalog, caller, source, uuid).then(hold(`${source} ${uuid}`, { source })),
      unlink: () => unlink(catalog, caller, source, uuid).then(() => holds.delete(`link ${source} ${uuid}`)),
      bundle: () => addItem(catalog, caller, bundle.uuid, { name: uuid, collection_uuid: uuid }).then(hold(uuid, {})),
      async unbundle() {
        await removeItem(catalog, caller, bundle.uuid, uuid);
        holds.set(`bundle ${uuid}`, { kind: "bundle", target: uuid, until: now + DAY });
      },
      async workflow() {
        const run = await createRun(catalog, caller, {
          name: "w",
          expiration_delay: ms ?? DAY,
          internal_bundle: true,
          outputs: [source],
        });
        await addItem(catalog, caller, run.internal_bundle_uuid, { name: "x", collection_uuid: uuid });
        hold(run.uuid, { until: now + (ms ?? DAY) })();
      },
    };
    return actions[kind]();
  }
  const dump = async () =>
    (await database.iterator().all()).filter(([key]) => !key.startsWith("retention_reports") && key !== DIGESTS_KEY);
  return { clock, catalog, rows, holds, perform, dump };
}

it("nothing held is ever trashed, a preview equals the run that follows it, and a second run changes nothing", async () => {
  const seen = new Set<string>();
  const history = fc.asyncProperty(
    policies,
    fc.array(step, { minLength: 50, maxLength: 80 }),
    async (policy, steps) => {
      const { clock, catalog, rows, holds, perform, dump } = await openWorld();
      await perform({ kind: "policy", policy });
      // Most runs come a day after the step before, as they do on a schedule.
      for (const one of steps.flatMap((it) => (it.kind === "run" && it.a % 4 ? [{ kind: "wait" }, it] : [it]))) {
        const now = clock.now();
        const isLive = (row) => row !== undefined && (row.trash_at === null || row.trash_at > now);
        const before = new Map((await rows()).map((row) => [row.uuid, row]));
        if (one.kind === "run") {
          const preview = await previewRetention(catalog, { now });
          const report = await runRetention(catalog);
          const told = (from) =>
            REPORT_SECTIONS.map((name) =>
              from[name].items.map((item) => `${item.uuid} ${item.action} ${item.rule} ${item.due_at}`).sort(),
            );
          expect(told(report)).toEqual(told(preview));
          for (const name of REPORT_SECTIONS) {
            for (const item of report[name].items)
              seen.add(`${name} ${item.holds[0]?.kind ?? `${item.rule} ${item.action}`}`);
          }
          const afterFirst = await dump();
          await runRetention(catalog);
          expect(await dump()).toEqual(afterFirst);
          await reapCatalog(catalog);
        } else {
          await perform(one).catch((error) => expect(error).toBeInstanceOf(KeepsweepError));
        }
        if (one.kind === "wait") continue;
        const after = new Map((await rows()).map((row) => [row.uuid, row]));
        for (const [key, { kind, target, source, until = Number.POSITIVE_INFINITY }] of holds) {
          if (source && (before.get(target)?.delete_at ?? now + 1) <= now) holds.delete(key);
          if (!before.has(target)) holds.delete(key);
          if (!holds.has(key) || until <= now || (source && !isLive(after.get(source)))) continue;
          if (kind === "lease") {
            expect(after.has(target), key).toBe(true);
            if (one.kind === "run") expect(after.get(target).trash_at, key).toBe(before.get(target).trash_at);
            continue;
          }
          expect(after.get(target)?.trash_at, key).toBeNull();
          expect(after.get(after.get(target).current_version_uuid)?.trash_at, key).toBeNull();
        }
      }
    },
  );
  await fc.assert(history, { seed: 4, numRuns: Number(process.env.PROPERTY_RUNS ?? 16), endOnFailure: true });
  const expired = [
    "expiration_delay trash",
    "max_age trash",
    "max_count trash",
    "noncurrent_age purge",
    "revisions trash",
    "expiration_delay delete",
  ];
  const others = [
    "held pin",
    "held link",
    "held bundle",
    "skipped lease",
    "notices revisions notify",
    "notices revisions remind",
    "notices revisions clear",
  ];
  expect([...seen]).toEqual(expect.arrayContaining([...expired.map((what) => `expired ${what}`), ...others]));
});

it("orders collections so that only a cycle shares a group, and no source follows its target", () => {
  const uuids = [..."abcdefgh"];
  const links = fc.array(fc.tuple(fc.constantFrom(...uuids), fc.constantFrom(...uuids)), { maxLength: 14 });
  const ordered = fc.property(links, (all) => {
    const reaches = (from: string, to: string) => {
      const reached = new Set([from]);
      for (const uuid of reached) for (const [source, target] of all) if (source === uuid) reached.add(target);
      return reached.has(to);
    };
    const groups = sourcesFirst(uuids, all);
    const place = (uuid: string) => groups.findIndex((group) => group.includes(uuid));
    expect(groups.flat().sort()).toEqual(uuids);
    for (const [source, target] of all) expect(place(source)).toBeLessThanOrEqual(place(target));
    for (const a of uuids) for (const b of uuids) expect(place(a) === place(b)).toBe(reaches(a, b) && reaches(b, a));
  });
  fc.assert(ordered, { seed: 4, numRuns: 200 });
});
