import { type ChildProcess, execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, readdirSync } from "node:fs";
import { delimiter, join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { promisify } from "node:util";
import pg from "pg";
import { freePort, tempFolder } from "./config.js";

const DEBIAN_FOLDER = "/usr/lib/postgresql";
const START_TIMEOUT_MS = 90_000;

/** `PostgreSQL.Connection` in a config. */
export type Connection = Record<"host" | "port" | "user" | "password" | "dbname" | "sslmode", string>;

export interface TestPostgres {
  /** The server's data folder. */
  readonly folder: string;
  /** A new, empty database. */
  createDatabase(options?: string): Promise<Connection>;
  query(connection: Connection, sql: string, values?: unknown[]): Promise<Record<string, unknown>[]>;
  /** `crash` skips the checkpoint, so that the next start recovers from the log. */
  stop(how?: "fast" | "crash"): Promise<void>;
  start(): Promise<void>;
  restart(how?: "fast" | "crash"): Promise<void>;
}

function binaries(): string {
  const versions = existsSync(DEBIAN_FOLDER) ? readdirSync(DEBIAN_FOLDER).sort((a, b) => Number(b) - Number(a)) : [];
  const places = [
    ...versions.map((one) => join(DEBIAN_FOLDER, one, "bin")),
    ...(process.env.PATH ?? "").split(delimiter),
  ];
  const found = places.find((place) => ["initdb", "postgres"].every((name) => existsSync(join(place, name))));
  if (found) return found;
  throw new Error(
    "these tests need PostgreSQL's initdb and postgres: `apt-get install postgresql`, or put them on PATH",
  );
}

/** PostgreSQL refuses to run as root. */
function ordinaryUser(): { uid?: number; gid?: number } {
  if (process.getuid?.() !== 0) return {};
  const id = (flag: string) => Number(execFileSync("id", [flag, "nobody"], { encoding: "utf8" }));
  return { uid: id("-u"), gid: id("-g") };
}

async function query({ dbname, host, port, user }: Connection, sql: string, values?: unknown[]) {
  const client = new pg.Client({ host, port: Number(port), user, database: dbname, ssl: false });
  client.on("error", () => {});
  await client.connect();
  try {
    return (await client.query(sql, values)).rows;
  } finally {
    await client.end();
  }
}

/** A throwaway server on loopback. `settings` are those of postgresql.conf. Stop it when done. */
export async function startPostgres(settings: Record<string, string> = {}): Promise<TestPostgres> {
  const [bin, user, parent, port] = [binaries(), ordinaryUser(), tempFolder(), String(await freePort())];
  if (user.uid !== undefined) chownSync(parent, user.uid, user.gid as number);
  const folder = join(parent, "data");
  const options = { ...user, cwd: parent, env: { LC_ALL: "C" } };
  const init = ["-D", folder, "-U", "keepsweep", "-A", "trust", "-E", "UTF8", "--no-sync"];
  await promisify(execFile)(join(bin, "initdb"), init, options);

  const admin = {
    host: "127.0.0.1",
    port,
    user: "keepsweep",
    password: "unused",
    dbname: "postgres",
    sslmode: "disable",
  };
  const all = { port, listen_addresses: admin.host, unix_socket_directories: parent, fsync: "off", ...settings };
  let server: ChildProcess | undefined;
  let databases = 0;
  process.once("exit", () => server?.kill("SIGQUIT"));

  async function start(): Promise<void> {
    const flags = Object.entries(all).flatMap(([name, value]) => ["-c", `${name}=${value}`]);
    const child = spawn(join(bin, "postgres"), ["-D", folder, ...flags], {
      ...options,
      stdio: ["ignore", "ignore", "pipe"],
    });
    server = child;
    let log = "";
    child.stderr.on("data", (chunk) => {
      log = (log + chunk).slice(-4000);
    });
    for (
      const until = Date.now() + START_TIMEOUT_MS;
      Date.now() < until && child.exitCode === null;
      await setTimeout(50)
    ) {
      if (await query(admin, "SELECT 1").catch(() => false)) return;
    }
    await stop("crash");
    throw new Error(`PostgreSQL did not start:\n${log}`);
  }

  async function stop(how = "fast"): Promise<void> {
    const child = server;
    server = undefined;
    if (child?.kill(how === "crash" ? "SIGQUIT" : "SIGINT")) await once(child, "exit");
  }

  await start();
  return {
    folder,
    query,
    start,
    stop,
    restart: (how) => stop(how).then(start),
    async createDatabase(createOptions = "") {
      const dbname = `keepsweep_${++databases}`;
      await query(admin, `CREATE DATABASE ${dbname} ${createOptions}`);
      return { ...admin, dbname };
    },
  };
}

/** The settings that put the catalog in this database. */
export const onPostgres = (Connection: Connection) => ({
  PostgreSQL: { Connection },
  Keepsweep: { Catalog: "postgresql" },
});
