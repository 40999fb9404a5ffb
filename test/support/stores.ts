import { afterAll, beforeAll } from "vitest";
import type { Settings } from "./config.js";
import { onPostgres, startPostgres, type TestPostgres } from "./postgres.js";

export const STORES = ["level", "postgresql"] as const;

/** Runs a server for the enclosing file or `describe`. */
export function usePostgres(): { server: TestPostgres; settingsFor(store: string): Promise<Settings> } {
  const using = {
    server: undefined as unknown as TestPostgres,
    /** The settings of a new, empty catalog in that store. */
    settingsFor: async (store: string) => (store === "level" ? {} : onPostgres(await using.server.createDatabase())),
  };
  beforeAll(async () => {
    using.server = await startPostgres();
  });
  afterAll(() => using.server?.stop());
  return using;
}
