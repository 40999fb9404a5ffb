import { expect, it } from "vitest";
import { departures, departuresId, holds, policies, reports } from "../../../src/catalog/retention/tables.js";
import { rowKey } from "../../../src/catalog/stores/reader.js";
import { collections } from "../../../src/catalog/tables.js";
import { commandAs } from "../../support/command.js";
import { actionsOf, type Site, startSite, uuidsIn, withRetention } from "./site.js";

const DUE_SOON = { expiration_delay: "1d" };

const damage = ({ site }: Site, table: { name: string }, id: string, value = '{"uuid":"zz') =>
  site.catalog.store.backend.transact(async () => new Map([[rowKey(table, id), Buffer.from(value)]]));

it.each(['{"uuid":"zz', "null"])(
  "a run keeps a record that reads %s, and what it links to, and goes on",
  async (text) => {
    const home = await startSite();
    const { make, retention, clock, run, stateOf } = home;
    const uuids = [];
    for (let at = 0; at < 4; at++) uuids.push(await make(DUE_SOON));
    const [broken, target, beyond, other] = uuids;
    await retention.link(broken, target);
    await retention.link(target, beyond);
    await clock.advance("1d");
    await damage(home, collections, broken, text);

    const [preview, report] = [await retention.preview({ workspace: home.ada.uuid }), await run()];
    for (const { expired, failed, held, unreadable } of [preview, report]) {
      expect([...[expired, failed, held].map(uuidsIn), unreadable]).toEqual([[other], [target], [beyond], 1]);
    }
    expect([await stateOf(target), await stateOf(beyond)]).toEqual(["persisted", "persisted"]);
  },
);

it("a hold that can't be read still holds, and `expire` says so and fails", async () => {
  const home = await startSite();
  const { site, ada, make, retention, clock, stateOf } = home;
  const [pinned, other] = [await make(DUE_SOON), await make(DUE_SOON)];
  await damage(home, holds, (await retention.pin(pinned)).id);
  await clock.advance("1d");
  expect(await commandAs(site.url, ada.token).run("expire")).toMatchObject({
    status: 1,
    stdout: expect.stringContaining("1 record could not be read"),
  });
  expect([await stateOf(pinned), await stateOf(other)]).toEqual(["persisted", "trashed"]);
});

it("a collection stays while one of its old versions can't be read", async () => {
  const home = await startSite();
  const [old, current] = await home.makeVersions(2, DUE_SOON);
  await home.clock.advance("1d");
  await damage(home, collections, old);
  expect(await home.run()).toMatchObject({ failed: { items: [{ uuid: current }] }, unreadable: 1 });
  expect(await home.stateOf(current)).toBe("persisted");
});

it("the cluster's policy doesn't stand in for a workspace's own that can't be read", async () => {
  const home = await startSite(withRetention({ Categories: { default: { max_age: "1d" } } }));
  const { site, ada, make, policy, clock, stateOf } = home;
  const bob = await site.user("bob");
  await policy({ categories: { default: { max_age: "unlimited" } } });
  const [hers, his] = [await make(), await actionsOf(site, bob, bob.uuid).make()];
  await clock.advance("1d");
  await damage(home, policies, ada.uuid);
  const report = await site.root.call("POST", "retention/run", { json: {} });
  expect([uuidsIn(report.expired), report.unreadable, await stateOf(hers)]).toEqual([[his], 1, "persisted"]);
});

it("a count whose departures can't be read expires nothing, and the run goes on", async () => {
  const home = await startSite();
  const { ada, make, policy, clock, run, stateOf } = home;
  await policy({ categories: { default: { max_count: 1 } } });
  const [older, due] = [await make(), await make({ ...DUE_SOON, category: "other" })];
  await clock.advance("1d");
  await make();
  await damage(home, departures, departuresId({ owner_uuid: ada.uuid, category: "default" }));
  const report = await run();
  expect([uuidsIn(report.expired), report.unreadable, await stateOf(older)]).toEqual([[due], 1, "persisted"]);
});

it("a run stores its report although an earlier one can't be read", async () => {
  const home = await startSite();
  const due = await home.make(DUE_SOON);
  await damage(home, reports, reports.id({ workspace: home.ada.uuid, as_of: home.clock.now() }));
  await home.clock.advance("1d");
  expect(uuidsIn((await home.run()).expired)).toEqual([due]);
  const { items } = await home.ada.call("GET", "retention/reports", { query: { workspace: home.ada.uuid } });
  expect(items.map(({ expired }) => uuidsIn(expired))).toEqual([[due]]);
});
