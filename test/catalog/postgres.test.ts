import { chownSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { generate } from "selfsigned";
import { describe, expect, it, onTestFinished } from "vitest";
import { EVERY_KEY } from "../../src/catalog/stores/backend.js";
import { openPostgresBackend } from "../../src/catalog/stores/postgres.js";
import { clientOptions, PostgresPool } from "../../src/service/storage/postgres.js";
import { startTestCatalog } from "../support/catalog.js";
import { freePort, MANAGEMENT_TOKEN } from "../support/config.js";
import { onPostgres } from "../support/postgres.js";
import { usePostgres } from "../support/stores.js";

const postgres = usePostgres();
const newDatabase = () => postgres.server.createDatabase();

async function open(connection, readers = 4) {
  const backend = await openPostgresBackend(connection, readers);
  onTestFinished(backend.close);
  return backend;
}

async function startOn(connection) {
  const site = await startTestCatalog(onPostgres(connection));
  onTestFinished(site.stop);
  return site;
}

const putting = (key: string) => async () => new Map([[key, Buffer.from("1")]]);
const nothing = async () => {};

describe("several catalogs on one database", () => {
  it("migrate it once, and give a name to only one of many who ask at once", async () => {
    const database = await newDatabase();
    const sites = await Promise.all([startOn(database), startOn(database)]);
    const tries = Array.from({ length: 20 }, (_, at) => sites[at % 2].root.create({ name: "only" }));
    expect((await Promise.allSettled(tries)).filter(({ status }) => status === "fulfilled")).toHaveLength(1);
    for (const { root } of sites) expect((await root.list()).items_available).toBe(1);
  });

  it("lose no update, even where the database's default isolation is another", async () => {
    const database = await newDatabase();
    await postgres.server.query(
      database,
      `ALTER DATABASE ${database.dbname} SET default_transaction_isolation = 'repeatable read'`,
    );
    const backends = [await open(database), await open(database)];
    const lengthen = (at: number) =>
      backends[at % 2].transact(
        async (entries) => new Map([["n", Buffer.from(`${(await entries.getMany(["n"]))[0] ?? ""}x`)]]),
      );
    await Promise.all(Array.from({ length: 40 }, (_, at) => lengthen(at)));
    expect((await (await backends[0].snapshot()).getMany(["n"]))[0]).toHaveLength(40);
  });

  it("run a job in one of them at a time, and take it over from one that is gone", async () => {
    const database = await newDatabase();
    const [first, second] = [await open(database), await open(database)];
    await first.exclusively("sweep", async () => {
      expect(await second.exclusively("sweep", nothing)).toBe(false);
      await first.close();
      await expect.poll(() => second.exclusively("sweep", nothing), { timeout: 30_000 }).toBe(true);
    });
  });

  it("still write and run jobs while every reading connection is taken, and readers wait a bounded time", async () => {
    const backend = await open({ ...(await newDatabase()), connect_timeout: "3" });
    const held = await Promise.all([1, 2, 3, 4].map(() => backend.snapshot()));
    expect(await backend.exclusively("job", () => backend.transact(putting("a")))).toBe(true);
    await expect(backend.snapshot()).rejects.toMatchObject({ code: "unavailable" });
    await held[0].close();
    expect(await (await backend.snapshot()).getMany(["a"])).toEqual([Buffer.from("1")]);
  });
});

describe("when PostgreSQL restarts", () => {
  it("the catalog answers 503 meanwhile, then goes on with all that it acknowledged", async () => {
    const database = await newDatabase();
    await postgres.server.query(database, `ALTER DATABASE ${database.dbname} SET synchronous_commit = off`);
    const { root, as } = await startOn(database);
    const { uuid } = await root.create({ name: "kept" });
    await postgres.server.stop("crash");
    const replies = await Promise.all(["GET", "POST"].map((method) => root.send(method, "/arvados/v1/collections")));
    const metrics = await as(MANAGEMENT_TOKEN).send("GET", "/metrics");
    await postgres.server.start();
    expect(metrics.body).toContain("keepsweep_catalog_store_up 0");
    expect(replies).toMatchObject([1, 2].map(() => ({ status: 503, headers: { "retry-after": "2" } })));
    expect((await root.get(uuid)).name).toBe("kept");
  });

  it("a scan throws rather than ends early, and a commit in doubt is not called safe to repeat", async () => {
    const backend = await open(await newDatabase());
    for (const key of "abc") await backend.transact(putting(key));
    const scan = (await backend.snapshot()).scan({ ...EVERY_KEY, batchSize: 1 })[Symbol.asyncIterator]();
    await scan.next();
    const cutOff = backend.transact(() => postgres.server.restart().then(() => new Map()));
    await expect(cutOff).rejects.toMatchObject({ code: "failed", message: expect.stringContaining("during a commit") });
    await expect(scan.next()).rejects.toMatchObject({ code: "unavailable" });
    await backend.transact(putting("d"));
  });
});

describe("the schema", () => {
  it("is brought up from an older version, keeping the data", async () => {
    const database = await newDatabase();
    const site = await startOn(database);
    await site.root.create({ name: "old" });
    const toFirst =
      "DROP VIEW keepsweep.collections, keepsweep.audit; DELETE FROM keepsweep.migrations WHERE version > 1";
    await postgres.server.query(database, toFirst);
    await site.restart();
    expect(await postgres.server.query(database, "SELECT name FROM keepsweep.collections")).toEqual([{ name: "old" }]);
  });

  it("of a newer release is refused, at the start and by a catalog that is running", async () => {
    const database = await newDatabase();
    const { root } = await startOn(database);
    await postgres.server.query(database, "INSERT INTO keepsweep.migrations VALUES (99)");
    await expect(open(database)).rejects.toThrow(/schema 99.*upgrade Keepsweep/);
    await expect(root.list()).rejects.toThrow(/503.*schema 99/);
    await expect(root.create()).rejects.toThrow(/503.*schema 99/);
  });

  it("is never put into an Arvados database", async () => {
    const database = await newDatabase();
    await postgres.server.query(database, "CREATE TABLE collections (uuid text, manifest_text text)");
    await expect(open(database)).rejects.toThrow("names an Arvados database");
    expect(await postgres.server.query(database, "SELECT FROM pg_namespace WHERE nspname = 'keepsweep'")).toEqual([]);
  });

  it("has views of collections and the audit log that no user's text can break", async () => {
    const database = await newDatabase();
    const { root, clock } = await startOn(database);
    const properties = { nul: "a\0b", half: "\ud800", literal: "\\u0000", whole: "😀" };
    const { uuid } = await root.create({ name: "it's", properties, manifest_text: root.manifest("foo") });
    const query = (sql: string) => postgres.server.query(database, sql);
    expect(await query("SELECT * FROM keepsweep.collections WHERE record->>'version' = '1'")).toMatchObject([
      {
        uuid,
        name: "it's",
        created_at: new Date(clock.now()),
        trash_at: null,
        file_size_total: "3",
        record: { properties: { ...properties, nul: "a\ufffdb", half: "\ufffd" } },
      },
    ]);
    expect(await query("SELECT action, target FROM keepsweep.audit")).toEqual([
      { action: "collection.create", target: uuid },
    ]);
  });
});

describe("PostgreSQL.Connection", () => {
  it.each([
    [{ dbname: "" }, "dbname is required"],
    [{ database: "x" }, '"database" is not supported'],
    [{ port: "five" }, "port must be a whole number"],
    [{ host: "a,b" }, "host must be one server"],
    [{ sslmode: "yes" }, "sslmode must be"],
    [{ sslmode: "verify-ca" }, "needs sslrootcert"],
  ])("refuses %j", (given, message) => {
    expect(() => clientOptions({ dbname: "x", ...given })).toThrow(message);
  });

  it("matches keywords in any letter case, and takes a socket's folder as the host", async () => {
    const { port, user, dbname } = await newDatabase();
    await open({ Host: join(postgres.server.folder, ".."), PORT: port, user, DBName: dbname, sslmode: "require" });
  });

  it("names the cause when it can't connect, and never the password", async () => {
    const database = { ...(await newDatabase()), password: "hunter2" };
    const refusals = [{ dbname: "absent" }, { user: "stranger" }, { port: String(await freePort()) }].map((change) =>
      open({ ...database, ...change }).catch((error) => error.message),
    );
    const messages = await Promise.all(refusals);
    expect(messages).toEqual(
      [/"absent" does not exist/, /"stranger" does not exist/, /ECONNREFUSED/].map((text) =>
        expect.stringMatching(text),
      ),
    );
    expect(messages.join()).not.toContain("hunter2");
  });

  it("follows sslmode as libpq does", async () => {
    const { server } = postgres;
    const database = await newDatabase();
    async function encrypted(given) {
      const pool = new PostgresPool({ ...database, ...given }, 1);
      const ask = async () =>
        (await (await pool.session()).query("SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"))[0].ssl;
      return ask()
        .catch(() => "refused")
        .finally(() => pool.close());
    }
    const modes = (names: string, given = {}) =>
      Promise.all(names.split(" ").map((sslmode) => encrypted({ ...given, sslmode })));
    expect(await modes("disable allow prefer require")).toEqual([false, false, false, "refused"]);

    const extensions = [{ name: "subjectAltName", altNames: [{ type: 2, value: "db.example" }] }];
    const pems = await generate([{ name: "commonName", value: "db.example" }], { algorithm: "sha256", extensions });
    const { uid, gid } = statSync(server.folder);
    for (const [name, text] of Object.entries({ "server.crt": pems.cert, "server.key": pems.private })) {
      writeFileSync(join(server.folder, name), text, { mode: 0o600 });
      chownSync(join(server.folder, name), uid, gid);
    }
    await server.query(database, "ALTER SYSTEM SET ssl = on");
    await server.restart();
    const sslrootcert = join(server.folder, "server.crt");
    expect(await modes("disable allow prefer require verify-full")).toEqual([false, false, true, true, "refused"]);
    expect(await modes("verify-ca verify-full", { sslrootcert })).toEqual([true, "refused"]);
    expect(await modes("verify-full", { sslrootcert, host: "db.example", hostaddr: "127.0.0.1" })).toEqual([true]);
  });
});
