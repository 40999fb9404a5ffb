import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, expect, it } from "vitest";
import { commandAs } from "../../support/command.js";
import { tempFolder } from "../../support/config.js";
import { clientOf } from "../retention/site.js";
import { DAY, nameOf, startSite } from "./site.js";

let site: Awaited<ReturnType<typeof startSite>>;
beforeAll(async () => {
  site = await startSite({ DefaultReplication: 1 }, 1);
});
afterAll(() => site.stop());

const store = (contents: string[], attributes = {}, visitor = site.root) =>
  site.store(visitor, contents, attributes, { copies: 1 });

it("a manifest that was let go protects nothing, though the TTL grows again", async () => {
  async function restartWith(BlobSigningTTL: string) {
    site.reconfigure({ Collections: { BlobSigningTTL } });
    await site.restartCatalog();
    await site.restartKeepstore(0);
    await site.restartBalancer();
  }
  const uuid = await store(["let go"]);
  await site.root.trash(uuid);
  for (const wait of ["6h", "12h", "8h"]) await site.tick(wait);
  await restartWith("100d");
  expect(await site.why(nameOf("let go"))).toMatchObject({ state: "deleted", chains: [] });
  const { chains, earliest } = await site.why(uuid);
  expect([chains, Date.parse(earliest) < site.clock.now()]).toEqual([[], true]);
  expect((await site.forecast()).stored_bytes.released).toBe(0);
  await restartWith("10h");
});

it("why and forecast agree on garbage that is dated in the future, and warn", async () => {
  const { clock } = site;
  clock.jump(400 * DAY);
  await site.send(0, "POST", "/?hash=md5", { body: "postdated" });
  clock.jump(-400 * DAY);
  const { warnings } = await site.gc();
  const [why, { days, caveats }] = [await site.why(nameOf("postdated")), await site.forecast({ days: 500 })];
  expect(days.filter(({ freed_bytes }) => freed_bytes > 0)).toMatchObject([
    { date: why.latest.slice(0, 10), freed_bytes: 9 },
  ]);
  for (const told of [warnings, why.caveats, caveats])
    expect(told.join()).toContain("dated in the future, up to 2031-02-");
});

it("why names the files of a collection that have lost a block, and claims no loss while a keepstore is down", async () => {
  const uuid = await store(["sound", "gone", "whole"]);
  expect(await site.why(uuid)).toMatchObject({ lost_block_count: 0, damaged_files: [] });
  rmSync(site.pathOf(0, nameOf("gone")));
  expect(await commandAs(site.url, site.root.token).ok("why", uuid)).toMatch(
    /It has lost 1 block, so 1 file can't be read.*\n\nFiles with lost blocks:\n {2}file1\n\n/,
  );
  await site.stopKeepstore(0);
  const { damaged_files, caveats } = await site.why(uuid);
  await site.restartKeepstore(0);
  expect([damaged_files, caveats[0]]).toEqual([[], "Some of its blocks are on no volume that answers."]);
});

it("put --update changes nothing unless the content changed, which starts max_age anew, also in another's home", async () => {
  const ann = await site.user("ann");
  const [hers, path] = [clientOf(site.url, ann.token), join(tempFolder(), "f")];
  await hers.retention.setPolicy(ann.uuid, {
    categories: { default: { max_age: "30d", revisions: { never_used: "1y" } } },
  });
  writeFileSync(path, "first");
  const { uuid } = (await hers.put([path])).collection;
  const saved = async () => {
    const { modified_at, version, owner_uuid } = await ann.get(uuid, {
      select: ["modified_at", "version", "owner_uuid"],
    });
    return { modified_at, version, owner_uuid, due_at: (await hers.retention.describe(uuid)).expiry.due_at };
  };
  const before = await saved();
  await site.clock.advance("29d");
  await hers.put([path], { update: uuid });
  expect(await saved()).toEqual(before);
  writeFileSync(path, "second");
  await clientOf(site.url, site.root.token).put([path], { update: uuid });
  await site.clock.advance("1d");
  expect((await hers.retention.run({ workspace: ann.uuid })).expired.count).toBe(0);
  expect((await hers.retention.describe(uuid)).versions.map(({ last_used_at }) => last_used_at)).toEqual([null, null]);
  const after = await saved();
  expect([after.version, after.owner_uuid, Date.parse(after.due_at) - site.clock.now()]).toEqual([
    2,
    ann.uuid,
    29 * DAY,
  ]);
});

it("a recovered export keeps its age and its delay, and pushes out no newer one", async () => {
  const bob = await site.user("bob");
  const { retention } = clientOf(site.url, bob.token);
  await retention.setPolicy(bob.uuid, { default_expiration_delay: "90d", categories: { export: { max_count: 1 } } });
  const old = await bob.trash(await store(["old export"], { category: "export", expiration_delay: "0" }, bob));
  await site.clock.advance("6h");
  await site.sweep();
  await store(["new export"], { category: "export" }, bob);
  await site.clock.advance("1h");
  const { uuid } = await site.root.call("POST", "recover", { json: { uuid: old.uuid } });
  expect(await bob.get(uuid)).toMatchObject({ created_at: old.created_at, expire_at: null });
  expect((await retention.run({ workspace: bob.uuid })).expired.count).toBe(0);
});
