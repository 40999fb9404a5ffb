import { readlink, realpath, stat } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Config } from "../config.js";
import { SettingError } from "../document.js";
import type { S3Parameters, VolumeConfig } from "../volumes.js";

/** A hung network mount must not hang the check. Its path is then compared as it is written. */
const LOOK_TIMEOUT_MS = 2000;
const MAX_LINKS = 40;

interface Storage {
  /** A folder with its links followed, or a bucket's address. It ends with a slash. */
  readonly path: string;
  /** The device and inode of a folder that exists, which show a bind mount. */
  readonly inode?: string;
}

/** Volumes that are one folder or bucket, or lie in one another, and so would count one copy as two replicas. */
export async function sharedStorage(config: Config): Promise<SettingError[]> {
  const cluster = ["Clusters", config.ClusterID];
  const [dataDir, volumes] = await Promise.all([
    folderAt(config.Keepsweep.DataDir),
    Promise.all(
      config.Volumes.map(async (volume) => ({
        volume,
        storage: await storageOf(volume),
        machines: machinesOf(config, volume),
      })),
    ),
  ]);
  const slips: SettingError[] = [];
  for (const [at, { volume, storage, machines }] of volumes.entries()) {
    if (!storage) continue;
    const [key, kind] = volume.Driver === "S3" ? ["Bucket", "bucket"] : ["Root", "folder"];
    for (const other of volumes.slice(0, at)) {
      const overlap = other.storage && overlapOf(storage, other.storage);
      if (!overlap || !machines.some((machine) => other.machines.includes(machine))) continue;
      const problem =
        `${overlap} ${kind} of volume ${other.volume.uuid}, ${other.storage?.path}, so they are not two separate copies: ` +
        `give each its own ${kind}, or make them one volume with every keepstore in its AccessViaHosts`;
      slips.push(new SettingError([...cluster, "Volumes", volume.uuid, "DriverParameters", key], problem));
      break;
    }
    if (
      storage.path.startsWith(dataDir.path) &&
      /^(?:catalog|balancer|keepstore-[^/]+)\//.test(storage.path.slice(dataDir.path.length))
    ) {
      const problem =
        "lies in a daemon's own folder of DataDir, which a repair may move away: give it a folder of its own";
      slips.push(new SettingError([...cluster, "Volumes", volume.uuid, "DriverParameters", key], problem));
    }
    if (dataDir.path.startsWith(storage.path)) {
      const problem = `lies on volume ${volume.uuid}, and would be lost with it: move it to a folder off the volumes`;
      slips.push(new SettingError([...cluster, "Keepsweep", "DataDir"], problem));
    }
  }
  return slips;
}

function overlapOf(one: Storage, other: Storage): string | undefined {
  if (one.path === other.path || (one.inode && one.inode === other.inode)) return "is also the";
  if (one.path.startsWith(other.path)) return "lies inside the";
  return other.path.startsWith(one.path) ? "contains the" : undefined;
}

const machineName = (hostname: string) =>
  /^(?:localhost|127\.[\d.]+|0\.0\.0\.0|\[::1?\])$/.test(hostname) ? "localhost" : hostname;

/** One path on two machines is two folders. A bucket is the same from everywhere. */
function machinesOf({ keepstores }: Config, { Driver, AccessViaHosts }: VolumeConfig): string[] {
  if (Driver === "S3" || keepstores.length === 0) return ["any"];
  const listed = Object.keys(AccessViaHosts);
  return (listed.length > 0 ? listed : keepstores.map(({ url }) => url)).map((url) =>
    machineName(new URL(url).hostname),
  );
}

async function storageOf(volume: VolumeConfig): Promise<Storage | undefined> {
  if (volume.Driver === "S3") return { path: bucketAddress(volume.DriverParameters) };
  return volume.Driver === "Directory" ? folderAt(volume.DriverParameters.Root) : undefined;
}

/** `PrefixLength` is no part of it: a volume lists the whole bucket. */
function bucketAddress({ Endpoint, Bucket }: S3Parameters): string {
  const url = URL.canParse(Endpoint) ? new URL(Endpoint) : undefined;
  // AWS has one set of bucket names for all its regions.
  const isOwn = url && !/(?:^|\.)amazonaws\.com$/.test(url.hostname);
  const server = isOwn ? `${machineName(url.hostname)}${url.port && `:${url.port}`}${url.pathname}` : "";
  return `s3://${join("/", server, Bucket.trim(), "/").slice(1)}`;
}

function folderAt(written: string): Promise<Storage> {
  const look = async () => {
    const found = await stat(written, { bigint: true }).catch(() => undefined);
    return {
      path: join(await followLinks(written, 0), "/"),
      inode: found?.ino ? `${found.dev}:${found.ino}` : undefined,
    };
  };
  return Promise.race([look(), sleep(LOOK_TIMEOUT_MS, { path: join(written, "/") }, { ref: false })]);
}

/** Also for a folder that the keepstore has yet to make, and for a link to one. */
async function followLinks(path: string, followed: number): Promise<string> {
  const real = await realpath(path).catch(() => undefined);
  if (real || path === dirname(path) || followed > MAX_LINKS) return real ?? path;
  const parent = await followLinks(dirname(path), followed);
  const target = await readlink(path).catch(() => undefined);
  return target ? followLinks(resolve(parent, target), followed + 1) : join(parent, basename(path));
}
