import { execFileSync } from "node:child_process";
import { chownSync, existsSync, readdirSync } from "node:fs";
import { delimiter, join } from "node:path";
import pg from "pg";
import type { Bench } from "./bench.js";
import { freeUrl, Program } from "./processes.js";

function programPath(name: string): string {
  const debian = "/usr/lib/postgresql";
  const versions = existsSync(debian) ? readdirSync(debian).map((version) => join(debian, version, "bin")) : [];
  const path = [...(process.env.PATH ?? "").split(delimiter), ...versions]
    .map((place) => join(place, name))
    .find(existsSync);
  if (path) return path;
  throw new Error(`this row needs PostgreSQL: put ${name} on PATH`);
}

/** A server with default settings on this data folder, which is made if it is empty. It stops with the row. */
export async function startPostgres(bench: Bench, folder: string) {
  // PostgreSQL refuses to run as root.
  const idOfNobody = (flag: string) => Number(execFileSync("id", [flag, "nobody"]));
  const user = process.getuid?.() === 0 ? { uid: idOfNobody("-u"), gid: idOfNobody("-g") } : undefined;
  if (user) chownSync(folder, user.uid, user.gid);
  const run = (name: string, ...args: string[]) =>
    new Program(programPath(name), ["-D", folder, ...args], { ...user, cwd: folder });
  if (readdirSync(folder).length === 0) await run("initdb", "-Ubench", "-Atrust", "-EUTF8", "--no-sync").finish();
  const { hostname: host, port } = new URL(await freeUrl());
  const server = run("postgres", "-h", host, "-p", port, "-k", "", "-F");
  bench.onRowEnd(() => server.stop("SIGINT"));
  async function query(sql: string, values?: unknown[]): Promise<void> {
    const client = new pg.Client({ host, port: Number(port), user: "bench", database: "postgres", ssl: false });
    await client.connect();
    await client.query(sql, values).finally(() => client.end());
  }
  await server.answering(() => query("SELECT 1"));
  const Connection = { host, port, user: "bench", password: "unused", dbname: "postgres", sslmode: "disable" };
  return { server, query, settings: { PostgreSQL: { Connection } } };
}
