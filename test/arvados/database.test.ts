import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import pg from "pg";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { scanCollections } from "../../src/balancer/arvados/collections-table.js";
import { startBalancer } from "../../src/balancer/daemon.js";
import { PostgresPool } from "../../src/service/storage/postgres.js";
import { startPostgres, type TestPostgres } from "../support/postgres.js";
import { DAY_MS, locatorOf, manifestOf, startSite } from "./site.js";

let postgres: TestPostgres;
beforeAll(async () => {
  postgres = await startPostgres();
}, 120_000);
afterAll(() => postgres.stop());

/** A site with one collection that is in order, and one block of garbage. */
async function siteWithGarbage(options = {}) {
  const site = await startSite(postgres, options);
  onTestFinished(() => site.stop());
  site.place("kept", [0, 1]);
  site.place("garbage", [0]);
  const uuid = await site.addCollection(manifestOf("kept"));
  await site.startKeepstores();
  return { ...site, uuid };
}

const locksHeld = async (site) =>
  (
    await site.sql(`SELECT objid::int FROM pg_locks WHERE locktype = 'advisory'
      AND database = (SELECT oid FROM pg_database WHERE datname = current_database()) ORDER BY 1`)
  ).map(({ objid }) => objid);

async function connect({ connection: { host, port, user, dbname } }) {
  const client = new pg.Client({ host, port, user, database: dbname });
  await client.connect();
  onTestFinished(() => client.end());
  return client;
}

describe("a pass over an Arvados database", () => {
  it("trashes old garbage, and keeps what any row names", async () => {
    const site = await siteWithGarbage();
    const rows = {
      trashed: { is_trashed: true, delete_at: "2020-01-01" },
      "wanted 0 times": { replication_desired: 0 },
      "without classes": { storage_classes_desired: null },
      "with no classes": { storage_classes_desired: "[]" },
      "never modified": { modified_at: null },
    };
    for (const [data, columns] of Object.entries(rows)) {
      site.place(data, [0, 1]);
      await site.addCollection(manifestOf(data), columns);
    }
    site.place("lax", [0, 1]);
    await site.addCollection(`. ${locatorOf("lax").split("+")[0].toUpperCase()} 0:99:é\n`);
    await site.addCollection("");
    site.place("new", [0], 1);

    expect(await site.pass()).toMatchObject({ outcome: "done", warnings: [], sent: { trash: 1, pull: 0 } });
    expect(site.holders("garbage")).toEqual([]);
    expect(site.holders("new")).toEqual([0]);
    for (const data of ["kept", "lax", ...Object.keys(rows)]) expect(site.holders(data), data).toEqual([0, 1]);
  });

  it("takes the TTL and the default replication from discovery", async () => {
    const site = await siteWithGarbage();
    Object.assign(site.api.discovery, { blobSignatureTtl: (40 * DAY_MS) / 1000, defaultCollectionReplication: 1 });
    const { statistics, sent } = await site.pass();
    expect(sent.trash).toBe(0);
    expect(statistics).toMatchObject({ transient: { blocks: 1 }, desired: { replicas: 1 } });
  });

  it("reads every page of keep_services, skips proxies and pulls nothing to a read-only service", async () => {
    const site = await siteWithGarbage({ keepstores: 3 });
    const [first] = site.api.services;
    site.api.services.unshift({ ...first, uuid: "zzzzz-bi6l4-proxyproxyproxy", service_type: "proxy" });
    site.api.services[3].read_only = true;
    site.place("short", [0]);
    await site.addCollection(manifestOf("short"), { replication_desired: 3 });
    const { mounts } = await site.pass();
    expect(mounts.map(({ keepstores }) => keepstores)).toEqual(site.keepstoreUrls.map((url) => [url]));
    expect(site.holders("short")).toEqual([0, 1]);
  });

  it("writes the four confirmed columns, once, and nothing for a manifest that changed meanwhile", async () => {
    const site = await siteWithGarbage();
    const changed = await site.addCollection(manifestOf("kept"));
    await site.addCollection(manifestOf("lost"));
    site.api.afterScan = () => site.sql("UPDATE collections SET portable_data_hash = 'x+1' WHERE uuid = $1", [changed]);
    const rows = () => site.sql("SELECT * FROM collections ORDER BY uuid");
    const before = await rows();
    expect((await site.pass()).sent.confirmed).toBe(2);
    const dated = { replication_confirmed_at: expect.any(Date), storage_classes_confirmed_at: expect.any(Date) };
    expect(await rows()).toEqual([
      { ...before[0], ...dated, replication_confirmed: 2, storage_classes_confirmed: ["default"] },
      { ...before[1], portable_data_hash: "x+1" },
      { ...before[2], ...dated, replication_confirmed: 0, storage_classes_confirmed: [] },
    ]);
    await site.sql("DELETE FROM collections WHERE uuid = $1", [changed]);
    expect((await site.pass()).sent.confirmed).toBe(0);
  });

  it("doesn't wait for a row that the API server has locked", async () => {
    const site = await siteWithGarbage();
    await (await connect(site)).query("BEGIN; SELECT 1 FROM collections FOR UPDATE");
    expect(await site.pass()).toMatchObject({ outcome: "done", sent: { trash: 1, confirmed: 0 } });
  });

  it("writes the lost-block report in keep-balance's form", async () => {
    const site = await siteWithGarbage({ settings: { Collections: { BlobMissingReport: "lost.txt" } } });
    const manifests = [manifestOf("lost"), manifestOf("kept", "lost")];
    for (const manifest of manifests) await site.addCollection(manifest);
    await site.pass();
    const line = [locatorOf("lost").slice(0, 32), ...manifests.map(locatorOf).sort()].join(" ");
    expect(readFileSync(join(site.folder, "lost.txt"), "utf8")).toBe(`${line}\n`);
  });

  it("brings back a trashed block that a collection names again", async () => {
    const site = await siteWithGarbage();
    await site.pass();
    await site.addCollection(manifestOf("garbage"), { replication_desired: 1 });
    expect((await site.pass()).sent.untrashed).toBe(1);
    expect(site.holders("garbage")).toContain(0);
  });

  it("fences our keepstores with a mark above the one that they remember", async () => {
    const site = await siteWithGarbage();
    const { saved } = site.keepstores[1].keepstore;
    await saved.update({ mark: { sequence: 41, nonce: "earlier" } });
    expect(await site.pass()).toMatchObject({ warnings: [], sent: { trash: 1 } });
    expect(site.keepstores.map(({ keepstore }) => keepstore.saved.value.mark.sequence)).toEqual([42, 42]);
  });

  it("keeps its last report in a file, and refuses a newer format", async () => {
    const site = await siteWithGarbage();
    const path = join(site.folder, "keepsweep-data/balancer/last-pass.json");
    const report = await site.pass();
    expect(JSON.parse(readFileSync(path, "utf8"))).toEqual({ format: 1, report });
    writeFileSync(path, '{"format": 2}');
    expect((await site.pass()).error).toMatch(/has format 2.*upgrade Keepsweep/);
  });
});

describe("nothing is trashed", () => {
  it.each([
    ["an empty table", (site) => site.sql("DELETE FROM collections"), /has no collections/],
    ["a manifest that can't be read", (site) => site.addCollection("not a manifest\n"), /can't be read/],
    [
      "a manifest that is null",
      (site) => site.addCollection(". x", { manifest_text: null }),
      /its hash says otherwise/,
    ],
    ["classes that are no list", (site) => site.addCollection("", { storage_classes_desired: "7" }), /list of names/],
    ["another cluster's database", (site) => site.sql("UPDATE collections SET uuid = 'other-4zz18-0'"), /belongs to/],
    ["another cluster's API", (site) => Object.assign(site.api.discovery, { uuidPrefix: "other" }), /not zzzzz/],
    ["a database with fewer rows than the API", (site) => Object.assign(site.api, { collections: 2 }), /an old copy/],
    [
      "a scan that gives fewer rows than the count",
      (site) =>
        site.sql(`ALTER TABLE collections RENAME TO stored; CREATE VIEW collections AS SELECT stored.* FROM stored,
          generate_series(1, CASE WHEN current_query() LIKE 'COPY%' THEN 1 ELSE 2 END)`),
      /1 collections were read, and the database counts 2/,
    ],
  ])("with %s", async (_, spoil, reason) => {
    const site = await siteWithGarbage();
    await spoil(site);
    const { error, holds } = await site.pass({ accept: ["no_collections", "mass_trash"] });
    expect(error ?? holds[0].message).toMatch(reason);
    expect([site.holders("garbage"), site.holders("kept")]).toEqual([[0], [0, 1]]);
  });
});

describe("a dry run", () => {
  async function asReader(site) {
    const user = `reader_${site.connection.dbname}`;
    await site.sql(`CREATE ROLE ${user} LOGIN; GRANT SELECT ON collections TO ${user};
      ALTER ROLE ${user} SET default_transaction_read_only = on`);
    site.reconfigure({ PostgreSQL: { Connection: { user } } });
  }

  it("needs only SELECT, runs beside keep-balance's pass, and changes nothing", async () => {
    const site = await siteWithGarbage({ settings: { Collections: { BlobMissingReport: "lost.txt" } } });
    await asReader(site);
    await (await connect(site)).query("SELECT pg_advisory_lock(10003), pg_advisory_lock(10004)");
    expect(await site.pass({ dry_run: true })).toMatchObject({ outcome: "done", plan: { trash: { replicas: 1 } } });
    expect(site.holders("garbage")).toEqual([0]);
    expect(site.keepstores[0].keepstore.saved.value.mark).toBeNull();
    for (const name of ["lost.txt", "keepsweep-data/balancer"]) expect(existsSync(join(site.folder, name))).toBe(false);
  });

  it("fails rather than overlook rows that a policy hides from its user", async () => {
    const site = await siteWithGarbage();
    await asReader(site);
    await site.sql("ALTER TABLE collections ENABLE ROW LEVEL SECURITY");
    expect((await site.pass({ dry_run: true })).error).toMatch(/row-level security/);
  });
});

describe("keep-balance's locks", () => {
  it("holds 10004 during a pass, and only then", async () => {
    const site = await siteWithGarbage();
    let during: number[];
    site.api.afterScan = async () => {
      during = await locksHeld(site);
    };
    await site.pass();
    expect([during, await locksHeld(site)]).toEqual([[10004], []]);
  });

  it("waits while another balancer holds 10004", async () => {
    const site = await siteWithGarbage();
    const other = await connect(site);
    await other.query("SELECT pg_advisory_lock(10004)");
    const pass = site.pass();
    const tried = "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND query LIKE 'SELECT pg_is_in%'";
    await vi.waitFor(async () => expect(await site.sql(tried)).toHaveLength(1), 20_000);
    expect(site.holders("garbage")).toEqual([0]);
    await other.query("SELECT pg_advisory_unlock(10004)");
    expect((await pass).sent.trash).toBe(1);
  });

  it("ends the pass when the lock's connection is lost", async () => {
    const site = await siteWithGarbage();
    site.api.afterScan = async () => {
      await site.sql("SELECT pg_terminate_backend(pid) FROM pg_locks WHERE objid = 10004");
      await vi.waitFor(async () => expect(await locksHeld(site)).toEqual([]), 20_000);
    };
    expect((await site.pass()).error).toMatch(/advisory lock 10004 was lost/);
    expect(site.holders("garbage")).toEqual([0]);
  });

  it("stands by as a service until it gets 10003, and holds that until it stops", async () => {
    const site = await siteWithGarbage();
    const other = await connect(site);
    await other.query("SELECT pg_advisory_lock(10003)");
    const service = await startBalancer(site.runtime(), site.balancerUrl);
    onTestFinished(() => service.stop());
    expect(await service.balancer.catalog.duringTurn(async () => "ran")).toBeUndefined();
    await other.query("SELECT pg_advisory_unlock(10003)");
    expect((await service.runNow()).outcome).toBe("done");
    expect(await locksHeld(site)).toEqual([10003]);
    await service.stop();
    expect(await locksHeld(site)).toEqual([]);
  });
});

describe("the scan", () => {
  async function largeScan() {
    const site = await startSite(postgres, { keepstores: 0 });
    await site.sql(`INSERT INTO collections (uuid, manifest_text)
      SELECT 'zzzzz-4zz18-' || n, repeat(chr(65 + n % 26), 200000 + n) FROM generate_series(1, 200) n`);
    const pool = new PostgresPool(site.connection, 1);
    onTestFinished(() => Promise.all([pool.close(), site.stop()]));
    const stop = new AbortController();
    const scan = scanCollections(pool, { clusterId: "zzzzz", defaultReplication: 2, signal: stop.signal });
    return { site, stop, scan, first: (await scan.next()).value };
  }

  it("gives one snapshot, in batches of bounded size, while the table changes", async () => {
    const { site, scan, first } = await largeScan();
    await site.sql("DELETE FROM collections");
    const batches = [first];
    for await (const batch of scan) batches.push(batch);
    const isWhole = ({ uuid, manifest }) => {
      const n = Number(uuid.slice(12));
      return manifest.equals(Buffer.alloc(200_000 + n, 65 + (n % 26)));
    };
    expect(batches.flat().filter(isWhole)).toHaveLength(200);
    expect(Math.max(...batches.map(({ length }) => length))).toBeLessThan(10);
  });

  it.each([
    ["its pass is stopped", ({ stop }) => stop.abort()],
    [
      "its connection breaks",
      ({ site }) => site.sql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE query LIKE 'COPY%'"),
    ],
  ])("fails when %s", async (_, cut) => {
    const running = await largeScan();
    await cut(running);
    await expect(async () => {
      for await (const _batch of running.scan);
    }).rejects.toMatchObject({ code: "unavailable" });
  });
});
