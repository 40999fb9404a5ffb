import { pino } from "pino";
import { Registry } from "prom-client";
import { describe, expect, it } from "vitest";
import { members, tokens } from "../../../src/catalog/tables.js";
import { createShell } from "../../../src/service/http/server.js";
import { commandAs } from "../../support/command.js";
import { MANAGEMENT_TOKEN, ROOT_TOKEN, testRuntime } from "../../support/config.js";
import { actionsOf, clientOf, makeWorkspace, startSite, withRetention } from "./site.js";

/** Ada manages a workspace, in which Wendy writes. */
async function startLab(settings = {}) {
  const { site, ada } = await startSite(settings);
  const wendy = await site.user("wendy");
  const lab = await makeWorkspace(ada, { writer: wendy });
  const actions = async (workspace: string) =>
    (await site.root.call("GET", "audit", { query: { workspace, actor: "wendy" } })).items.map(({ action }) => action);
  return { site, ada, wendy, lab, actions, hers: clientOf(site.url, wendy.token), ...actionsOf(site, ada, lab) };
}

describe("a writer", () => {
  it("who moves a held collection home can't release the hold, and both logs have the move", async () => {
    const { wendy, lab, make, bundles, retention, hers, actions } = await startLab();
    const uuid = await make();
    const item = await bundles.add((await bundles.create({ name: "kept", workspace: lab })).uuid, "one", uuid);
    await wendy.update(uuid, { owner_uuid: wendy.uuid });
    await expect(hers.retention.release(item.uuid)).rejects.toThrow('needs a manager of workspace "ada/lab"');
    await expect(wendy.trash(uuid)).rejects.toThrow("is held by");
    expect([await actions(lab), await actions(wendy.uuid)]).toEqual([["collection.move"], ["collection.move"]]);
    await retention.release(item.uuid);
    await wendy.trash(uuid);
  });

  it("who has left can't take a hold over by placing it again", async () => {
    const { ada, wendy, lab, make, retention, hers } = await startLab();
    const [source, uuid] = [await make(), await make()];
    const { id } = await retention.link(source, uuid);
    await wendy.update(uuid, { owner_uuid: wendy.uuid });
    await ada.call("PUT", `workspaces/${lab}/members/wendy`, { json: { role: "reader" } });
    await hers.retention.link(source, uuid);
    await wendy.call("DELETE", `workspaces/${lab}/members/wendy`);
    await wendy.update(uuid, { owner_uuid: await makeWorkspace(wendy) });
    await expect(hers.retention.release(id)).rejects.toThrow("placed before the collection moved");
  });

  it("can't shorten a stay in the trash by a date, a category or a move", async () => {
    const { ada, wendy, make, policy, inFuture, stored } = await startLab();
    await policy({ categories: { default: { noncurrent_age: "1y" } } });
    const uuid = await make();
    const now = { trash_at: inFuture("0"), delete_at: inFuture("0") };
    for (const way of [now, { category: "other" }, { owner_uuid: wendy.uuid }]) {
      await expect(wendy.update(uuid, way)).rejects.toThrow(/403.*needs a manager/);
    }
    await wendy.trash(uuid);
    await expect(wendy.update(uuid, { delete_at: inFuture("364d") })).rejects.toThrow(/403.*needs a manager/);
    await ada.update(uuid, { delete_at: inFuture("1d") });
    expect((await stored(uuid)).delete_at).toBe(inFuture("1d"));
  });

  it("who has left brings nothing back by restoring a link's source", async () => {
    const { ada, wendy, lab, make, hers, stateOf, actions } = await startLab();
    const [{ uuid: source }, uuid] = [await wendy.create(), await make()];
    await hers.retention.link(source, uuid);
    await wendy.trash(source);
    await ada.trash(uuid);
    await ada.call("DELETE", `workspaces/${lab}/members/wendy`);
    await wendy.untrash(source);
    expect([await stateOf(uuid), await actions(lab)]).toEqual(["trashed", ["hold.lift", "hold.place"]]);
  });
});

it("a hash stands for one's own copy or for none, never for a stranger's", async () => {
  const { site, ada, make, retention, runs } = await startSite();
  const eve = await site.user("eve");
  const lure = await makeWorkspace(eve, { manager: ada });
  const { uuid: his, portable_data_hash: hash } = await eve.create({
    owner_uuid: lure,
    manifest_text: eve.manifest("content"),
  });
  const { uuid: target } = await ada.create();
  const uses = [
    async () => (await retention.lease(hash, { reason: "secret" })).target,
    async () => (await ada.call("PUT", `collections/${hash}/links/${target}`)).holder.uuid,
    async () => (await ada.call("PUT", `collections/${hash}/pin`, { json: {} })).target,
    async () => (await runs.create({ name: "job", outputs: [hash] })).outputs[0],
  ];
  for (const use of uses) await expect(use()).rejects.toThrow("someone else saved the collection");
  const own = await make();
  for (const use of uses) expect(await use()).toBe(own);
  expect(await eve.call("GET", `collections/${his}/retention`)).toMatchObject({ holds: [], links: [] });
});

it("nobody is trapped in workspaces, however many a stranger hands them", async () => {
  const { site, ada } = await startSite();
  const eve = await site.user("eve");
  await site.catalog.store.write(async (transaction) => {
    const given = { user_uuid: ada.uuid, role: "manager", given_by: eve.uuid } as const;
    for (let at = 0; at < 999; at++) await transaction.put(members, { workspace_uuid: `w${at}`, ...given });
  });
  const trap = await makeWorkspace(eve, { manager: ada });
  await eve.call("DELETE", `workspaces/${trap}/members/eve`);
  const own = await makeWorkspace(ada);
  await makeWorkspace(site.root, { writer: ada });
  await ada.call("DELETE", `workspaces/${trap}/members/ada`);
  await expect(ada.call("DELETE", `workspaces/${own}/members/ada`)).rejects.toThrow("--abandon");
  await commandAs(site.url, ada.token).ok("workspace", "revoke", own, "ada", "--abandon");
  for (const uuid of [trap, own]) await expect(ada.call("GET", `workspaces/${uuid}/members`)).rejects.toThrow("404");
});

it("revoking a token lists those that came from it, and can take them too", async () => {
  const { site, ada } = await startSite();
  const boss = await site.user("boss", { is_admin: true });
  const beget = (token: string, json = {}) => site.as(token).call("POST", "tokens", { json });
  const child = await beget(boss.token, { user: "ada" });
  const grandchild = await beget(child.token);
  await ada.call("DELETE", `tokens/${child.uuid}`);
  // These crowd the child's row out.
  await site.catalog.store.write(async (transaction) => {
    const ended = { user_uuid: ada.uuid, label: "", created_at: site.clock.now() + 1, expires_at: 1, revoked_at: null };
    for (let at = 0; at < 1000; at++)
      await transaction.put(tokens, { ...ended, uuid: `t${at}`, secret_hash: `t${at}` });
  });
  const unrelated = await beget(ada.token);
  const works = async ({ token }) => (await site.as(token).send("GET", "workspaces")).status === 200;
  const uuid = boss.token.split("/")[1];
  expect(await site.root.call("DELETE", `tokens/${uuid}`)).toMatchObject({
    descendants: [{ uuid: grandchild.uuid, revoked_at: null }],
  });
  expect(await works(grandchild)).toBe(true);
  expect(await commandAs(site.url, ROOT_TOKEN).ok("token", "revoke", uuid, "--descendants")).toContain(
    `Also revoked, because they came from it:\n  ${grandchild.uuid}`,
  );
  expect([await works(grandchild), await works(unrelated)]).toEqual([false, true]);
});

it("a token in a URL's path is not logged, and a block's name is", async () => {
  const { site, ada } = await startSite();
  const paths: string[] = [];
  const log = pino({}, { write: (line) => paths.push(JSON.parse(line).path) });
  const shell = { service: "Controller", url: site.url, metrics: new Registry(), errors: "json" } as const;
  const app = createShell({ ...testRuntime(site.catalog.config), log }, shell);
  const [, uuid, secret] = ada.token.split("/");
  const block = `${"0a".repeat(16)}+3`;
  for (const part of [
    ada.token,
    encodeURIComponent(ada.token),
    secret,
    ROOT_TOKEN,
    MANAGEMENT_TOKEN,
    "t=short",
    block,
  ]) {
    await app.inject(`/x/${part}/y`);
  }
  const hidden = [`v2/${uuid}/`, `v2%2F${uuid}%2F`, "", "", "", "t="].map((before) => `/x/${before}[redacted]/y`);
  expect(paths).toEqual([...hidden, `/x/${block}/y`]);
});

describe("a lock", () => {
  it("can be lengthened, but not lifted or shortened by anyone, and ends at its date", async () => {
    const { site, ada, make, retention, inFuture, policy, almost, clock, expire } = await startLab({
      StorageClasses: { default: { Default: true }, archive: {} },
    });
    await policy({ categories: { default: { max_age: "1d" } } });
    const uuid = await make({ storage_classes_desired: ["default", "archive"] });
    await commandAs(site.url, ada.token).ok("pin", uuid, "--until", inFuture("5d"), "--lock", "--reason", "trial");
    const lock = await retention.pin(uuid, { until: inFuture("9d"), lock: true });
    expect(lock).toMatchObject({ locked: true, description: 'a lock by ada: "trial", until 2030-01-10T00:00:00Z' });
    const root = clientOf(site.url, ROOT_TOKEN);
    for (const attempt of [
      () => root.retention.unpin(uuid),
      () => root.retention.release(lock.id),
      () => root.retention.pin(uuid, { until: inFuture("8d"), lock: true }),
      () => retention.pin(uuid, { until: inFuture("8d") }),
      () => root.collections.trash(uuid),
      () => root.space.erase(uuid),
      () => root.collections.update(uuid, { trash_at: inFuture("1d") }),
      () => root.collections.update(uuid, { replication_desired: 1 }),
      () => root.collections.update(uuid, { storage_classes_desired: ["archive"] }),
    ]) {
      await expect(attempt()).rejects.toThrow(/until 2030-01-10/);
    }
    await ada.update(uuid, { manifest_text: "" });
    expect((await retention.describe(uuid)).versions).toMatchObject([{ bytes: 0 }, { bytes: 7 }]);
    const { items } = await ada.call("GET", "audit", { query: { action: "hold" } });
    expect(items.map(({ details }) => [details.locked, details.until])).toEqual([
      [true, inFuture("9d")],
      [true, inFuture("5d")],
    ]);
    await almost("9d");
    expect(await expire()).toEqual([]);
    await clock.advance(1);
    expect(await expire()).toEqual([uuid]);
  });

  it("needs a manager, an end within the operator's cap, and a manager to move it", async () => {
    const { wendy, make, retention, hers, inFuture } = await startLab(withRetention({ MaxLockPeriod: "30d" }));
    const uuid = await make();
    await expect(hers.retention.pin(uuid, { until: inFuture("1d"), lock: true })).rejects.toThrow("needs a manager");
    await expect(retention.pin(uuid, { lock: true })).rejects.toThrow("needs an end");
    await expect(retention.pin(uuid, { until: inFuture("31d"), lock: true })).rejects.toThrow("may reach 30d ahead");
    await retention.pin(uuid, { until: inFuture("30d"), lock: true });
    await expect(wendy.update(uuid, { owner_uuid: wendy.uuid })).rejects.toThrow("it is locked");
  });
});
