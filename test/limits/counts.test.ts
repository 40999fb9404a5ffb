import { expect, it } from "vitest";
import { members, tokens } from "../../src/catalog/tables.js";
import { startSite } from "../catalog/retention/site.js";

/** A thousand requests would take seconds, so the rows are put there directly. */
const addRows = (site, table, count: number, rowAt: (at: number) => object) =>
  site.catalog.store.write(async (transaction) => {
    for (let at = 0; at < count; at++) await transaction.put(table, rowAt(at));
  });

it("a user has at most 1,000 live tokens, and the newest 1,000 that have ended are remembered", async () => {
  const { site, ada } = await startSite();
  const token = (name: string, at: number, ends: object) => ({
    ...{ uuid: name + at, secret_hash: name + at, user_uuid: ada.uuid, label: name, created_at: at },
    ...{ expires_at: null, revoked_at: null, ...ends },
  });
  await addRows(site, tokens, 1002, (at) => token("ended", at, at % 2 ? { expires_at: 1 } : { revoked_at: 1 }));
  await addRows(site, tokens, 998, (at) => token("live", at, {}));
  await ada.call("POST", "tokens", { json: {} });
  await expect(ada.call("POST", "tokens", { json: {} })).rejects.toThrow("1000 live tokens");
  const { items } = await ada.call("GET", "tokens");
  expect([items.length, items.find(({ label }) => label === "ended").uuid]).toEqual([2000, "ended2"]);
});

it("a user makes at most 1,000 workspaces, and is given 1,000 by each other user, and their roles can still change", async () => {
  const { site, ada } = await startSite();
  await addRows(site, members, 999, (at) => ({ workspace_uuid: `w${at}`, user_uuid: ada.uuid, role: "reader" }));
  const make = (user) => user.call("POST", "workspaces", { json: { name: "lab" } });
  const admit = ({ uuid }) => site.root.call("PUT", `workspaces/${uuid}/members/ada`, { json: { role: "reader" } });
  const last = await make(ada);
  await expect(make(ada)).rejects.toThrow("a member of 1000 workspaces");
  const given = { user_uuid: ada.uuid, role: "reader", given_by: site.root.uuid };
  await addRows(site, members, 999, (at) => ({ workspace_uuid: `g${at}`, ...given }));
  await admit(await make(site.root));
  await expect(admit(await make(site.root))).rejects.toThrow("a member of 1000 workspaces");
  expect(await admit(last)).toMatchObject({ role: "reader" });
});

it("a contains filter finds objects whatever the order of their keys", async () => {
  const { ada } = await startSite();
  await ada.create({ properties: { tags: [{ a: 1, b: 2 }, "1"] } });
  const count = async (value) => (await ada.list({ filters: [["properties.tags", "contains", value]] })).items.length;
  expect([await count([{ b: 2, a: 1 }, "1"]), await count([{ a: 1 }]), await count(1)]).toEqual([1, 0, 0]);
});

it("a part of a path has at most 2,048 characters", async () => {
  const { ada } = await startSite();
  await expect(ada.get("x".repeat(2048))).rejects.toThrow("404");
  await expect(ada.get("x".repeat(2049))).rejects.toThrow(/400.*over 2048 characters/);
});
