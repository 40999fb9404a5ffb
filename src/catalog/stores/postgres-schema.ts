import { KeepsweepError } from "../../base/error.js";
import type { Session } from "../../service/storage/postgres.js";

/** The rows of one table as `record`. jsonb can't hold a NUL or half a surrogate pair, so those show as U+FFFD. */
const records = (table: string, json: string) => String.raw`(
  SELECT regexp_replace(replace(${json}, E'\\\\', E'\\u005c'),
                        E'\\\\u(0000|d[89a-f]..)', E'\\\\ufffd', 'g')::jsonb AS record
  FROM keepsweep.entries WHERE key >= E'${table}\\000'::bytea AND key < E'${table}\\001'::bytea OFFSET 0
) AS records`;
const text = (field: string) => `record->>'${field}' AS ${field}`;
const time = (field: string) => `to_timestamp((record->>'${field}')::numeric / 1000) AS ${field}`;

const STORED_TEXT = "convert_from(value, 'UTF8')";

const views = (create: string, json: string) => `${create} VIEW keepsweep.collections AS
     SELECT ${["uuid", "current_version_uuid", "owner_uuid", "name", "portable_data_hash"].map(text)},
            ${["created_at", "modified_at", "trash_at", "delete_at"].map(time)},
            (record->>'file_size_total')::numeric AS file_size_total, record
     FROM ${records("collections", json)};
   ${create} VIEW keepsweep.audit AS
     SELECT (record->>'id')::bigint AS id, ${time("at")}, ${["action", "actor", "target", "workspace"].map(text)}, record
     FROM ${records("audit", json)}`;

/** Version N is the state after the first N of these. Add to the end; never change one that has been released. */
const MIGRATIONS: readonly string[] = [
  `CREATE TABLE keepsweep.entries (key bytea PRIMARY KEY, value bytea NOT NULL)
     WITH (fillfactor = 90, autovacuum_vacuum_scale_factor = 0.02)`,
  views("CREATE", STORED_TEXT),
  // A row's seal is its second line.
  views("CREATE OR REPLACE", `split_part(${STORED_TEXT}, chr(10), 1)`),
];

export const READ_VERSION = "SELECT coalesce(max(version), 0) AS version FROM keepsweep.migrations";

/** Takes the rows of `READ_VERSION`. A newer release may migrate the database while this one is running. */
export function checkVersion([row]: Record<string, unknown>[]): number {
  const version = Number(row?.version);
  if (version <= MIGRATIONS.length) return version;
  throw new KeepsweepError(
    "unavailable",
    `the database has schema ${version}, and this release knows up to ${MIGRATIONS.length}: upgrade Keepsweep`,
  );
}

/** Call it inside a transaction that holds the write lock. */
export async function migrate(session: Session): Promise<void> {
  const [found] = await session.query<{ arvados: boolean; has_schema: boolean; has_versions: boolean }>(`
    SELECT to_regnamespace('keepsweep') IS NOT NULL AS has_schema,
           to_regclass('keepsweep.migrations') IS NOT NULL AS has_versions,
           EXISTS (SELECT FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid
                   WHERE relname = 'collections' AND relkind = 'r' AND attname = 'manifest_text') AS arvados`);
  if (found?.arvados) {
    throw new KeepsweepError(
      "invalid",
      "PostgreSQL.Connection names an Arvados database: set Keepsweep.Catalog to arvados, or name an empty database",
    );
  }
  // IF NOT EXISTS would need the right to create even where there is nothing to do.
  if (!found?.has_schema) await session.query("CREATE SCHEMA keepsweep");
  if (!found?.has_versions) {
    await session.query(
      "CREATE TABLE keepsweep.migrations (version integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())",
    );
  }
  const version = checkVersion(await session.query(READ_VERSION));
  for (const [at, statements] of MIGRATIONS.entries()) {
    if (at >= version) await session.query(`${statements}; INSERT INTO keepsweep.migrations VALUES (${at + 1})`);
  }
}
