import { hash } from "node:crypto";
import { dirname, resolve } from "node:path";
import { z } from "zod";
import { UUID_TYPE } from "../format/api/uuid.js";
import { Signer } from "../format/block/signature.js";
import { checkSettings, readYaml, SettingError } from "./document.js";
import type { Surroundings } from "./located-values.js";
import { type ClusterSettings, clusterSchema } from "./schema.js";
import { readTextFile } from "./text-file.js";
import { resolveVolume, type VolumeConfig } from "./volumes.js";

const MAX_CONFIG_BYTES = 4 * 1024 * 1024;
const MAX_STORAGE_CLASSES = 30;

export interface KeepstoreAddress {
  readonly uuid: string;
  readonly url: string;
}

/** The settings under their names in the file, with durations in milliseconds, and what follows from them. */
export interface Config extends Omit<ClusterSettings, "Volumes" | "Services"> {
  readonly ClusterID: string;
  readonly Services: Omit<ClusterSettings["Services"], "RailsAPI">;
  /** It names an Arvados API server, whose collections may be on the volumes. */
  readonly isArvadosSite: boolean;
  readonly Volumes: readonly VolumeConfig[];
  readonly keepstores: readonly KeepstoreAddress[];
}

export const readConfigText = (path: string) => readTextFile(path, MAX_CONFIG_BYTES);

export const surroundingsOf = (path: string): Surroundings => ({ folder: dirname(resolve(path)), env: process.env });

export function loadConfig(path: string, text = readConfigText(path)): Config {
  return readYaml(text, path, (file) => parseConfig(file, surroundingsOf(path)));
}

export function parseConfig(file: unknown, surroundings: Surroundings): Config {
  const { Clusters } = checkSettings(z.object({ Clusters: z.record(z.string(), z.unknown()) }), file);
  const [ClusterID = "", ...others] = Object.keys(Clusters);
  if (others.length > 0 || !/^[0-9a-z]{5}$/.test(ClusterID)) {
    throw new SettingError(["Clusters"], "must hold one cluster, named by five lower-case letters or digits");
  }
  const path = ["Clusters", ClusterID];
  const settings = checkSettings(clusterSchema(surroundings), Clusters[ClusterID], path);
  if (Object.keys(settings.StorageClasses).length === 0) {
    settings.StorageClasses.default = { Default: true, Priority: 0 };
  }
  const classes = Object.keys(settings.StorageClasses);
  const { RailsAPI, ...Services } = settings.Services;
  const config: Config = {
    ...settings,
    ClusterID,
    Services,
    isArvadosSite: Object.keys(RailsAPI.InternalURLs).length > 0,
    Volumes: Object.entries(settings.Volumes).map(([uuid, volume]) =>
      resolveVolume(uuid, volume, classes, surroundings, [...path, "Volumes", uuid]),
    ),
    keepstores: Object.entries(settings.Services.Keepstore.InternalURLs).map(([url, { Rendezvous }]) => ({
      url,
      uuid: keepstoreUuid(ClusterID, url, Rendezvous),
    })),
  };
  for (const [key, problem] of contradictions(config)) throw new SettingError([...path, ...key], problem);
  return config;
}

function keepstoreUuid(clusterId: string, url: string, rendezvous: string): string {
  const suffix = /^[0-9a-zA-Z]{15}$/.test(rendezvous) ? rendezvous : hash("md5", rendezvous || url).slice(0, 15);
  return `${clusterId}-${UUID_TYPE.keepstore}-${suffix}`;
}

function* contradictions(config: Config): Generator<[key: string[], problem: string]> {
  const { Collections, keepstores } = config;
  if (Collections.BlobSigning && !Collections.BlobSigningKey) {
    yield [["Collections", "BlobSigningKey"], "is required: set it to a long random string"];
  }
  if (defaultClasses(config).length === 0) yield [["StorageClasses"], "set Default: true on at least one class"];
  if (Object.keys(config.StorageClasses).length > MAX_STORAGE_CLASSES) {
    yield [["StorageClasses"], `there may be at most ${MAX_STORAGE_CLASSES}`];
  }
  if (new Set(keepstores.map(({ uuid }) => uuid)).size < keepstores.length) {
    yield [["Services", "Keepstore"], "two keepstores have the same Rendezvous value: give each its own"];
  }
  for (const volume of config.Volumes) {
    const stranger = Object.keys(volume.AccessViaHosts).find((url) => !keepstores.some((known) => known.url === url));
    if (stranger) {
      yield [["Volumes", volume.uuid, "AccessViaHosts"], `add ${stranger} to Services.Keepstore.InternalURLs`];
    }
  }
  for (const { url } of keepstores) {
    const roots = volumesOf(config, url).flatMap((one) =>
      one.Driver === "Directory" ? [one.DriverParameters.Root] : [],
    );
    const repeated = roots.find((root, at) => roots.indexOf(root) < at);
    if (repeated) yield [["Volumes"], `${repeated} is the Root of two volumes of ${url}: give each its own folder`];
  }
}

export function volumesOf(config: Config, keepstoreUrl: string): VolumeConfig[] {
  return config.Volumes.filter(({ AccessViaHosts: hosts }) => Object.keys(hosts).length === 0 || keepstoreUrl in hosts);
}

/** Whether more than one keepstore mounts it. */
export function isShared(config: Config, volume: VolumeConfig): boolean {
  return (Object.keys(volume.AccessViaHosts).length || config.keepstores.length) > 1;
}

export function defaultClasses(config: Config): string[] {
  return Object.keys(config.StorageClasses).filter((name) => config.StorageClasses[name]?.Default);
}

/** Where other daemons reach the catalog, best first. An Arvados controller is reached by its public address. */
export function catalogUrls({ Services: { Controller }, Keepsweep }: Config): string[] {
  const internal = Object.keys(Controller.InternalURLs);
  const urls = Keepsweep.Catalog === "arvados" ? [Controller.ExternalURL] : [...internal, Controller.ExternalURL];
  return [...new Set(urls.filter(Boolean))];
}

export function signerOf({ Collections, Keepsweep }: Config): Signer {
  return new Signer(Collections.BlobSigningKey, Collections.BlobSigningTTL, Keepsweep.PreviousBlobSigningKeys);
}
