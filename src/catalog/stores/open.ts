import { join } from "node:path";
import { KeepsweepError } from "../../base/error.js";
import type { Config } from "../../config/config.js";
import type { Runtime } from "../../service/runtime.js";
import type { Backend } from "./backend.js";
import { openLevelBackend } from "./level.js";

export const catalogFolder = (config: Config) => join(config.Keepsweep.DataDir, "catalog");

export async function openBackend({ config }: Runtime): Promise<Backend> {
  if (config.Keepsweep.Catalog === "level") return openLevelBackend(catalogFolder(config), config.Keepsweep.Fsync);
  if (config.Keepsweep.Catalog === "postgresql") {
    const { openPostgresBackend } = await import("./postgres.js");
    return openPostgresBackend(config.PostgreSQL.Connection, config.PostgreSQL.ConnectionPool);
  }
  throw new KeepsweepError(
    "invalid",
    `with Catalog: ${config.Keepsweep.Catalog} the Arvados API server is the catalog: don't start ours`,
  );
}
