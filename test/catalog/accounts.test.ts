import { describe, expect, it } from "vitest";
import { STORES, usePostgres } from "../support/stores.js";

const postgres = usePostgres();
const whoIs = async (visitor) => (await visitor.call("GET", "/arvados/v1/users/current")).username;

describe.each(STORES)("accounts in %s", (store) => {
  async function start() {
    const site = await postgres.startCatalog(store);
    return { site, root: site.root, ann: await site.user("ann"), bob: await site.user("bob") };
  }

  it("have names that are unique in any letter case, and are managed by administrators alone", async () => {
    const { site, root, ann } = await start();
    for (const username of ["ANN", "Root", "a b", "", ann.uuid]) {
      await expect(root.call("POST", "users", { json: { username } })).rejects.toThrow("422");
    }
    await expect(ann.call("PATCH", "users/ann", { json: { is_admin: true } })).rejects.toThrow("403");
    await expect(root.call("PATCH", "users/root", { json: { is_active: false } })).rejects.toThrow("422");
    const boss = await site.user("Boss", { is_admin: true });
    expect((await boss.call("GET", "users")).items.map(({ username }) => username)).toEqual([
      "root",
      "ann",
      "bob",
      "Boss",
    ]);
    await boss.call("PATCH", "users/Ann", { json: { is_active: false } });
    await expect(whoIs(ann)).rejects.toThrow(/401.*disabled/);
  });

  it("keep an ordinary user away from what runs the cluster", async () => {
    const { ann } = await start();
    const routes =
      "GET status,GET backup,GET state,GET passes,GET users,POST restore,POST recover,POST gc,POST pause,POST resume,POST roots,POST marks,POST turn,POST confirmations,PUT volumes/x/drain";
    for (const route of routes.split(",")) expect((await ann.send(...route.split(" "))).status, route).toBe(403);
  });

  it("have tokens that expire, can be revoked, and beget none that outlives them", async () => {
    const { site, ann, bob } = await start();
    const brief = site.as((await ann.call("POST", "tokens", { json: { user: "ANN", expires_in: "1h" } })).token);
    const child = site.as((await brief.call("POST", "tokens", { json: { expires_in: "9h" } })).token);
    await site.clock.advance(3_600_000 - 1);
    expect(await whoIs(child)).toBe("ann");
    await site.clock.advance(1);
    for (const visitor of [brief, child]) await expect(whoIs(visitor)).rejects.toThrow(/401.*expired/);

    const [, uuid, secret] = ann.token.split("/");
    await expect(whoIs(site.as(`v2/${bob.token.split("/")[1]}/${secret}`))).rejects.toThrow(/401.*not known/);
    await expect(bob.call("POST", "tokens", { json: { user: "ann" } })).rejects.toThrow("403");
    await expect(bob.call("DELETE", `tokens/${uuid}`)).rejects.toThrow("404");
    await ann.call("DELETE", `tokens/${uuid}`);
    await expect(whoIs(ann)).rejects.toThrow(/401.*revoked/);
  });

  it("store no token's secret", async () => {
    const { root, ann } = await start();
    const [, uuid, secret] = ann.token.split("/");
    const everything = (await root.send("GET", "backup")).body;
    expect([everything.includes(uuid), everything.includes(secret)]).toEqual([true, false]);
  });

  it("take a root token that is spelled as a v2 token", async () => {
    const SystemRootToken = "v2/zzzzz-gj3su-000000000000000/secret";
    expect(await whoIs((await postgres.startCatalog(store, { SystemRootToken })).as(SystemRootToken))).toBe("root");
  });

  it("may do in a workspace what their role allows", async () => {
    const { ann, bob } = await start();
    const { uuid: owner_uuid } = await ann.call("POST", "workspaces", { json: { name: "team" } });
    const member = (name: string) => `workspaces/${owner_uuid}/members/${name}`;
    const { uuid } = await ann.create({ owner_uuid });
    const status = (request) =>
      request.then(
        () => 200,
        (error) => Number.parseInt(error.message, 10),
      );
    const powers = async () => [
      await status(bob.get(uuid)),
      await status(bob.create({ owner_uuid })),
      await status(bob.trash(uuid).then(() => bob.untrash(uuid))),
      await status(bob.update(uuid, { owner_uuid: bob.uuid }).then(() => bob.update(uuid, { owner_uuid }))),
      await status(bob.call("PUT", member("ann"), { json: { role: "manager" } })),
    ];
    expect(await powers()).toEqual([404, 404, 404, 404, 404]);
    const wanted = {
      reader: [200, 403, 403, 403, 403],
      writer: [200, 200, 200, 200, 403],
      manager: [200, 200, 200, 200, 200],
    };
    for (const [role, statuses] of Object.entries(wanted)) {
      await ann.call("PUT", member("bob"), { json: { role } });
      expect(await powers(), role).toEqual(statuses);
    }
    await expect(ann.update(uuid, { owner_uuid: bob.uuid })).rejects.toThrow("404");
    await ann.call("DELETE", member("bob"));
    expect((await bob.list()).items).toEqual([]);
    await expect(ann.call("DELETE", member("ann"))).rejects.toThrow(/422.*without a manager/);
    expect((await ann.call("GET", `workspaces/${owner_uuid}/members`)).items).toMatchObject([
      { username: "ann", role: "manager" },
    ]);
  });

  it("leave an audit record of who did what and when, for the workspace's readers", async () => {
    const { site, root, ann, bob } = await start();
    const { uuid } = await ann.create({ name: "data", manifest_text: ann.manifest("foo") });
    await expect(ann.create({ name: "data" })).rejects.toThrow("422");
    await ann.trash(uuid);
    await ann.untrash(uuid);
    await site.clock.advance("1d");
    await root.trash(uuid);
    await site.clock.advance("14d");
    await site.sweep();
    const log = async (who, query = {}) => (await who.call("GET", "audit", { query })).items;
    const all = await log(ann);
    expect(all.map(({ action, actor, at }) => [action, actor, at.slice(0, 10)])).toEqual([
      ["collection.delete", root.uuid, "2030-01-16"],
      ["collection.trash", root.uuid, "2030-01-02"],
      ["collection.untrash", ann.uuid, "2030-01-01"],
      ["collection.trash", ann.uuid, "2030-01-01"],
      ["collection.create", ann.uuid, "2030-01-01"],
    ]);
    expect(all[0]).toMatchObject({ target: uuid, workspace: ann.uuid, details: { name: "data", bytes: 3 } });
    expect(await log(ann, { before: all[1].id, limit: 2 })).toEqual(all.slice(2, 4));
    expect(await log(root, { target: uuid, since: "2030-01-02", until: "2030-01-03" })).toEqual([all[1]]);
    expect([await log(bob), await log(bob, { target: uuid }), await log(ann, { action: "user" })]).toEqual([
      [],
      [],
      [],
    ]);
    expect(await log(root, { action: "user" })).toHaveLength(2);
    await expect(bob.get(uuid)).rejects.toThrow(/404: you have no collection/);
  });
});
