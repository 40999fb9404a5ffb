import { rmSync } from "node:fs";
import { afterEach, beforeEach, expect, it } from "vitest";
import { formatTime } from "../../../src/base/time.js";
import { DAY, HOUR, nameOf, startSite } from "./site.js";

let site: Awaited<ReturnType<typeof startSite>>;
beforeEach(async () => {
  site = await startSite();
});
afterEach(() => site.stop());

const kinds = ({ chains }) => chains.map((chain) => chain.map(({ kind }) => kind).join(" ← "));
const inHours = (hours: number, extraMs = 0) => formatTime(site.clock.now() + hours * HOUR + extraMs);

it("follows a block from its write to its deletion, and then says who let it go", async () => {
  const { root } = site;
  const block = nameOf("foo");
  const manifest_text = await site.manifest(root, ["foo"]);
  expect(await site.why(block)).toMatchObject({
    state: "unreferenced",
    size: 3,
    earliest: inHours(17),
    latest: inHours(22, 2000),
  });
  const { uuid } = await root.create({ name: "notes", manifest_text });
  await site.tick("12h");
  const kept = await site.why(block);
  expect(kept).toMatchObject({ state: "persisted", earliest: null, latest: null });
  expect([kinds(kept), kept.replicas.map(({ state }) => state)]).toEqual([["collection"], ["live", "live"]]);

  await root.trash(uuid);
  expect(await site.why(block)).toMatchObject({ state: "persisted", earliest: inHours(22), latest: inHours(29, 2000) });
  await site.tick("5h");
  const released = await site.why(block);
  expect([released.state, kinds(released), released.chains[0][0].until]).toEqual([
    "unreferenced",
    ["released"],
    inHours(11),
  ]);
  await site.tick("12h");
  expect(await site.why(block)).toMatchObject({ state: "trashed", earliest: inHours(6), latest: inHours(8) });
  await site.tick("6h");
  const gone = await site.why(`${block}+3`);
  expect(gone).toMatchObject({ state: "deleted", replicas: [], summary: expect.stringContaining("by the sweep") });
  expect(gone.timeline[0].text).toBe('Released: "notes" was deleted by root');
  expect(await site.why(uuid)).toMatchObject({
    state: "deleted",
    summary: expect.stringMatching(/"notes" was deleted at .* by root/),
  });
});

it("draws the chain from a block through an old version to a bundle, and through links to a pin", async () => {
  const { root, client } = site;
  const uuid = await site.store(root, ["old"], { name: "image" });
  await root.update(uuid, { manifest_text: await site.manifest(root, ["new"]), preserve_version: true });
  const bundle = await client.bundles.create({ name: "release" });
  await client.bundles.add(bundle.uuid, "image", uuid);
  const report = await site.store(root, ["report"], { name: "report" });
  await client.retention.link(report, uuid);
  await client.retention.pin(report, { reason: "audit" });
  await site.tick("12h");
  expect(kinds(await site.why(nameOf("old"))).sort()).toEqual([
    "version ← collection ← bundle",
    "version ← collection ← link ← pin",
  ]);
});

it("dates a collection by its rule, by the end of its pin, and by the source of its link", async () => {
  const { root, client } = site;
  const expiring = (days: number) => site.store(root, [`${days} days`], { expiration_delay: `${days}d` });
  const [plain, pinned, linked, source] = [await expiring(1), await expiring(2), await expiring(3), await expiring(20)];
  await client.retention.pin(pinned, { reason: "audit", until: inHours(240) });
  await client.retention.link(source, linked);
  const earliest = async (uuid: string) =>
    (Date.parse((await site.why(uuid)).earliest) - site.clock.now() - 22 * HOUR) / DAY;
  expect([await earliest(plain), await earliest(pinned), await earliest(linked)]).toEqual([1, 10, 20]);
  await client.retention.link(linked, source);
  expect(await earliest(linked)).toBe(20);
  await client.retention.pin(source, { reason: "for good" });
  expect((await site.why(linked)).earliest).toBeNull();
});

it("promises no latest time while collection is paused", async () => {
  await site.manifest(site.root, ["foo"]);
  await site.root.call("POST", "pause");
  expect(await site.why(nameOf("foo"))).toMatchObject({
    earliest: inHours(17),
    latest: null,
    caveats: [expect.stringContaining("paused")],
  });
});

it("tells a lost block from one that may be on a keepstore that is down, and from one never seen", async () => {
  await site.store(site.root, ["foo"]);
  for (const at of [0, 1]) rmSync(site.pathOf(at, nameOf("foo")));
  expect([(await site.why(nameOf("foo"))).state, (await site.why(nameOf("bar"))).state]).toEqual(["lost", "absent"]);
  await site.stopKeepstore(1);
  expect(await site.why(nameOf("foo"))).toMatchObject({
    state: "unknown",
    caveats: [expect.stringContaining(site.keepstoreUrls[1])],
  });
});

it("takes a portable data hash for its collection, and refuses what is neither block nor collection", async () => {
  const uuid = await site.store(site.root, ["foo"]);
  expect(await site.why((await site.root.get(uuid)).portable_data_hash)).toMatchObject({
    kind: "collection",
    id: uuid,
  });
  await expect(site.why("photos")).rejects.toThrow(/422: "photos" is neither a block nor a collection/);
});

it("tells a user nothing about collections that they can't read", async () => {
  const [analyst, archivist] = [await site.user("analyst"), await site.user("archivist")];
  const secret = await site.store(archivist, ["shared", "private"], {
    name: "secret-name",
    category: "secret-category",
    trash_at: "2041-02-03",
  });
  const own = await site.store(analyst, ["shared", "own"]);

  const refusal = (id: string) => site.why(id, analyst).catch((error) => error.message.replace(id, "ID"));
  expect(await refusal(nameOf("private"))).toBe(await refusal(nameOf("never written")));
  expect(await refusal(secret)).toBe(await refusal("zzzzz-4zz18-000000000000000"));
  await expect(site.frees([own, secret], analyst)).rejects.toThrow(/^404/);
  await expect(site.forecast({ workspace: archivist.uuid }, analyst)).rejects.toThrow(/^404/);

  await analyst.trash(own);
  const answers = {
    why: await site.why(nameOf("shared"), analyst),
    frees: await site.frees([own], analyst),
    forecast: await site.forecast({ days: 3660 }, analyst),
    usage: await analyst.call("GET", "usage"),
  };
  expect(JSON.stringify(answers)).not.toMatch(new RegExp(`secret|2041|archivist|${secret}|${archivist.uuid}`));
  expect([answers.why.earliest, kinds(answers.why)]).toEqual([null, ["collection", "hidden", "write"]]);
  expect([answers.frees.freed_bytes, answers.forecast.days.at(-1).total_freed_bytes]).toEqual([6, 6]);
});
