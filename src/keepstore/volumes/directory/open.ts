import type { Runtime } from "../../../service/runtime.js";
import { DisposableLevel } from "../../data-dir/disposable-level.js";
import type { Volume } from "../volume.js";
import { type DirectoryOptions, DirectoryVolume } from "./directory-volume.js";
import { IndexStore } from "./index-store.js";

export const INDEX_FORMAT = 2;

/** Doesn't look at the volume yet: one that isn't mounted is offline, not a reason for the keepstore not to start. */
export async function openDirectoryVolume(
  options: DirectoryOptions & { readonly indexFolder: string },
  { clock, log }: Pick<Runtime, "clock" | "log">,
): Promise<Volume> {
  const level = await DisposableLevel.open(
    { folder: options.indexFolder, format: INDEX_FORMAT, rebuildable: true },
    log,
  );
  return new DirectoryVolume(options, new IndexStore(level), clock);
}
