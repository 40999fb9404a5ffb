import { join } from "node:path";
import { KeepsweepError } from "../base/error.js";
import { isShared, volumesOf } from "../config/config.js";
import { permissionsOf, unsupportedDriver, type VolumeConfig } from "../config/volumes.js";
import { clusterConnections } from "../service/http/connections.js";
import { closeGracefully, listen } from "../service/http/server.js";
import { startDaemon } from "../service/lifetime.js";
import type { Runtime } from "../service/runtime.js";
import { openStateFile } from "../service/storage/state-file.js";
import { buildKeepstoreApp } from "./app.js";
import { openJournal } from "./data-dir/journal.js";
import { BLANK_STATE, STATE_FORMAT } from "./data-dir/saved-state.js";
import { startJobs } from "./jobs.js";
import { createKeepstore } from "./keepstore.js";
import { httpPeers, writerCheck } from "./peers.js";
import { openDirectoryVolume } from "./volumes/directory/open.js";
import type { Volume } from "./volumes/volume.js";

export function startKeepstore(runtime: Runtime, url: string) {
  const { config } = runtime;
  const address = config.keepstores.find((candidate) => candidate.url === url);
  if (!address) throw new KeepsweepError("invalid", `add ${url} to Services.Keepstore.InternalURLs`);
  const folder = join(config.Keepsweep.DataDir, `keepstore-${address.uuid}`);
  return startDaemon(url, async (onStop) => {
    const mounted = volumesOf(config, url).map((settings) => {
      if (settings.Driver === "Azure") throw new KeepsweepError("invalid", unsupportedDriver(settings));
      return settings;
    });
    if (mounted.length === 0) throw new KeepsweepError("invalid", `keepstore ${url} has no volume: add one to Volumes`);
    // First, because its lock is what keeps a second process out of the whole folder.
    const journal = await openJournal(join(folder, "journal"), runtime);
    onStop(() => journal.close());
    const saved = await openStateFile(join(folder, "state.json"), STATE_FORMAT, BLANK_STATE);
    const volumes = new Map<string, Volume>();
    for (const settings of mounted) {
      const volume = await openVolume(runtime, settings, url, folder);
      onStop(() => volume.close());
      volumes.set(settings.uuid, volume);
    }
    const connections = clusterConnections(config);
    onStop(() => connections.destroy());

    const keepstore = await createKeepstore(runtime, {
      address,
      volumes,
      saved,
      journal,
      peers: httpPeers(runtime, connections),
    });
    const app = buildKeepstoreApp(keepstore, writerCheck(runtime, connections));
    onStop(startJobs(keepstore).stop);
    onStop(() => closeGracefully(app));
    await listen(app, config, { service: "Keepstore", url });
    return { keepstore, app };
  });
}

async function openVolume(
  runtime: Runtime,
  settings: Exclude<VolumeConfig, { Driver: "Azure" }>,
  url: string,
  folder: string,
): Promise<Volume> {
  const { Collections, Keepsweep } = runtime.config;
  if (settings.Driver === "S3") {
    const { openS3Volume } = await import("./volumes/s3/open.js");
    const lifetimes = {
      blobTrashLifetimeMs: Collections.BlobTrashLifetime,
      blobSigningTtlMs: Collections.BlobSigningTTL,
    };
    return openS3Volume(settings.DriverParameters, { spoolFolder: join(folder, "spool"), ...lifetimes }, runtime);
  }
  return openDirectoryVolume(
    {
      root: settings.DriverParameters.Root,
      indexFolder: join(folder, "index", encodeURIComponent(settings.uuid).replaceAll(".", "%2E")),
      shared: isShared(runtime.config, settings),
      writable: permissionsOf(settings, url).allowWrite,
      sync: Keepsweep.Fsync,
      trashLifetimeMs: Collections.BlobTrashLifetime,
    },
    runtime,
  );
}
