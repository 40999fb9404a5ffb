import { mkdir, utimes, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { collect } from "../../../src/base/pacing.js";
import { openDirectoryVolume } from "../../../src/keepstore/volumes/directory/open.js";
import { ManualClock } from "../../support/clock.js";
import { afterFile, tempFolder } from "../../support/folders.js";
import { quietRuntime } from "../../support/volumes.js";

export const LIFETIME_MS = 100_000;

/** An empty folder, and the keepstores' volumes on it. */
export async function directorySite(options = {}) {
  const folder = tempFolder();
  const root = join(folder, "root");
  const clock = new ManualClock();
  const pathOf = (id) => join(root, id.hex.slice(0, 3), id.hex);
  let opened = 0;

  async function open(indexFolder = join(folder, `index-${opened++}`)) {
    const settings = { root, indexFolder, shared: false, writable: true, sync: false, trashLifetimeMs: LIFETIME_MS };
    const volume = await openDirectoryVolume({ ...settings, ...options }, { clock, log: quietRuntime.log });
    afterFile(() => volume.close());
    return volume;
  }

  return {
    root,
    clock,
    pathOf,
    open,
    indexFolder: join(folder, "index"),
    async join(indexFolder?: string) {
      const volume = await open(indexFolder);
      await volume.attach(await volume.createMarker("identity"));
      return volume;
    },
    /** Writes a file as another program would. */
    async plant(id, bytes, suffix = "", mtimeMs = clock.now()) {
      const path = pathOf(id) + suffix;
      await mkdir(dirname(path), { recursive: true });
      await writeFile(path, bytes);
      await utimes(path, mtimeMs / 1000, mtimeMs / 1000);
    },
    due: async (volume) => (await collect(volume.dueTrash(clock.now()))).flat(),
  };
}
