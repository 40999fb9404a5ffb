import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { BlockId } from "../../src/format/block/block-id.js";
import { Signer } from "../../src/format/block/signature.js";
import { type Bench, scratchFolder } from "./bench.js";
import { call, TOKEN } from "./http.js";
import { freeUrl, keepsweep, Program } from "./processes.js";

/** One cluster's part of a config file. */
export type Settings = Record<string, object | undefined>;

export interface Daemon {
  readonly url: string;
  readonly program: Program;
}
export interface Keepstore extends Daemon {
  readonly root: string;
}

export const COLLECTIONS = "/arvados/v1/collections";
/** The default `BlobSigningTTL`. */
export const TTL_MS = 14 * 86_400_000;
export const signer = new Signer(TOKEN, TTL_MS);

export function signedLocator(hex: string, size: number): string {
  const id = BlockId.fromHex(hex);
  return `${id}+${size}+${signer.hint(id, TOKEN, Date.now() + TTL_MS)}`;
}

export const uuidOf = (type: string, at: number) => `zzzzz-${type}-${String(at).padStart(15, "0")}`;
export const volumeUuid = (at: number) => uuidOf("nyw5e", at);
export const listening = (url: string) => ({ InternalURLs: { [url]: {} } });

/** One file serves Keepsweep and Arvados. Whatever it leaves out is at each program's default. */
export function writeConfig(folder: string, { Collections, ...cluster }: Settings): string {
  const common = {
    SystemRootToken: TOKEN,
    ManagementToken: TOKEN,
    TLS: { Insecure: true },
    SystemLogs: { LogLevel: "warn" },
    Collections: { BlobSigningKey: TOKEN, ...Collections },
  };
  const path = join(folder, "config.yml");
  writeFileSync(path, JSON.stringify({ Clusters: { zzzzz: { ...common, ...cluster } } }));
  return path;
}

/** Waits until it answers, and stops it at the end of the row. */
async function serving(bench: Bench, program: Program, url: string, path: string): Promise<Daemon> {
  bench.onRowEnd(() => program.stop());
  await program.answering(() => call(url, path));
  return { url, program };
}

/** Its data and its config are in `folder`. */
export async function startCatalog(bench: Bench, settings: Settings = {}, folder = scratchFolder(bench)) {
  const url = await freeUrl();
  const config = writeConfig(folder, { ...settings, Services: { Controller: listening(url), ...settings.Services } });
  return { config, ...(await serving(bench, keepsweep(bench, ["catalog", "--config", config]), url, "/_health/ping")) };
}

interface KeepstoreOptions {
  /** The path of Arvados's program, to run that instead. */
  readonly arvados?: string;
  readonly root?: string;
  readonly Collections?: object;
  readonly Keepsweep?: object;
}

/** A keepstore with one directory volume, and no catalog. */
export async function startKeepstore(bench: Bench, options: KeepstoreOptions = {}): Promise<Keepstore> {
  const [folder, url, nobody] = [scratchFolder(bench), await freeUrl(), await freeUrl()];
  const { arvados, root = join(folder, "volume"), ...settings } = options;
  mkdirSync(root, { recursive: true });
  const config = writeConfig(folder, {
    ...settings,
    Services: { Keepstore: listening(url), Controller: { ExternalURL: nobody } },
    Volumes: { [volumeUuid(0)]: { Driver: "Directory", DriverParameters: { Root: root } } },
  });
  const program = arvados
    ? new Program(arvados, ["-config", config], { env: { ARVADOS_SERVICE_INTERNAL_URL: url } })
    : keepsweep(bench, ["keepstore", "--config", config]);
  return { root, ...(await serving(bench, program, url, "/mounts")) };
}

export const startArvadosKeepstore = (bench: Bench, root?: string) =>
  bench.keepstore ? startKeepstore(bench, { root, arvados: bench.keepstore }) : undefined;

/** A catalog and keepstores that know each other, each keepstore with a directory volume of its own. */
export async function startCluster(bench: Bench, keepstoreCount: number, settings: Settings = {}) {
  const [folder, urls] = [scratchFolder(bench), await Promise.all(Array.from({ length: keepstoreCount }, freeUrl))];
  const volumes = urls.map((url, at) => {
    const Root = join(folder, `volume-${at}`);
    mkdirSync(Root);
    return [volumeUuid(at), { Driver: "Directory", DriverParameters: { Root }, AccessViaHosts: { [url]: {} } }];
  });
  const Services = { Keepstore: { InternalURLs: Object.fromEntries(urls.map((url) => [url, {}])) } };
  const catalog = await startCatalog(bench, { ...settings, Services, Volumes: Object.fromEntries(volumes) }, folder);
  const start = (url: string) =>
    serving(bench, keepsweep(bench, ["keepstore", "--config", catalog.config, "--url", url]), url, "/mounts");
  return { catalog, keepstores: await Promise.all(urls.map(start)) };
}
