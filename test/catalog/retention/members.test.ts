import { isDeepStrictEqual } from "node:util";
import fc from "fast-check";
import { expect, it } from "vitest";
import { KeepsweepError } from "../../../src/base/error.js";
import { ROLES, rootUser } from "../../../src/catalog/accounts/access.js";
import { createUser } from "../../../src/catalog/accounts/accounts.js";
import { createWorkspace, setMember } from "../../../src/catalog/accounts/workspaces.js";
import {
  createCollection,
  trashCollection,
  untrashCollection,
  updateCollection,
} from "../../../src/catalog/collections/edit.js";
import {
  addItem,
  createBundle,
  deleteBundle,
  removeItem,
  setPeriods,
} from "../../../src/catalog/retention/holds/bundles.js";
import { link, pin, releaseHold, unpin } from "../../../src/catalog/retention/holds/holds.js";
import { setPolicy } from "../../../src/catalog/retention/policies.js";
import { holds } from "../../../src/catalog/retention/tables.js";
import { sortable } from "../../../src/catalog/stores/table.js";
import { audit, collections } from "../../../src/catalog/tables.js";
import { BlockId } from "../../../src/format/block/block-id.js";
import { testConfig } from "../../support/config.js";
import { catalogInMemory } from "./in-memory.js";

const DAY = 86_400_000;
const FOREVER = Number.POSITIVE_INFINITY;
const config = testConfig({ Collections: { CollectionVersioning: false } });

/** The steps of a plot are about one collection, so that they meet. One marked + is about the source of its link. */
const PLOTS = [
  "role role create wait",
  "bundle move role release unbundle trash",
  "create bundle move release move release",
  "bundle unbundle release",
  "pin move role unpin release",
  "link move role link move release",
  "lock overwrite move pin unpin release",
  "bundle periods unbundle dissolve",
  "shorten untrash move trash",
  "untrash untrash+ link trash+ trash role untrash+",
].map((plot) => plot.split(" "));
const choices = fc.array(fc.record({ who: fc.nat(8), b: fc.nat(999) }), { minLength: 7, maxLength: 7 });
/** One person takes most of a plot's steps. */
const plots = fc.tuple(fc.constantFrom(...PLOTS), fc.nat(999), fc.nat(2), choices).map(([kinds, a, lead, chosen]) =>
  kinds.map((kind, at) => {
    const { who, b } = chosen[at];
    return { kind: kind.replace("+", ""), who: who < 3 ? who : lead, a: a + Number(kind.endsWith("+")), b };
  }),
);
const steps = fc.noBias(fc.array(plots, { minLength: 16, maxLength: 16 })).map((all) => all.flat());

const pick = <T>(all: T[], at: number) => all[at % all.length];

/** Three people and two shared workspaces, and beside the catalog a plain account of who may do what. */
async function openWorld() {
  const { catalog, clock } = await catalogInMemory(config);
  const root = { user: rootUser(config), token: "root" };
  const people = [];
  for (const username of ["ann", "bob", "cy"])
    people.push({ user: await createUser(catalog, root, { username }), token: username });
  const [strict, lax] = [
    (await createWorkspace(catalog, root, "strict")).uuid,
    (await createWorkspace(catalog, root, "lax")).uuid,
  ];
  await setPolicy(catalog, root, strict, { categories: { default: { noncurrent_age: 365 * DAY } } });
  const roles = new Map(people.map(({ user }) => [`${user.uuid} ${user.uuid}`, "manager"]));
  const has = (user: string, workspace: string, role: string) =>
    ROLES.indexOf(roles.get(`${user} ${workspace}`)) >= ROLES.indexOf(role);
  async function grant({ user }, workspace: string, role) {
    await setMember(catalog, root, workspace, user.uuid, role);
    roles.set(`${user.uuid} ${workspace}`, role);
  }
  const bundles = [];
  for (const workspace of [strict, lax]) {
    for (const [at, person] of people.entries()) await grant(person, workspace, at === 0 ? "manager" : "writer");
    for (const name of "ab") {
      await createCollection(catalog, root, { owner_uuid: workspace });
      bundles.push(await createBundle(catalog, root, { workspace, name, full_history_retention_period: DAY }));
    }
  }

  let read = 0;
  const look = () =>
    catalog.store.read(async (reader) => {
      const rows = new Map((await reader.all(collections)).map((row) => [row.uuid, row]));
      const end = (hold) => (hold.kind === "link" ? rows.get(hold.holder).trash_at : hold.until) ?? FOREVER;
      const inForce = (await reader.all(holds)).filter((hold) => end(hold) > clock.now());
      const records = await reader.all(audit, { from: sortable(read + 1) });
      read += records.length;
      return { rows, records, holds: new Map(inForce.map((hold) => [hold.id, hold])) };
    });

  function perform({ kind, who, a, b }, state) {
    const [caller, now] = [people[who], clock.now()];
    const current = [...state.rows.values()].filter((row) => row.uuid === row.current_version_uuid);
    const { uuid, owner_uuid } = pick(current, a);
    const own = [...state.holds.values()].filter(({ target }) => target === uuid);
    const [bundle, workspace] = [pick(bundles, b), pick([strict, lax, lax, caller.user.uuid, caller.user.uuid], b)];
    const item = own.find((hold) => hold.kind === "bundle");
    const until = now + (1 + (b % 6)) * DAY;
    const id = BlockId.of(String(b), "md5");
    const manifest_text = `. ${id}+1+${catalog.signer.hint(id, caller.token, now + catalog.signer.ttlMs)} 0:1:f\n`;
    return {
      role: () =>
        grant(
          caller,
          b % 2 && [strict, lax].includes(owner_uuid) ? owner_uuid : pick([strict, lax], a),
          pick([null, "reader", "writer", "writer", "manager"], b),
        ),
      wait: () => clock.advance(DAY),
      create: () => createCollection(catalog, caller, { owner_uuid: workspace, manifest_text }),
      overwrite: () => updateCollection(catalog, caller, uuid, { manifest_text }),
      move: () => updateCollection(catalog, caller, uuid, { owner_uuid: workspace }),
      trash: () => trashCollection(catalog, caller, uuid),
      untrash: () => untrashCollection(catalog, caller, uuid),
      shorten: () => updateCollection(catalog, caller, uuid, { trash_at: now, delete_at: until }),
      pin: () => pin(catalog, caller, uuid, { until }),
      lock: () => pin(catalog, caller, uuid, { until, lock: true }),
      unpin: () => unpin(catalog, caller, uuid),
      link: () => link(catalog, caller, pick(current, a + 1).uuid, uuid),
      bundle: () => addItem(catalog, caller, bundle.uuid, { name: uuid, collection_uuid: uuid }),
      unbundle: () => removeItem(catalog, caller, item?.holder ?? "", item?.reason ?? ""),
      periods: () => setPeriods(catalog, caller, bundle.uuid, { full_history_retention_period: pick([1, 3 * DAY], a) }),
      async dissolve() {
        await deleteBundle(catalog, caller, bundle.uuid);
        Object.assign(bundle, await createBundle(catalog, root, { workspace: bundle.workspace, name: bundle.name }));
      },
      release: () => releaseHold(catalog, caller, pick(own, b)?.id ?? ""),
    }[kind]();
  }
  return {
    clock,
    people,
    has,
    bundles,
    look,
    perform,
    trashLifetime: (workspace) => (workspace === strict ? 365 : 14) * DAY,
  };
}

it("no member or ex-member loses a hold, changes anything without the right, or escapes the audit log", async () => {
  const seen = new Set<string>();
  const history = fc.asyncProperty(steps, async (all) => {
    const { clock, people, has, bundles, look, perform, trashLifetime } = await openWorld();
    /** By hold: the workspaces whose roles may count for ending it, and the content that it keeps. */
    const placed = new Map<string, { custody: Set<string>; content: string; bundleIn?: string }>();
    let before = await look();
    for (const step of all) {
      const actor = people[step.who].user.uuid;
      const refusal = await perform(step, before).then(
        () => undefined,
        (error) => error,
      );
      const after = await look();
      seen.add(`${step.kind} ${refusal?.code ?? "done"}`);
      if (refusal) {
        expect(refusal).toBeInstanceOf(KeepsweepError);
        expect(after).toEqual({ ...before, records: [] });
      }
      const needs = (workspace: string, role: string) =>
        expect(has(actor, workspace, role), `${step.kind} as ${role}`).toBe(true);
      const audited = (workspace: string, ...targets: string[]) =>
        expect(
          after.records.some(
            (one) => one.actor === actor && one.workspace === workspace && targets.includes(one.target),
          ),
          `${step.kind} is audited`,
        ).toBe(true);
      const mayEnd = (hold) =>
        [...placed.get(hold.id).custody].some((workspace) =>
          has(actor, workspace, hold.kind === "bundle" ? "manager" : "writer"),
        );

      for (const row of after.rows.values()) {
        const old = before.rows.get(row.uuid);
        if (isDeepStrictEqual({ ...old, preserve_version: true }, { ...row, preserve_version: true })) continue;
        for (const { owner_uuid } of [old ?? row, row]) {
          needs(owner_uuid, "writer");
          audited(owner_uuid, row.current_version_uuid);
        }
        if (!old) continue;
        const lifetime = trashLifetime(old.owner_uuid);
        const shortened =
          row.delete_at !== null && row.delete_at < Math.min(old.delete_at ?? FOREVER, row.trash_at + lifetime);
        if (shortened || trashLifetime(row.owner_uuid) < lifetime) needs(old.owner_uuid, "manager");
      }

      for (const hold of step.kind === "wait" ? [] : before.holds.values()) {
        const [now, { custody, bundleIn }] = [after.holds.get(hold.id), placed.get(hold.id)];
        const { owner_uuid } = after.rows.get(hold.target);
        if (owner_uuid !== before.rows.get(hold.target).owner_uuid && mayEnd(hold)) custody.add(owner_uuid);
        if (now && (now.until ?? FOREVER) >= (hold.until ?? FOREVER)) continue;
        if (hold.kind === "link" && after.rows.get(hold.holder).trash_at !== null) continue;
        expect(hold.locked).toBeUndefined();
        const byBundle =
          bundleIn && has(actor, bundleIn, has(hold.placed_by, bundleIn, "manager") ? "manager" : "writer");
        expect(mayEnd(hold) || (byBundle && step.kind !== "release"), `${step.kind} ends a ${hold.kind}`).toBe(true);
        audited(owner_uuid, hold.target, hold.holder);
        seen.add(`ended ${hold.kind}`);
      }

      for (const hold of after.holds.values()) {
        const { owner_uuid, portable_data_hash: content, trash_at } = after.rows.get(hold.target);
        if (!before.holds.has(hold.id)) {
          const isRevived = step.kind === "untrash";
          if (!isRevived || !has(hold.placed_by, owner_uuid, "writer"))
            needs(owner_uuid, hold.locked ? "manager" : "writer");
          audited(owner_uuid, hold.target);
          const custody = new Set([owner_uuid, ...(hold.kind === "link" ? (placed.get(hold.id)?.custody ?? []) : [])]);
          placed.set(hold.id, {
            custody,
            content,
            bundleIn: bundles.find(({ uuid }) => uuid === hold.holder)?.workspace,
          });
          if (isRevived) seen.add("revived");
        }
        const versions = [...after.rows.values()].filter((row) => row.current_version_uuid === hold.target);
        expect(trash_at, `${step.kind} at ${clock.now()}`).toBeNull();
        expect(versions.map((row) => row.portable_data_hash)).toContain(placed.get(hold.id).content);
      }
      before = after;
    }
  });
  await fc.assert(history, { seed: 1, numRuns: Number(process.env.PROPERTY_RUNS ?? 16), endOnFailure: true });
  const refused = ["move", "shorten", "lock", "unpin", "release", "unbundle", "dissolve"].map(
    (kind) => `${kind} forbidden`,
  );
  const wanted = [
    ...PLOTS.flat().map((kind) => `${kind.replace("+", "")} done`),
    ...refused,
    "ended pin",
    "ended link",
    "ended bundle",
    "revived",
  ];
  expect(wanted.filter((one) => !seen.has(one))).toEqual([]);
});
