import { hash } from "node:crypto";
import { MemoryLevel } from "memory-level";
import { createCatalog } from "../../../src/catalog/catalog.js";
import { levelBackend } from "../../../src/catalog/stores/level.js";
import { Store } from "../../../src/catalog/stores/store.js";
import type { Config } from "../../../src/config/config.js";
import { ManualClock } from "../../support/clock.js";
import { testRuntime } from "../../support/config.js";

/** A real catalog without a socket or a disk, whose UUIDs are the same each time. */
export async function catalogInMemory(config: Config) {
  const clock = new ManualClock();
  const database = new MemoryLevel({ valueEncoding: "buffer" });
  await database.open();
  let counter = 0;
  const random = (bytes: number) => hash("sha512", String(counter++), "buffer").subarray(0, bytes);
  const store = await Store.open(levelBackend(database, false));
  return { clock, database, catalog: createCatalog({ ...testRuntime(config, clock), random }, store, []) };
}
