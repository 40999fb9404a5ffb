import { execFileSync } from "node:child_process";
import { chownSync, existsSync, readdirSync } from "node:fs";
import { delimiter, join } from "node:path";
import pg from "pg";
import { freeUrl, Program } from "./processes.js";

function programPath(name) {
  const debian = "/usr/lib/postgresql";
  const versions = existsSync(debian) ? readdirSync(debian).map((version) => join(debian, version, "bin")) : [];
  const path = [...process.env.PATH.split(delimiter), ...versions].map((place) => join(place, name)).find(existsSync);
  if (path) return path;
  throw new Error(`this row needs PostgreSQL: put ${name} on PATH`);
}

/** A server with default settings on this data folder, which is made if it is empty. */
export async function startPostgres(folder) {
  // PostgreSQL refuses to run as root.
  const idOfNobody = (flag) => Number(execFileSync("id", [flag, "nobody"]));
  const user = process.getuid() === 0 ? { uid: idOfNobody("-u"), gid: idOfNobody("-g") } : {};
  if (user.uid) chownSync(folder, user.uid, user.gid);
  const run = (name, ...args) => new Program(programPath(name), ["-D", folder, ...args], { ...user, cwd: folder });
  if (readdirSync(folder).length === 0) await run("initdb", "-Ubench", "-Atrust", "-EUTF8", "--no-sync").finish();
  const { hostname: host, port } = new URL(await freeUrl());
  const server = run("postgres", "-h", host, "-p", port, "-k", "", "-F");
  let client;
  await server.answering(() => {
    client = new pg.Client({ host, port, user: "bench", database: "postgres", ssl: false });
    return client.connect();
  });
  return {
    Connection: { host, port, user: "bench", password: "unused", dbname: "postgres", sslmode: "disable" },
    query: (...args) => client.query(...args),
    stop: () => client.end().then(() => server.stop("SIGINT")),
  };
}
