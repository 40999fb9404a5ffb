import { cpSync, readdirSync, readFileSync, renameSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { describe, expect, it, onTestFinished } from "vitest";
import { collect } from "../../src/base/pacing.js";
import * as retentionTables from "../../src/catalog/retention/tables.js";
import * as catalogTables from "../../src/catalog/tables.js";
import { ResumeFile } from "../../src/client/put/resume-file.js";
import { startKeepstore } from "../../src/keepstore/daemon.js";
import { DisposableLevel } from "../../src/keepstore/data-dir/disposable-level.js";
import { IndexStore } from "../../src/keepstore/volumes/directory/index-store.js";
import { INDEX_FORMAT } from "../../src/keepstore/volumes/directory/open.js";
import { BucketVolume } from "../../src/keepstore/volumes/s3/bucket-volume.js";
import { openLevel } from "../../src/service/storage/level.js";
import { clientOf } from "../catalog/retention/site.js";
import { siteBalancerIn } from "../fixtures/site-balancer.js";
import { startTestCatalog, type TestCatalog } from "../support/catalog.js";
import { ManualClock } from "../support/clock.js";
import { keepstoreSettings, startTestCluster, volumeUuid } from "../support/cluster.js";
import { freeUrl, mergeSettings, tempFolder, testConfig, testRuntime } from "../support/config.js";
import { MemoryBucket } from "../support/memory-bucket.js";
import { onPostgres } from "../support/postgres.js";
import { usePostgres } from "../support/stores.js";
import { block, listed, quietRuntime, textOf } from "../support/volumes.js";

const FIXTURES = fileURLToPath(new URL("../fixtures/", import.meta.url));
const DAY_MS = 86_400_000;
const [foo, bar, garbage, rotten] = [block("foo"), block("bar", "sha256"), block("garbage"), block("rotten")];
const TABLES = Object.values({ ...catalogTables, ...retentionTables }).filter((one) => typeof one === "object");
const NEWER = /format 99, and this release reads up to \d+: upgrade Keepsweep/;
const postgres = usePostgres();

const raiseFormat = (path: string) =>
  writeFileSync(
    path,
    readFileSync(path, "utf8").replace(/("format": ?|-journal )\d+/, (_, label) => `${label}99`),
  );

async function raiseLevelFormat(folder: string) {
  const database = await openLevel(folder);
  await database.put("format", Buffer.from('{"format":99}'));
  await database.close();
}

describe.each(readdirSync(FIXTURES).filter((name) => name.startsWith("format-")))("what %s holds", (release) => {
  const read = (name: string) => readFileSync(join(FIXTURES, release, name));
  const names = JSON.parse(String(read("names.json")));
  const writtenMs = names.now - 15 * DAY_MS;
  const clock = () => new ManualClock(names.now);

  /** Opening changes these files, so each test has a copy, laid out as a data folder with a volume in it. */
  function copy() {
    const folder = tempFolder();
    const [keepstore, volume] = [join(folder, "keepstore-zzzzz-bi6l4-000000000000000"), join(folder, "volume")];
    cpSync(join(FIXTURES, release), folder, { recursive: true });
    renameSync(join(folder, "keepstore"), keepstore);
    // Git keeps no mtimes.
    const files = readdirSync(volume, { recursive: true }).map((name) => join(volume, name));
    for (const path of files.filter((one) => statSync(one).isFile()))
      utimesSync(path, writtenMs / 1000, writtenMs / 1000);
    const settings = {
      Collections: { DefaultReplication: 1, BlobSigningTTL: "10d" },
      Volumes: { [volumeUuid(0)]: { DriverParameters: { Root: volume } } },
      Keepsweep: { DataDir: folder },
    };
    return { folder, keepstore, volume, settings };
  }

  async function startCatalog(settings = {}) {
    const site = await startTestCatalog(settings, clock());
    onTestFinished(site.stop);
    return site;
  }

  async function expectRecords(site: TestCatalog) {
    const [ada, { retention, bundles, runs }] = [site.as(names.token), clientOf(site.url, names.token)];
    const empty = await site.catalog.store.read(async (reader) => {
      const firsts = await Promise.all(TABLES.map((table) => reader.first(table)));
      return TABLES.filter((_, at) => !firsts[at]).map(({ name }) => name);
    });
    expect(empty, "tables without a row").toEqual(release < "format-3" ? ["quotas", "revocations"] : []);
    const query = { filters: [["name", "=", "café"]], include_old_versions: true, order: ["version"] };
    const select = ["version", "category", "properties", "unsigned_manifest_text"];
    expect((await ada.list({ ...query, select })).items).toMatchObject([
      { version: 1, unsigned_manifest_text: `. ${foo.id}+3 0:3:foo\n` },
      {
        category: "survey",
        properties: { year: 2030 },
        unsigned_manifest_text: `. ${foo.id}+3 ${bar.id}+3 0:6:foo\\040bar\n`,
      },
    ]);
    await expect(ada.get(names.deleted)).rejects.toThrow("was deleted at 2030-01-15");
    expect((await ada.call("GET", `workspaces/${names.workspace}/members`)).items).toMatchObject([
      { username: "ada", role: "manager" },
    ]);
    expect((await retention.getPolicy(names.workspace)).policy.categories.survey).toMatchObject({ max_count: 5 });
    expect((await retention.describe(names.held)).holds.map(({ kind }) => kind).sort()).toEqual(["bundle", "pin"]);
    expect(await collect(bundles.items(names.bundle))).toMatchObject([{ name: "data", collection_uuid: names.held }]);
    expect(await runs.get(names.job)).toMatchObject({ name: "job", outputs: [names.held] });
    expect(await collect(retention.notices())).toMatchObject([{ name: "café", version: 1 }]);
    expect(await retention.reports({ workspace: names.workspace })).toMatchObject([{ notices: { count: 1 } }]);
    expect((await site.root.call("GET", "passes")).items[0].sent.trash).toBe(1);
  }

  it("the Level catalog has all its records, and is refused if it is newer", async () => {
    await expectRecords(await startCatalog({ Keepsweep: copy().settings.Keepsweep }));
    const { folder, settings } = copy();
    await raiseLevelFormat(join(folder, "catalog/level"));
    await expect(startCatalog({ Keepsweep: settings.Keepsweep })).rejects.toThrow(NEWER);
  });

  it("the PostgreSQL catalog has all its records, and is refused if it is newer", async () => {
    const connection = await postgres.server.createDatabase();
    const sql = (text: string) => postgres.server.query(connection, text);
    await sql(String(read("postgresql.sql")));
    await expectRecords(await startCatalog(onPostgres(connection)));
    expect(await sql(`SELECT name FROM keepsweep.collections WHERE uuid = '${names.collection}'`)).toEqual([
      { name: "café" },
    ]);
    await sql("INSERT INTO keepsweep.migrations VALUES (99)");
    await expect(startCatalog(onPostgres(connection))).rejects.toThrow(/schema 99.*upgrade Keepsweep/);
  });

  it("the backup restores all its records, and is refused if it is newer", async () => {
    const [site, body] = [await startCatalog(), read("catalog.backup")];
    const newer = Buffer.from(body.toString("latin1").replace(/format \d+/, "format 99"), "latin1");
    await expect(site.root.call("POST", "restore", { body: newer })).rejects.toThrow("newer format: upgrade Keepsweep");
    await site.root.call("POST", "restore", { body });
    await expectRecords(site);
  });

  it("the keepstore knows its volume, its catalog, and what became of each replica", async () => {
    const { settings, volume } = copy();
    const cluster = await startTestCluster({ keepstores: 1, settings, clock: clock() });
    onTestFinished(cluster.stop);
    const [{ keepstore }] = cluster.keepstores;
    const [mount] = keepstore.mounts;
    expect(mount.record.device_id).toBe(JSON.parse(readFileSync(join(volume, "keepsweep-volume.json"), "utf8")).id);
    expect(keepstore.saved.value.first_started_at).toBe(writtenMs);
    expect(await cluster.gc()).toMatchObject({ holds: [], sent: { trash: 0 } });
    expect(String(await clientOf(cluster.url, names.token).readFile(names.collection, "foo bar"))).toBe("foobar");
    await expectReplicas(mount.volume);
    expect(await keepstore.journal.history(garbage.id)).toMatchObject([{ action: "trashed", at_ms: names.now }]);
    expect(await keepstore.journal.history(rotten.id)).toMatchObject([{ action: "set_aside", at_ms: writtenMs }]);
  });

  async function expectReplicas(volume) {
    expect(await listed(volume)).toEqual([foo, bar].map(({ id }) => `${id.hex}+3 ${writtenMs}000000`));
    expect(await volume.isSetAside(rotten.id)).toBe(true);
    const [{ deadlineMs }] = await volume.findTrashed(garbage.id);
    expect(Math.round((deadlineMs - names.now) / DAY_MS)).toBe(14);
    expect(await volume.untrash(garbage.id, names.now)).toBe(true);
    expect(await Promise.all([foo, bar, garbage].map(({ id }) => textOf(volume, id)))).toEqual([
      "foo",
      "bar",
      "garbage",
    ]);
  }

  it("a keepstore refuses a newer state or journal, and takes a volume with a newer marker offline", async () => {
    async function startAfter(change: (files: ReturnType<typeof copy>) => unknown) {
      const [files, url] = [copy(), await freeUrl()];
      await change(files);
      const config = testConfig(mergeSettings(keepstoreSettings(0, url), files.settings));
      const daemon = await startKeepstore(testRuntime(config, clock()), url);
      onTestFinished(daemon.stop);
      return daemon.keepstore;
    }
    await expect(startAfter(({ keepstore }) => raiseFormat(join(keepstore, "state.json")))).rejects.toThrow(NEWER);
    await expect(startAfter(({ keepstore }) => raiseLevelFormat(join(keepstore, "journal")))).rejects.toThrow(NEWER);
    const { mounts } = await startAfter(({ volume }) => raiseFormat(join(volume, "keepsweep-volume.json")));
    await expect(mounts[0].requireOnline()).rejects.toThrow(NEWER);
  });

  it("the keepstore's index lists the trash, and starts empty if it is older or newer", async () => {
    const folder = join(copy().keepstore, "index", volumeUuid(0));
    async function trash() {
      const level = await DisposableLevel.open({ folder, format: INDEX_FORMAT, rebuildable: true }, quietRuntime.log);
      const due = await collect(new IndexStore(level).dueTrash(names.now + 15 * DAY_MS));
      await level.close();
      return due.flat().map(({ id, size }) => `${id}+${size}`);
    }
    expect(await trash()).toEqual(release === "format-1" ? [] : [`${garbage.id}+7`]);
    await raiseLevelFormat(folder);
    expect(await trash()).toEqual([]);
  });

  it("the bucket has its marker, and its live, trashed and corrupt replicas", async () => {
    const bucket = new MemoryBucket(() => names.now);
    for (const { key, text, modifiedMs } of JSON.parse(String(read("bucket.json"))))
      bucket.objects.set(key, { bytes: Buffer.from(text), modifiedMs });
    const lifetimes = { blobTrashLifetimeMs: 14 * DAY_MS, blobSigningTtlMs: 14 * DAY_MS, raceWindowMs: DAY_MS };
    const volume = new BucketVolume(
      bucket.connect(),
      { prefixLength: 3, unsafeDelete: false, ...lifetimes },
      quietRuntime,
    );
    expect(await volume.readMarker()).toBe(String(read("volume/keepsweep-volume.json")));
    await expectReplicas(volume);
  });

  it("the state of a balancer for an Arvados site has its last pass, and is refused if it is newer", async () => {
    const folder = join(copy().folder, "balancer");
    const site = await siteBalancerIn(folder);
    onTestFinished(site.close);
    expect(await site.lastReport()).toMatchObject({
      started_at: expect.stringMatching(/^2030-01-16T/),
      sent: { trash: 1 },
    });
    raiseFormat(join(folder, "last-pass.json"));
    await expect(site.lastReport()).rejects.toThrow(NEWER);
  });

  it("the journal of a put has its signed locator, and is refused if it is newer", async () => {
    const folder = join(copy().folder, "put");
    const hints = [expect.stringMatching(/^A[0-9a-f]{40}@[0-9a-f]{8}$/)];
    expect((await ResumeFile.open(folder, "fixture")).find(foo.id)).toMatchObject({ size: 3, hints });
    raiseFormat(join(folder, readdirSync(folder)[0]));
    await expect(ResumeFile.open(folder, "fixture")).rejects.toThrow(NEWER);
  });
});
