import type { Dispatcher } from "undici";
import { KeepsweepError, quote } from "../base/error.js";
import { parseDuration } from "../base/time.js";
import {
  type KeepServiceRecord,
  MAX_REPLICATION,
  type Page,
  type PublicConfig,
  serviceUrl,
} from "../format/api/records.js";
import type { HashName } from "../format/block/block-id.js";
import { Endpoint } from "../service/http/endpoint.js";
import { Catalog } from "./api/catalog.js";
import { Collections } from "./api/collections.js";
import { Workspaces } from "./api/workspaces.js";
import { BlockClient, type Placement } from "./transfer/blocks.js";

/** After this long the next operation asks again, so that a long-lived client learns of new keepstores. */
const REMEMBER_CLUSTER_MS = 60_000;

/** Each defaults to the cluster's setting. */
export interface BlockOptions {
  readonly hash?: HashName;
  readonly replication?: number;
  readonly storageClasses?: readonly string[];
}

export interface Cluster {
  readonly config: PublicConfig;
  readonly blocks: BlockClient;
  readonly ttlMs: number;
}

/** One token's view of one cluster, shared by the parts of the library. */
export class Session {
  readonly catalog: Catalog;
  readonly collections: Collections;
  readonly workspaces: Workspaces;
  #known: { readonly cluster: Promise<Cluster>; readonly untilMs: number } | undefined;

  constructor(
    urls: readonly string[],
    readonly token: string,
    private readonly connections: Dispatcher,
  ) {
    this.catalog = new Catalog(new Endpoint(urls, token, connections));
    this.collections = new Collections(this.catalog);
    this.workspaces = new Workspaces(this.catalog);
  }

  cluster(): Promise<Cluster> {
    if (this.#known && this.#known.untilMs > performance.now()) return this.#known.cluster;
    const cluster = this.#discover().catch((error) => {
      this.#known = undefined;
      throw error;
    });
    this.#known = { cluster, untilMs: performance.now() + REMEMBER_CLUSTER_MS };
    return cluster;
  }

  async #discover(): Promise<Cluster> {
    const [config, services] = await Promise.all([
      this.catalog.call<PublicConfig>("GET", "/arvados/v1/config"),
      this.catalog.call<Page<KeepServiceRecord>>("GET", "/arvados/v1/keep_services/accessible"),
    ]);
    const keepstores = services.items.map((one) => ({ uuid: one.uuid, url: serviceUrl(one), readOnly: one.read_only }));
    const blocks = new BlockClient(keepstores, this.token, this.connections);
    return { config, blocks, ttlMs: parseDuration(config.Collections.BlobSigningTTL) };
  }
}

export function chooseHash({ config }: Cluster, { hash }: BlockOptions): HashName {
  if (hash === undefined) return config.Keepsweep?.DefaultHash ?? "sha256";
  if (hash === "md5" || hash === "sha256") return hash;
  throw new KeepsweepError("invalid", `${quote(String(hash))} is not a supported hash: use sha256 or md5`);
}

export function choosePlacement({ config }: Cluster, options: BlockOptions): Placement {
  const { replication = config.Collections.DefaultReplication, storageClasses = [] } = options;
  if (!Number.isInteger(replication) || replication < 1 || replication > MAX_REPLICATION) {
    throw new KeepsweepError("invalid", `replication must be a whole number from 1 to ${MAX_REPLICATION}`);
  }
  const known = Object.keys(config.StorageClasses);
  const unknown = storageClasses.find((name) => !known.includes(name));
  if (unknown !== undefined) {
    throw new KeepsweepError("invalid", `the cluster has no storage class ${quote(unknown)}: use ${known.join(", ")}`);
  }
  const defaults = known.filter((name) => config.StorageClasses[name]?.Default);
  return { replication, storageClasses: storageClasses.length > 0 ? storageClasses : defaults };
}
