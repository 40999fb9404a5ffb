import { Readable } from "node:stream";
import { describe, expect, it, vi } from "vitest";
import { Wants } from "../../src/balancer/plan/wants.js";
import { collect } from "../../src/base/pacing.js";
import { formatTime } from "../../src/base/time.js";
import { scheduleJob } from "../../src/catalog/jobs.js";
import { streamRoots } from "../../src/catalog/roots.js";
import { manifests } from "../../src/catalog/tables.js";
import { trashCutoff } from "../../src/format/block/signature.js";
import { decodeRoots } from "../../src/format/wire/roots.js";
import { ManualClock } from "../support/clock.js";
import { STORES, usePostgres } from "../support/stores.js";

const postgres = usePostgres();
const TTL_MS = 100_000;
const Collections = { BlobSigningTTL: "100s", DefaultTrashLifetime: "50s", PreserveVersionIfIdle: "-1s" };
const decoded = async (bytes: Buffer) => (await collect(decodeRoots(Readable.from([bytes])))).flat();

describe.each(STORES)("with the catalog in %s", (store) => {
  async function start(settings = {}) {
    const site = await postgres.startCatalog(store, {
      Collections: { ...Collections, ...settings },
      Keepsweep: { RecoveryPeriod: "30d" },
    });
    const { root, clock } = site;
    const askRoots = (mark?) =>
      root.send("POST", "roots", { json: { cutoff_ms: trashCutoff(clock.now(), TTL_MS), mark } });
    /** A manifest whose one file is called `label`. */
    const labelled = (label: string) => ({ manifest_text: `. ${root.locator(label)} 0:1:${label}\n` });
    return {
      site,
      root,
      clock,
      askRoots,
      labelled,
      make: async (label: string, more = {}) => (await root.create({ ...labelled(label), ...more })).uuid,
      labels: async () =>
        (await decoded((await askRoots()).bytes)).map(({ manifest }) => /:(\w+)\n/.exec(manifest)[1]).sort(),
      mark: (remembered = [], accept = []) => root.call("POST", "marks", { json: { remembered, accept } }),
      stored: () => site.catalog.store.read(async (reader) => (await reader.all(manifests)).length),
    };
  }

  it("whatever can be restored is a root (invariant 2)", async () => {
    const { root, clock, make, labelled, labels } = await start();
    await make("expiring", { trash_at: formatTime(clock.now() + 1e9) });
    await make("trashed", { is_trashed: true, delete_at: formatTime(clock.now() + 1e9) });
    await make("unswept", { is_trashed: true });
    await root.update(await make("version"), { ...labelled("live"), preserve_version: true });
    await clock.advance("1d");
    await root.update(await make("overwritten"), labelled("newer"));
    expect(await labels()).toEqual(["expiring", "live", "newer", "overwritten", "trashed", "unswept", "version"]);
  });

  it("a released manifest is a root, as it was wanted, for the TTL and the margin (invariant 1)", async () => {
    const { site, root, clock, make, labelled, labels, askRoots } = await start();
    const changing = await make("overwritten");
    await make("deleted", { is_trashed: true, replication_desired: 3 });
    await clock.advance("1d");
    await root.update(changing, labelled("kept"));
    expect(await site.sweep()).toBe(1);
    await clock.advance("110s");
    await site.sweep();
    expect(await labels()).toEqual(["deleted", "kept", "overwritten"]);
    const releasedRoots = (await decoded((await askRoots()).bytes)).filter(({ released }) => released);
    expect(releasedRoots.map(({ replication }) => replication).sort()).toEqual([2, 3]);
    await clock.advance(1);
    expect(await labels()).toEqual(["kept"]);
  });

  it("a manifest stays while a record or a release names it (invariant 2)", async () => {
    const { site, root, clock, make, labels } = await start();
    const [first, second] = [await make("shared"), await make("shared")];
    await make("kept", { is_trashed: true });
    await make("kept");
    await root.trash(first);
    await clock.advance("1d");
    await site.sweep();
    await root.trash(second);
    await clock.advance("40d");
    await site.sweep();
    expect(await labels()).toEqual(["kept", "shared"]);
    expect((await root.call("GET", "audit", { query: { action: "collection.delete" } })).items).toHaveLength(3);
  });

  it("no root can want zero replicas (invariant 2)", async () => {
    const { make, askRoots } = await start();
    await expect(make("none", { replication_desired: 0 })).rejects.toThrow("422");
    await make("one", { replication_desired: 1 });
    const wantingNone = String((await askRoots()).bytes).replace('"replication":1', '"replication":0');
    await expect(decoded(Buffer.from(wantingNone))).rejects.toThrow("malformed");
    const wants = new Wants();
    expect(wants.get(wants.of(["default"], 0))).toEqual([{ storageClass: "default", copies: 1 }]);
  });

  it("roots come from one snapshot, whatever is saved while they are read (invariant 3)", async () => {
    const { site, root, make, labelled } = await start();
    const numbered = (at: number) => `zzzzz-4zz18-${String(at).padStart(15, "0")}`;
    await Promise.all(Array.from({ length: 270 }, (_, at) => root.create({ uuid: numbered(at + 1) })));
    const last = await make("moved", { uuid: numbered(999) });
    const stream = streamRoots(site.catalog, Number.MAX_SAFE_INTEGER, undefined);
    const first = (await stream.next()).value;
    await make("moved", { uuid: numbered(0) });
    await root.update(last, labelled("other"));
    const roots = [first, ...(await collect(stream))].flat();
    expect([first.length < 270, roots.length, roots.at(-1).manifest.includes("moved")]).toEqual([true, 271, true]);
  });

  it("a stream of roots that is short or lacks a manifest is an error, never a short list (invariant 3)", async () => {
    const { site, make, askRoots } = await start();
    await make("a");
    const { bytes } = await askRoots();
    for (let length = 0; length < bytes.length; length++)
      await expect(decoded(bytes.subarray(0, length))).rejects.toThrow("damaged");
    await site.catalog.store.write(async (transaction) =>
      transaction.delete(manifests, (await transaction.first(manifests)).id),
    );
    await expect(decoded((await askRoots()).bytes)).rejects.toThrow("has lost its manifest");
  });

  it("marks tell this catalog from any other, until a person accepts it (invariant 8)", async () => {
    const { root, mark, askRoots } = await start();
    const own = await mark();
    const strange = [
      { ...own, nonce: "other" },
      { sequence: 70, nonce: own.nonce },
    ];
    expect(await root.call("POST", "marks/unknown", { json: { remembered: [own, ...strange] } })).toEqual(strange);
    expect([(await askRoots(own)).status, (await askRoots(strange[0])).status]).toEqual([200, 409]);
    await expect(mark(strange)).rejects.toThrow("409");
    expect((await mark(strange, ["unknown_catalog"])).sequence).toBe(71);
  });

  it("one balancer has the turn until it gives it back or falls silent", async () => {
    const { root, clock } = await start();
    const take = async (holder: string, for_ms = 1000) =>
      (await root.call("POST", "turn", { json: { holder, for_ms } })).granted;
    expect([await take("a"), await take("b"), await take("b", 0), await take("a")]).toEqual([true, false, false, true]);
    await clock.advance(1000);
    expect([await take("b"), await take("b", 0), await take("a")]).toEqual([true, true, true]);
  });

  it("the sweep removes what is due, however much, and forgets a manifest once nothing can need it", async () => {
    const { site, root, clock, make, labelled, stored } = await start();
    await Promise.all(Array.from({ length: 120 }, () => make("shared", { is_trashed: true })));
    await make("alone", { is_trashed: true });
    await root.update(await make("overwritten"), labelled("shared"));
    await clock.advance(50_000 - 1);
    expect(await site.sweep()).toBe(0);
    await clock.advance(1);
    expect([await site.sweep(), await site.sweep(), await stored()]).toEqual([121, 0, 3]);
    const storedAfter = (wait: string) => clock.advance(wait).then(site.sweep).then(stored);
    expect([await storedAfter("15d"), await storedAfter("1d"), await storedAfter("15d")]).toEqual([3, 2, 1]);
    expect((await root.list({ select: ["manifest_text"] })).items).toMatchObject([labelled("shared")]);
  });

  it("the sweep runs by itself", async () => {
    const { root, clock, make } = await start({ TrashSweepInterval: "60s" });
    await make("a", { is_trashed: true });
    const deletions = () =>
      clock.advance("60s").then(() => root.call("GET", "audit", { query: { action: "collection.delete" } }));
    await expect.poll(deletions, { timeout: 60_000 }).toMatchObject({ items: [{ actor: root.uuid }] });
  });

  it("a job that is restarted hourly still runs every three hours", async () => {
    const { site } = await start();
    const [clock, runs] = [new ManualClock(0), []];
    for (let hour = 0; hour < 8; hour++) {
      const job = scheduleJob({ ...site.catalog, clock }, "chore", 3 * 3_600_000, async () => runs.push(hour));
      await expect.poll(() => clock.sleeping, { timeout: 60_000, interval: 5 }).toBe(1);
      await job.stop();
      await clock.advance("1h");
    }
    expect(runs).toEqual([0, 3, 6]);
  });

  it("nothing is deleted during a pause, which survives a restart", async () => {
    const { site, root, clock, make } = await start();
    await make("a", { is_trashed: true });
    await root.call("POST", "pause");
    await clock.advance("1h");
    await site.restart();
    expect(await site.sweep()).toBe(0);
    await root.call("POST", "resume");
    expect(await site.sweep()).toBe(1);
  });

  it("nothing is deleted after the clock jumps, until a person accepts that (invariant 9)", async () => {
    const { site, root, clock, make, mark } = await start();
    const uuid = await make("a", { is_trashed: true });
    clock.jump("365d");
    expect(await site.sweep()).toBe(0);
    await site.restart();
    await expect(mark()).rejects.toThrow(/409.*clock jumped/);
    expect([await site.sweep(), (await root.call("GET", "state")).clock_jump_ms]).toEqual([0, 365 * 86_400_000]);
    await mark([], ["clock_jump"]);
    expect(await site.sweep()).toBe(1);
    await expect(root.get(uuid)).rejects.toThrow(/404.*was deleted/);
  });

  it("a jump is not forgotten because the store was down when it was noticed", async () => {
    const { site, clock, make } = await start();
    await make("a", { is_trashed: true });
    clock.jump("365d");
    const outage = vi.spyOn(site.catalog.store.backend, "transact").mockRejectedValue(new Error("down"));
    await expect(site.sweep()).rejects.toThrow("down");
    outage.mockRestore();
    expect(await site.sweep()).toBe(0);
  });
});
