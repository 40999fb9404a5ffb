import { hash } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, utimesSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { dirname } from "node:path";
import { openBalancer } from "../../src/balancer/open.js";
import { loadConfig } from "../../src/config/config.js";
import { startKeepstore } from "../../src/keepstore/daemon.js";
import { startDaemon } from "../../src/service/lifetime.js";
import { type ClusterOptions, planCluster } from "../support/cluster.js";
import { ROOT_TOKEN, testRuntime } from "../support/config.js";
import type { TestPostgres } from "../support/postgres.js";

const TABLE = `CREATE TABLE collections (
  uuid varchar(255) UNIQUE, name text, portable_data_hash varchar(255), manifest_text text,
  modified_at timestamp DEFAULT '2020-01-01', is_trashed boolean NOT NULL DEFAULT false, delete_at timestamp,
  replication_desired integer, replication_confirmed integer, replication_confirmed_at timestamp,
  storage_classes_desired jsonb DEFAULT '["default"]', storage_classes_confirmed jsonb DEFAULT '[]',
  storage_classes_confirmed_at timestamp)`;

export const DAY_MS = 24 * 3_600_000;
export const locatorOf = (data: string) => `${hash("md5", data)}+${Buffer.byteLength(data)}`;
export const manifestOf = (...blocks: string[]) => `. ${blocks.map(locatorOf).join(" ")} 0:1:file\n`;

/** What a balancer sees of an Arvados site: its table, the few API routes that it asks, and keepstores. */
export async function startSite(postgres: TestPostgres, options: ClusterOptions = {}) {
  const connection = await postgres.createDatabase();
  const sql = (text: string, values?: unknown[]) => postgres.query(connection, text, values);
  await sql(TABLE);
  const plan = await planCluster(options, {
    PostgreSQL: { Connection: connection },
    Keepsweep: { Catalog: "arvados", ScrubInterval: "0" },
  });
  plan.reconfigure({ Services: { Controller: { ExternalURL: plan.url } } });
  const runtime = () => testRuntime(loadConfig(plan.configPath));
  const api = {
    discovery: { uuidPrefix: "zzzzz", blobSignatureTtl: (14 * DAY_MS) / 1000, defaultCollectionReplication: 2 },
    services: runtime().config.keepstores.map(({ uuid, url }) => ({
      uuid,
      service_host: "127.0.0.1",
      service_port: Number(new URL(url).port),
      service_ssl_flag: false,
      service_type: "disk",
      read_only: false,
    })),
    collections: 0,
    /** Runs when the balancer asks for the count, which is after its scan. */
    afterScan: async () => {},
  };
  const server = createServer(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url as string, plan.url);
    const offset = Number(searchParams.get("offset"));
    if (pathname === "/arvados/v1/collections") await api.afterScan();
    const reply = {
      "/discovery/v1/apis/arvados/v1/rest": api.discovery,
      "/arvados/v1/keep_services": {
        items: api.services.slice(offset, offset + 1),
        items_available: api.services.length,
      },
      "/arvados/v1/collections": { items: [], items_available: api.collections },
    }[pathname];
    const allowed = request.method === "GET" && request.headers.authorization === `Bearer ${ROOT_TOKEN}`;
    response.writeHead(allowed && reply ? 200 : 404).end(JSON.stringify(reply ?? { errors: ["Path not found"] }));
  });
  await once(server.listen(Number(new URL(plan.url).port), "127.0.0.1"), "listening");
  const keepstores = [];
  let added = 0;

  return {
    ...plan,
    api,
    connection,
    sql,
    runtime,
    keepstores,
    /** Writes a block as an Arvados keepstore would have, that many days ago. */
    place(data: string, volumes: number[], days = 30) {
      for (const path of volumes.map((at) => plan.pathOf(at, locatorOf(data)))) {
        mkdirSync(dirname(path), { recursive: true });
        writeFileSync(path, data);
        // Whole seconds apart: replicas with one mtime would look like one file.
        const time = new Date(Date.now() - days * DAY_MS - 1000 * ++added);
        utimesSync(path, time, time);
      }
    },
    /** The volumes that hold a live replica. */
    holders: (data: string) =>
      plan.keepstoreUrls.flatMap((_, at) => (plan.filesOn(at).includes(hash("md5", data)) ? [at] : [])),
    async addCollection(manifest: string, columns: Record<string, unknown> = {}) {
      const uuid = `zzzzz-4zz18-${String(++added).padStart(15, "0")}`;
      const row = { uuid, portable_data_hash: locatorOf(manifest), manifest_text: manifest, ...columns };
      const places = Object.keys(row).map((_, at) => `$${at + 1}`);
      await sql(`INSERT INTO collections (${Object.keys(row)}) VALUES (${places})`, Object.values(row));
      return row.uuid;
    },
    async startKeepstores() {
      for (const url of plan.keepstoreUrls) keepstores.push(await startKeepstore(runtime(), url));
    },
    /** Like `balancer --once`, and waits until the keepstores have worked off its lists. */
    async pass(request = {}) {
      const { runner, stop } = await startDaemon("", (onStop) =>
        openBalancer(runtime(), "test", onStop, { dryRun: request.dry_run }),
      );
      const report = await runner.runNow(request).finally(stop);
      for (const { keepstore } of keepstores)
        await Promise.all([keepstore.trashList.settled(), keepstore.pullList.settled()]);
      return report;
    },
    async stop() {
      await Promise.all(keepstores.map((keepstore) => keepstore.stop()));
      server.closeAllConnections();
      server.close();
    },
  };
}
