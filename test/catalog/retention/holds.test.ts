import { describe, expect, it, vi } from "vitest";
import { withLease } from "../../../src/client/api/lease.js";
import { actionsOf, makeWorkspace, startSite, uuidsIn } from "./site.js";

const DUE_SOON = { expiration_delay: "1d" };

describe("a pin", () => {
  it("keeps a collection until it is unpinned, and says who and why", async () => {
    const { ada, make, retention, clock, run, expire } = await startSite();
    const uuid = await make(DUE_SOON);
    await retention.pin(uuid, { reason: "cited" });
    await clock.advance("1000d");
    expect((await run()).held.items).toMatchObject([{ uuid, holds: [{ placed_by: "ada", reason: "cited" }] }]);
    await expect(ada.trash(uuid)).rejects.toThrow(`422: ${uuid} is held by a pin by ada: "cited"`);
    await retention.unpin(uuid);
    await expect(retention.unpin(uuid)).rejects.toThrow("is not pinned");
    expect(await expire()).toEqual([uuid]);
  });

  it("ends at its date", async () => {
    const { make, retention, almost, clock, expire, inFuture } = await startSite();
    const uuid = await make(DUE_SOON);
    await expect(retention.pin(uuid, { until: inFuture("0") })).rejects.toThrow("until is in the past");
    await retention.pin(uuid, { until: inFuture("5d") });
    await almost("5d");
    expect(await expire()).toEqual([]);
    await clock.advance(1);
    expect(await expire()).toEqual([uuid]);
  });

  it("on a version keeps that and its collection but no other, and on a collection keeps every version", async () => {
    const { ada, makeVersions, policy, retention, clock, expire } = await startSite();
    await policy({ categories: { default: { noncurrent_age: "1d", max_age: "1d" } } });
    const [pinned, sibling, current] = await makeVersions(3);
    await retention.pin(pinned);
    await retention.pin((await makeVersions(3))[2]);
    await clock.advance("1d");
    expect(await expire()).toEqual([sibling]);
    await expect(ada.trash(current)).rejects.toThrow(`a pin by ada on version ${pinned}`);
  });
});

describe.each(["pin", "link", "bundle"])("a %s", (kind) => {
  async function hold({ retention, bundles, make }, uuid: string, workspace?: string) {
    if (kind === "pin") return retention.pin(uuid);
    if (kind === "link") return retention.link(await make({ name: "holder" }), uuid);
    return bundles.add((await bundles.create({ name: "holder", workspace })).uuid, "item", uuid);
  }

  it("clears a future trash_at, and no way of setting one gets past it", async () => {
    const at = await startSite();
    const [old, uuid] = await at.makeVersions(2, { trash_at: at.inFuture("1d") });
    await hold(at, uuid);
    expect([await at.stateOf(uuid), await at.stateOf(old)]).toEqual(["persisted", "persisted"]);
    const refusal = kind === "pin" ? "is held by a pin by ada" : /is held by .*"holder"/;
    await expect(at.ada.trash(uuid)).rejects.toThrow(refusal);
    await expect(at.ada.call("POST", `/arvados/v1/collections/${uuid}/trash`)).rejects.toThrow(refusal);
    for (const change of [{ is_trashed: true }, { trash_at: at.inFuture("9d") }, { trash_at: "2001-01-01" }]) {
      await expect(at.ada.update(uuid, change)).rejects.toThrow(refusal);
    }
    await at.ada.update(uuid, { name: "other changes are free" });
  });

  it("makes the next update keep the held content as a version, however soon it comes", async () => {
    const at = await startSite();
    const uuid = await at.make();
    await hold(at, uuid);
    expect((await at.ada.update(uuid, { manifest_text: at.ada.manifest("newer") })).version).toBe(2);
  });

  it("needs write access to a target that is not in the trash", async () => {
    const at = await startSite();
    const reader = await at.site.user("rita");
    const uuid = await at.make({ owner_uuid: await makeWorkspace(at.ada, { reader }) });
    await expect(hold(actionsOf(at.site, reader, reader.uuid), uuid)).rejects.toThrow("this needs a writer");
    await at.ada.trash(uuid);
    await expect(hold(at, uuid)).rejects.toThrow("`keepsweep untrash` brings it back");
  });
});

describe("a link", () => {
  it("keeps its target, transitively, until the source is due, and then all go in one run, sources first", async () => {
    const { ada, make, retention, almost, clock, expire } = await startSite();
    const [last, middle, first] = [await make(DUE_SOON), await make(DUE_SOON), await make({ expiration_delay: "5d" })];
    await retention.link(first, middle);
    await retention.link(middle, last);
    await almost("5d");
    expect(await expire()).toEqual([]);
    await clock.advance(1);
    expect(await expire()).toEqual([first, middle, last]);
    await expect(retention.link(await make(), ada.uuid)).rejects.toThrow("is not a collection's UUID");
  });

  it("holds while its due source is itself held, and a cycle of due collections goes together", async () => {
    const { make, retention, clock, expire } = await startSite();
    const cycle = [];
    for (let count = 0; count < 30; count++) cycle.push(await make(DUE_SOON));
    for (const [at, uuid] of cycle.entries()) await retention.link(uuid, cycle[(at + 1) % cycle.length]);
    await retention.pin(cycle[7]);
    await clock.advance("1d");
    expect(await expire()).toEqual([]);
    await retention.unpin(cycle[7]);
    expect((await expire()).sort()).toEqual(cycle.sort());
  });

  it("ends when it is removed, and when its source is trashed", async () => {
    const { ada, make, retention, clock, expire } = await startSite();
    const [source, unlinked, orphaned] = [await make(), await make(DUE_SOON), await make(DUE_SOON)];
    for (const target of [unlinked, orphaned]) await retention.link(source, target);
    await expect(retention.link(source, source)).rejects.toThrow("can't keep itself");
    await clock.advance("1d");
    await retention.unlink(source, unlinked);
    expect(await expire()).toEqual([unlinked]);
    await ada.trash(source);
    expect(await expire()).toEqual([orphaned]);
  });

  it("holds again when its source is restored, which brings back the targets that still exist", async () => {
    const { site, ada, make, policy, retention, clock, expire, stateOf } = await startSite();
    await policy({ categories: { brief: { noncurrent_age: "1h" } } });
    const [source, near, far] = [await make(DUE_SOON), await make(DUE_SOON), await make(DUE_SOON)];
    const deleted = await make({ ...DUE_SOON, category: "brief" });
    for (const [from, to] of [
      [source, near],
      [near, far],
      [far, source],
      [source, deleted],
    ])
      await retention.link(from, to);
    await clock.advance("1d");
    expect(await expire()).toHaveLength(4);
    await clock.advance("1h");
    await ada.untrash(source);
    expect([await stateOf(near), await stateOf(far)]).toEqual(["persisted", "persisted"]);
    expect(await site.sweep()).toBe(1);
  });
});

describe("a lease", () => {
  it("makes runs skip a collection and what it links to until it times out, and can be renewed", async () => {
    const { make, retention, almost, clock, run, expire } = await startSite();
    const [uuid, target] = [await make(DUE_SOON), await make(DUE_SOON)];
    await retention.link(uuid, target);
    await clock.advance("1d");
    const { id } = await retention.lease(uuid, { duration: "1h" });
    await almost("1h");
    await retention.renew(id, { duration: "2h" });
    await almost("2h");
    const report = await run();
    expect([report.expired, report.skipped, report.held].map(uuidsIn)).toEqual([[], [uuid], [target]]);
    await clock.advance(1);
    await expect(retention.renew(id)).rejects.toThrow("it may have ended");
    expect(await expire()).toEqual([uuid, target]);
  });

  it("lets a person trash the collection, but keeps its record from being erased, and no other", async () => {
    const { site, ada, make, makeVersions, retention, clock } = await startSite({
      Collections: { DefaultTrashLifetime: 0 },
    });
    const [, uuid] = await makeVersions(2);
    const { id } = await retention.lease(uuid);
    await ada.trash(uuid);
    await clock.advance(1);
    await ada.trash(await make());
    expect(await site.sweep()).toBe(1);
    await retention.release(id);
    expect(await site.sweep()).toBe(2);
  });

  it("keeps the version that is being read from being purged, though it is superseded meanwhile", async () => {
    const { ada, make, policy, retention, clock, run, expire } = await startSite();
    await policy({ categories: { default: { noncurrent_age: "1s" } } });
    const uuid = await make();
    const { id } = await retention.lease(uuid);
    await ada.update(uuid, { manifest_text: ada.manifest("newer"), preserve_version: true });
    await clock.advance("1m");
    const [old] = uuidsIn((await run()).skipped);
    await retention.release(id);
    expect(await expire()).toEqual([old]);
  });

  it("is short for a reader, bounded for all, and ended only by its holder or a manager", async () => {
    const { site, ada, make, retention, clock } = await startSite();
    const [reader, writer] = [await site.user("rita"), await site.user("will")];
    const workspace = await makeWorkspace(ada, { reader, writer });
    const uuid = await make({ owner_uuid: workspace });
    const [asReader, asWriter] = [reader, writer].map((user) => actionsOf(site, user, workspace).retention);
    await expect(asReader.lease(uuid, { duration: "15m1ms" })).rejects.toThrow("this needs a writer");
    await expect(asWriter.lease(uuid, { duration: "7d1ms" })).rejects.toThrow("at most 7d");
    const { id } = await asReader.lease(uuid, { duration: "15m" });
    await expect(asWriter.renew(id)).rejects.toThrow("only a lease of your own");
    await expect(asWriter.release(id)).rejects.toThrow("this needs a manager");
    await retention.release(id);
    const longest = await asWriter.lease(uuid, { duration: "7d" });
    await clock.advance("1d");
    expect((await asWriter.renew(longest.id, { duration: "7d" })).until).toBe(longest.until);
  });

  it("is renewed by the client for as long as it reads, and released when the read fails", async () => {
    const { make, retention, clock, inFuture } = await startSite();
    const uuid = await make();
    const holds = async () => (await retention.describe(uuid)).holds;
    let sleeps = 0;
    function sleep(ms: number, signal?: AbortSignal) {
      sleeps++;
      return clock.sleep(ms, signal);
    }
    async function read() {
      for (let step = 0; step < 4; step++) {
        await clock.advance("5m");
        await vi.waitFor(
          async () => expect([await holds(), sleeps]).toMatchObject([[{ until: inFuture("15m") }], step + 2]),
          60_000,
        );
      }
      throw new Error("the disk is full");
    }
    await expect(withLease(retention, uuid, read, { ...clock, sleep })).rejects.toThrow("the disk is full");
    expect(await holds()).toEqual([]);
  });
});
