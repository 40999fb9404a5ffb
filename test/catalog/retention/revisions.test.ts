import { describe, expect, it } from "vitest";
import { collect } from "../../../src/base/pacing.js";
import { clientOf, makeWorkspace, startSite, uuidsIn } from "./site.js";

const REVISIONS = { never_used: "30d", unused: "180d", notice: "14d", remind_every: "3d" };

async function withImage(count = 2, changes: object = {}) {
  const at = await startSite();
  const revise = (more: object) => at.policy({ categories: { image: { revisions: { ...REVISIONS, ...more } } } });
  await revise(changes);
  const versions = await at.makeVersions(count, { category: "image", name: "desktop" });
  return {
    ...at,
    revise,
    versions,
    old: versions[0],
    current: versions[count - 1],
    /** Runs retention, and gives what it did about notices. */
    noticed: async () => (await at.run()).notices.items.map(({ action, uuid }) => [action, uuid]),
    dateOf: async (uuid: string) => (await at.stored(uuid)).expire_at,
    inbox: () => collect(at.retention.notices()),
  };
}

async function withNotice() {
  const at = await withImage();
  await at.clock.advance("30d");
  await at.run();
  return at;
}

describe("a revision", () => {
  it("that was never used gets a date, a notice ahead, and its owner is told how to keep it", async () => {
    const { old, almost, clock, noticed, dateOf, inFuture, inbox } = await withImage();
    await almost("30d");
    expect(await noticed()).toEqual([]);
    await clock.advance(1);
    expect([await noticed(), await dateOf(old)]).toEqual([[["notify", old]], inFuture("14d")]);
    expect(await inbox()).toMatchObject([
      { uuid: old, kind: "expiring", date: inFuture("14d"), message: expect.stringContaining(`keepsweep keep ${old}`) },
    ]);
  });

  it("ages from when it was made, not from when its collection was", async () => {
    const { ada, old, current, retention, almost, clock, noticed } = await withImage();
    await retention.markProduction(old);
    await clock.advance("100d");
    for (const content of ["three", "four"])
      await ada.update(current, { manifest_text: ada.manifest(content), preserve_version: true });
    const [, third, second] = (await retention.describe(current)).versions;
    await almost("30d");
    expect(await noticed()).toEqual([["notify", second.uuid]]);
    await clock.advance(1);
    expect(await noticed()).toEqual([["notify", third.uuid]]);
  });

  it("that was used, even while it was current, ages from its last use", async () => {
    const { ada, current, retention, almost, clock, noticed } = await withImage(1);
    await clock.advance("1d");
    await ada.get(current);
    await ada.update(current, { manifest_text: ada.manifest("newer") });
    const [newer, old] = (await retention.describe(current)).versions;
    expect(newer.last_used_at).toBeNull();
    await almost("180d");
    expect(await noticed()).toEqual([]);
    await clock.advance(1);
    expect(await noticed()).toEqual([["notify", old.uuid]]);
  });

  it("never expires if it is current or production, and has other limits if it is newer than production", async () => {
    const overrides = { newer_than_production: { never_used: "90d", unused: "unlimited" } };
    const { ada, versions, retention, almost, clock, noticed } = await withImage(5, overrides);
    const [older, production, newer, newerAndUsed] = versions;
    await retention.markProduction(production);
    await ada.get(newerAndUsed);
    await almost("90d");
    expect(await noticed()).toEqual([["notify", older]]);
    await clock.advance(1);
    expect(await noticed()).toEqual([["notify", newer]]);
    await clock.advance("9999d");
    const report = await retention.run({ workspace: ada.uuid });
    expect([uuidsIn(report.expired).sort(), report.notices.count]).toEqual([[older, newer].sort(), 0]);
  });

  it("is trashed alone when the date arrives, the time is recorded, and it can be restored", async () => {
    const { ada, old, current, retention, almost, clock, expire, stateOf, inFuture, inbox, noticed } =
      await withNotice();
    await almost("14d");
    expect(await expire()).toEqual([]);
    await clock.advance(1);
    expect(await expire()).toEqual([old]);
    expect((await retention.describe(current)).versions).toMatchObject([
      { state: "persisted" },
      { state: "trashed", trash_at: inFuture("0") },
    ]);
    expect(await inbox()).toMatchObject([{ kind: "trashed", message: expect.stringContaining(`untrash ${old}`) }]);

    await ada.trash(current);
    await expect(ada.untrash(old)).rejects.toThrow(`untrash ${current} first`);
    await ada.untrash(current);
    expect(await stateOf(old)).toBe("trashed");
    expect(await ada.untrash(old)).toMatchObject({
      state: "persisted",
      expire_at: null,
      spared_until: inFuture("14d"),
    });
    await almost("14d");
    expect([await noticed(), await inbox()]).toEqual([[], []]);
    await clock.advance(1);
    expect(await noticed()).toEqual([["notify", old]]);
  });

  it("that was trashed alone is deleted alone, though its collection is pinned later", async () => {
    const { site, ada, old, current, retention, clock, run, stateOf, inbox } = await withNotice();
    await clock.advance("14d");
    await run();
    await retention.pin(current);
    await clock.advance("14d");
    expect([await site.sweep(), await stateOf(current), await inbox()]).toEqual([1, "persisted", []]);
    await expect(ada.get(old)).rejects.toThrow(/was deleted at .* by rule:revisions/);
    expect((await retention.describe(current)).holds).toHaveLength(1);
  });
});

describe("a version's date", () => {
  it("is repeated every remind_every, and stays as it is", async () => {
    const { ada, old, retention, almost, clock, noticed, dateOf, inbox } = await withNotice();
    const date = await dateOf(old);
    for (let reminder = 0; reminder < 2; reminder++) {
      await retention.markRead([old]);
      await almost("3d");
      expect([await noticed(), (await inbox())[0].read_at]).toEqual([[], expect.any(String)]);
      await clock.advance(1);
      expect([await noticed(), await inbox()]).toMatchObject([
        [["remind", old]],
        [{ kind: "reminder", date, read_at: null }],
      ]);
    }
    expect((await ada.call("GET", "audit", { query: { action: "collection.notice" } })).items).toHaveLength(1);
  });

  it.each(["get", "get by hash", "keep"])("is cleared by %s, which counts as a use", async (way) => {
    const { ada, old, retention, clock, noticed, dateOf, inbox, inFuture } = await withNotice();
    const { portable_data_hash } = await ada.get(old, { select: ["portable_data_hash"] });
    await clock.advance("15d");
    await (way === "keep" ? retention.keep(old) : ada.get(way === "get" ? old : portable_data_hash));
    expect([await dateOf(old), await inbox(), await noticed()]).toEqual([null, [], []]);
    expect((await retention.describe(old)).prospect?.due_at).toBe(inFuture("194d"));
  });

  it("is not cleared by listing, browsing or a preview", async () => {
    const { site, ada, old, retention, dateOf, inFuture } = await withNotice();
    await ada.list({ include_old_versions: true, select: ["manifest_text"] });
    await ada.get(old, { select: ["name", "unsigned_manifest_text"] });
    expect(await clientOf(site.url, ada.token).listFiles(old)).toHaveLength(1);
    await retention.preview({ workspace: ada.uuid });
    await retention.downloadTicket(old, "file0");
    expect([(await retention.describe(old)).versions[1].last_used_at, await dateOf(old)]).toEqual([
      null,
      inFuture("14d"),
    ]);
  });

  it.each(["production", "pin", "policy", "no policy"])(
    "is cleared once it no longer meets the criteria: %s",
    async (cause) => {
      const { old, retention, revise, policy, clock, expire, dateOf, inbox } = await withNotice();
      if (cause === "production") await retention.markProduction(old);
      else if (cause === "pin") await retention.pin(old);
      else await (cause === "policy" ? revise({ never_used: "45d" }) : policy({}));
      await clock.advance("14d");
      expect([await expire(), await dateOf(old), await inbox()]).toEqual([[], null, []]);
    },
  );

  it.each(["7d", "30d"])("follows a notice that changes to %s, and never leaves less than that", async (notice) => {
    const { old, revise, clock, noticed, dateOf, inFuture } = await withNotice();
    await clock.advance("10d");
    await revise({ notice });
    expect([await noticed(), await dateOf(old)]).toEqual([[["notify", old]], inFuture(notice)]);
  });

  it("is told to the workspace's managers and to whoever saved the version, while they are members", async () => {
    const { site, ada, clock } = await startSite();
    const [writer, reader] = [await site.user("will"), await site.user("rita")];
    const workspace = await makeWorkspace(ada, { writer, reader });
    await ada.call("PUT", `workspaces/${workspace}/policy`, {
      json: { policy: { categories: { default: { revisions: REVISIONS } } } },
    });
    const { uuid } = await writer.create({ owner_uuid: workspace });
    await clock.advance("30d");
    await writer.update(uuid, { name: "second" });
    await ada.call("POST", "retention/run", { json: { workspace } });
    const counts = () =>
      Promise.all([ada, writer, reader].map(async (user) => (await user.call("GET", "notices")).items.length));
    expect(await counts()).toEqual([1, 1, 0]);
    await ada.call("DELETE", `workspaces/${workspace}/members/will`);
    expect(await counts()).toEqual([1, 0, 0]);
  });
});

it("a read writes nothing where no revisions policy applies, or just after another", async () => {
  const { ada, make, current, clock } = await withImage();
  const etagAfterRead = async (uuid: string) => (await ada.get(uuid)) && (await ada.get(uuid, { select: [] })).etag;
  for (const uuid of [await make(), current]) {
    const etag = await etagAfterRead(uuid);
    await clock.advance(uuid === current ? "59s" : "1d");
    expect(await etagAfterRead(uuid)).toBe(etag);
  }
});
