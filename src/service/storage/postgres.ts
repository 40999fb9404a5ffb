import { type ConnectionOptions, checkServerIdentity } from "node:tls";
import pLimit from "p-limit";
import pg from "pg";
import { hasCode, KeepsweepError, messageOf, quote } from "../../base/error.js";
import { itemAt } from "../../base/lists.js";
import { readTextFile } from "../../config/text-file.js";
import { MAX_PEM_BYTES } from "../http/connections.js";
import { copyOut } from "./postgres-copy.js";

/** `PostgreSQL.Connection`: libpq's keywords. */
export type Connection = Readonly<Record<string, string>>;

const KEYWORDS = `host hostaddr port user password dbname sslmode sslrootcert sslcert sslkey sslpassword connect_timeout
   application_name options client_encoding`.split(/\s+/);
const DEFAULT_WAIT_MS = 30_000;
const STATEMENT_TIMEOUT_MS = 120_000;
/** With these the server notices within a minute that a client's machine is gone, and frees its locks. */
const KEEPALIVES = { tcp_keepalives_idle: 30, tcp_keepalives_interval: 10, tcp_keepalives_count: 3 };

const badSetting = (problem: string) => new KeepsweepError("invalid", `PostgreSQL.Connection: ${problem}`);

/** The ways to connect, in the order that libpq would try them. Throws if the settings make no sense. */
export function clientOptions(connection: Connection): pg.ClientConfig[] {
  const entries = Object.entries(connection).filter(([, value]) => value !== "");
  const given: Partial<Connection> = Object.fromEntries(entries.map(([key, value]) => [key.toLowerCase(), value]));
  const unknown = Object.keys(given).find((key) => !KEYWORDS.includes(key));
  if (unknown) throw badSetting(`${quote(unknown.split(/\s/)[0] ?? "")} is not supported: use ${KEYWORDS.join(", ")}`);
  if (!given.dbname) throw badSetting("dbname is required: name the database");
  const host = given.hostaddr ?? given.host ?? "localhost";
  if (host.includes(",")) throw badSetting("host must be one server: give an address that follows the primary");
  const whole = (key: string, fallback: number, most: number) => {
    const value = given[key] ?? String(fallback);
    if (/^\d+$/.test(value) && Number(value) <= most) return Number(value) || fallback;
    throw badSetting(`${key} must be a whole number up to ${most}`);
  };
  const options = {
    host,
    port: whole("port", 5432, 65535),
    user: given.user,
    password: given.password,
    database: given.dbname,
    options: given.options,
    application_name: given.application_name ?? "keepsweep",
    connectionTimeoutMillis: 1000 * whole("connect_timeout", DEFAULT_WAIT_MS / 1000, 3600),
  };
  const ways = tlsWays(given, given.host ?? host);
  // libpq never encrypts a Unix socket.
  return (host.startsWith("/") ? [false] : ways).map((ssl) => ({ ...options, ssl }));
}

function tlsWays(given: Partial<Connection>, host: string): (ConnectionOptions | false)[] {
  const pem = (path: string | undefined) => (path && path !== "system" ? readTextFile(path, MAX_PEM_BYTES) : undefined);
  const ca = pem(given.sslrootcert);
  const files = { ca, cert: pem(given.sslcert), key: pem(given.sslkey), passphrase: given.sslpassword };
  const anyName = { ...files, checkServerIdentity: () => undefined };
  // As in libpq, giving a root certificate makes even the weaker modes check the chain.
  const lax = { ...anyName, rejectUnauthorized: ca !== undefined };
  switch (given.sslmode?.toLowerCase() ?? (given.sslrootcert === "system" ? "verify-full" : "prefer")) {
    case "disable":
      return [false];
    case "allow":
      return [false, lax];
    case "prefer":
      return [lax, false];
    case "require":
      return [lax];
    case "verify-ca":
      if (!ca) throw badSetting("sslmode verify-ca needs sslrootcert: name the authority's certificate");
      return [{ ...anyName, rejectUnauthorized: true }];
    case "verify-full":
      return [
        { ...files, rejectUnauthorized: true, checkServerIdentity: (_, cert) => checkServerIdentity(host, cert) },
      ];
    default:
      throw badSetting("sslmode must be disable, allow, prefer, require, verify-ca or verify-full");
  }
}

/** One connection, on loan. Its queries run one after another, and once one has failed they all do. */
export interface Session {
  /** Text without values may hold several statements, and gives the rows of the last. */
  query<Row extends object = Record<string, unknown>>(query: string | pg.QueryConfig): Promise<Row[]>;
  /** The messages of a `COPY … TO STDOUT`. Start it when no query is running, and run none until it has ended. */
  copyOut(statement: string): AsyncGenerator<Buffer[]>;
  /** Aborts when the connection is known to be gone, and with it the session's locks. */
  readonly lost: AbortSignal;
  /** Gives it back after a last statement, such as ROLLBACK. It never throws: a connection in doubt is dropped. */
  release(lastStatement?: string): Promise<void>;
}

/** Connections to one database. Every failure is a `KeepsweepError`, and `unavailable` if it may pass. */
export class PostgresPool {
  readonly #pools: pg.Pool[];
  readonly #where: string;
  readonly #lent = new Set<() => void>();

  /** `settings` are server parameters for each session. Nothing connects until a session is asked for. */
  constructor(connection: Connection, size: number, settings: Readonly<Record<string, string | number>> = {}) {
    const ways = clientOptions(connection);
    const all = Object.entries({ statement_timeout: STATEMENT_TIMEOUT_MS, ...KEEPALIVES, ...settings });
    const setUp = all.map(([name, value]) => `SET ${name} = ${pg.escapeLiteral(String(value))}`).join("; ");
    this.#where = `PostgreSQL at ${ways[0]?.host}:${ways[0]?.port}`;
    this.#pools = ways.map((way) => {
      const pool = new pg.Pool({
        ...way,
        max: size,
        keepAlive: true,
        keepAliveInitialDelayMillis: 1000 * KEEPALIVES.tcp_keepalives_idle,
        query_timeout: Number(settings.statement_timeout ?? STATEMENT_TIMEOUT_MS) + DEFAULT_WAIT_MS,
        // An error event that nobody listens to ends the process. The next query reports it instead.
        onConnect: (client) => client.on("error", () => {}).query(setUp),
      });
      return pool.on("error", () => {});
    });
  }

  /** Waits for a free connection, for at most `connect_timeout`. */
  async session(): Promise<Session> {
    const client = await this.#connect().catch((error) => {
      throw this.#explain(error);
    });
    const inTurn = pLimit(1);
    let failure: KeepsweepError | undefined;
    const lost = new AbortController();
    const onError = (error: unknown) => lost.abort(this.#explain(error));
    client.on("error", onError);
    const giveBack = (drop = true) => this.#lent.delete(giveBack) && client.off("error", onError).release(drop);
    this.#lent.add(giveBack);
    const checkUsable = () => {
      // By now the connection may be in someone else's transaction.
      if (!this.#lent.has(giveBack)) throw new KeepsweepError("unavailable", "the database session has ended");
      // After a failed statement, a COMMIT would roll back without an error.
      if (failure) throw failure;
    };
    const query: Session["query"] = (statement) =>
      inTurn(async () => {
        checkUsable();
        try {
          return [await client.query(statement)].flat().at(-1)?.rows ?? [];
        } catch (error) {
          failure = this.#explain(error);
          throw failure;
        }
      });
    const explain = (error: unknown) => this.#explain(error);
    return {
      query,
      lost: lost.signal,
      async *copyOut(statement) {
        checkUsable();
        // Stands unless the copy is read to its end.
        failure = new KeepsweepError("unavailable", "the database session was left in the middle of a copy");
        try {
          yield* copyOut(client, statement);
        } catch (error) {
          throw explain(error);
        }
        failure = undefined;
      },
      async release(lastStatement) {
        if (lastStatement) await query(lastStatement).catch(() => {});
        await inTurn(() => giveBack(failure !== undefined));
      },
    };
  }

  /** Sessions that are still on loan are cut off. */
  async close(): Promise<void> {
    for (const drop of this.#lent) drop();
    await Promise.all(this.#pools.filter((pool) => !pool.ending).map((pool) => pool.end()));
  }

  async #connect(): Promise<pg.PoolClient> {
    const [first, second] = [itemAt(this.#pools, 0), this.#pools[1]];
    try {
      return await first.connect();
    } catch (error) {
      // 28000: no line of pg_hba.conf admits a connection of this kind.
      if (!second || !(hasCode(error, "28000") || /does not support SSL/.test(messageOf(error)))) throw error;
      const client = await second.connect().catch((other) => {
        throw /does not support SSL/.test(messageOf(other)) ? error : other;
      });
      this.#pools.splice(0, 2, second, first);
      return client;
    }
  }

  #explain(cause: unknown): KeepsweepError {
    const state = cause instanceof pg.DatabaseError ? (cause.code ?? "") : "08";
    const explained = (code: "full" | "unavailable" | "failed", remedy: string) =>
      new KeepsweepError(code, `${this.#where}: ${messageOf(cause)}: ${remedy}`, { cause });
    if (state === "53100") return explained("full", "free some space on its disk");
    if (/^(?:28|3D)/.test(state)) return explained("unavailable", "check PostgreSQL.Connection");
    if (state === "42501") return explained("failed", "grant that to this user, or make it the database's owner");
    // Connection, transaction state, rollback, resources, locks and shutdown.
    if (/^(?:08|25|40|53|55|57)/.test(state)) {
      return explained(
        "unavailable",
        "try again, and check that it is running and that PostgreSQL.Connection is right",
      );
    }
    return explained("failed", "see its log");
  }
}
