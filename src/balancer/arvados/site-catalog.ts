import { mkdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import type { Dispatcher } from "undici";
import { ignoring, KeepsweepError } from "../../base/error.js";
import { randomText } from "../../format/api/uuid.js";
import type { PassReport } from "../../format/wire/pass.js";
import type { Runtime } from "../../service/runtime.js";
import { replaceFile } from "../../service/storage/disk.js";
import { PostgresPool } from "../../service/storage/postgres.js";
import { parseVersioned } from "../../service/storage/state-file.js";
import type { CatalogLink } from "../catalog-link.js";
import { LOCK, tryLock } from "./advisory-lock.js";
import { confirmCollections, scanCollections } from "./collections-table.js";
import { seekServiceLock } from "./service-lock.js";
import { SiteApi } from "./site-api.js";

const STATE_FORMAT = 1;
/** The scan is one statement, and may take as long as the pass. Timers end at 24 days. */
const LONGEST_SCAN_MS = 7 * 24 * 3_600_000;
/** A record that was changed this long before the snapshot is in it, whatever commits were in flight. */
const SETTLED_MS = 3_600_000;

interface SiteOptions {
  /** Where the last pass's report is kept. */
  readonly folder: string;
  /** Whether to hold the service lock, and to run passes only with it. */
  readonly service: boolean;
}

/** An Arvados site: roots and locks from its database, keepstores and settings from its API. */
export function siteCatalog(runtime: Runtime, connections: Dispatcher, { folder, service }: SiteOptions): CatalogLink {
  const { config, clock, random } = runtime;
  const api = new SiteApi(config, connections);
  const { Connection } = config.PostgreSQL;
  // Two locks, and one query at a time.
  const pool = new PostgresPool(Connection, 3);
  const statement_timeout = Math.ceil(Math.min(config.Collections.BalanceTimeout, LONGEST_SCAN_MS));
  const scanPool = new PostgresPool(Connection, 1, { statement_timeout });
  const serviceLock = service ? seekServiceLock(pool, runtime) : undefined;
  const reportPath = join(folder, "last-pass.json");
  /** Keeps the schedule even if the file can't be written. */
  let unsaved: PassReport | undefined;

  async function databaseNow(): Promise<number> {
    const session = await pool.session();
    const rows = session.query<{ ms: string }>("SELECT floor(1000 * extract(epoch FROM clock_timestamp())) AS ms");
    return Number((await rows.finally(() => session.release()))[0]?.ms);
  }

  return {
    keepsMarks: false,
    state: async () => ({
      signing_ttl_ms: (await api.settings()).ttlMs,
      now_ms: await databaseNow(),
      signing_fingerprint: null,
      controls: { paused: false, draining: [] },
      clock_jump_ms: 0,
      restored: false,
    }),
    keepstores: () => api.keepstores(),
    unknownMarks: async () => [],
    // The pass lock keeps two balancers from choosing the same number.
    recordMark: async ({ remembered }) => ({
      sequence: Math.max(0, ...remembered.map(({ sequence }) => sequence)) + 1,
      nonce: randomText(26, random),
    }),
    async duringTurn(work) {
      if (serviceLock && !(await serviceLock.isHeld())) return undefined;
      const lock = await tryLock(pool, LOCK.pass, clock);
      try {
        return lock && (await work(lock.lost));
      } finally {
        await lock?.release();
      }
    },
    async *roots(_cutoffMs, _mark, signal) {
      const { defaultReplication } = await api.settings();
      const settledMs = clock.now() - SETTLED_MS;
      const read = yield* scanCollections(scanPool, { clusterId: config.ClusterID, defaultReplication, signal });
      const known = (await api.countCollections(settledMs, signal)) ?? 0;
      if (known <= read) return;
      const what = `the database has ${read} collections and the site's API at least ${known}, so it may be an old copy`;
      throw new KeepsweepError("invalid", `${what}: check PostgreSQL.Connection`);
    },
    confirm: (confirmations) => confirmCollections(pool, confirmations),
    async saveReport(report) {
      unsaved = report;
      await mkdir(folder, { recursive: true, mode: 0o700 });
      await replaceFile(reportPath, `${JSON.stringify({ format: STATE_FORMAT, report }, null, 2)}\n`);
      unsaved = undefined;
    },
    async lastReport() {
      if (unsaved) return unsaved;
      // A dry run may be made by someone who can't read the service's folder.
      const text = await readFile(reportPath, "utf8").catch(ignoring("ENOENT", "EACCES", "ENOTDIR"));
      return text === undefined
        ? undefined
        : parseVersioned<{ report: PassReport }>(text, reportPath, STATE_FORMAT).report;
    },
    async close() {
      await serviceLock?.release();
      await Promise.all([pool.close(), scanPool.close()]);
    },
  };
}
