import { afterAll, beforeAll, onTestFinished } from "vitest";
import { startTestCatalog } from "./catalog.js";
import { mergeSettings, type Settings } from "./config.js";
import { onPostgres, startPostgres, type TestPostgres } from "./postgres.js";

export const STORES = ["level", "postgresql"] as const;

/** Runs a server for the enclosing file or `describe`. */
export function usePostgres() {
  const using = {
    server: undefined as unknown as TestPostgres,
    /** The settings of a new, empty catalog in that store. */
    settingsFor: async (store: string) => (store === "level" ? {} : onPostgres(await using.server.createDatabase())),
    /** Such a catalog, running until the test ends. */
    async startCatalog(store: string, overrides: Settings = {}) {
      const site = await startTestCatalog(mergeSettings(await using.settingsFor(store), overrides));
      onTestFinished(site.stop);
      return site;
    },
  };
  beforeAll(async () => {
    using.server = await startPostgres();
  });
  afterAll(() => using.server?.stop());
  return using;
}
