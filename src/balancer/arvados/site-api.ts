import type { Dispatcher } from "undici";
import { z } from "zod";
import { ignoring, KeepsweepError, quote } from "../../base/error.js";
import { formatTime } from "../../base/time.js";
import { normalizeUrl } from "../../base/url.js";
import { type KeepstoreLink, linkToKeepstore } from "../../client/admin/keepstore-link.js";
import { type Config, catalogUrls } from "../../config/config.js";
import { serviceUrl } from "../../format/api/records.js";
import type { MountRecord } from "../../format/wire/keepstore.js";
import { Endpoint } from "../../service/http/endpoint.js";

const MAX_SERVICES = 10_000;
/** Counting a large table takes the API server a while. */
const COUNT_TIMEOUT_MS = 10 * 60_000;

const discoverySchema = z.object({
  uuidPrefix: z.string().optional(),
  blobSignatureTtl: z.number().nonnegative().optional(),
  defaultCollectionReplication: z.int().optional(),
});

const serviceSchema = z.object({
  uuid: z.string(),
  service_host: z.string(),
  service_port: z.int(),
  service_ssl_flag: z.boolean().nullish(),
  service_type: z.string().nullish(),
  read_only: z.boolean().nullish(),
});

const servicesSchema = z.object({ items: z.array(serviceSchema), items_available: z.int().optional() });

/** What a pass asks of an Arvados site's API server. It only reads. */
export class SiteApi {
  readonly #endpoint: Endpoint;

  constructor(
    private readonly config: Config,
    private readonly connections: Dispatcher,
  ) {
    if (catalogUrls(config).length === 0) {
      throw new KeepsweepError("invalid", "Catalog: arvados needs the site's API: set Services.Controller.ExternalURL");
    }
    this.#endpoint = new Endpoint(catalogUrls(config), config.SystemRootToken, connections);
  }

  /** The site's own values. The config stands in for one that is missing, so that neither is ever 0. */
  async settings(): Promise<{ ttlMs: number; defaultReplication: number }> {
    const { ClusterID, Collections } = this.config;
    const found = await this.#get("/discovery/v1/apis/arvados/v1/rest", discoverySchema);
    const { uuidPrefix = ClusterID, blobSignatureTtl = 0, defaultCollectionReplication = 0 } = found;
    if (uuidPrefix !== ClusterID) {
      const what = `${this.#endpoint.url} is cluster ${quote(uuidPrefix)}, not ${ClusterID}`;
      throw new KeepsweepError("invalid", `${what}: check Services.Controller.ExternalURL`);
    }
    return {
      ttlMs: 1000 * blobSignatureTtl || Collections.BlobSigningTTL,
      defaultReplication:
        defaultCollectionReplication > 0 ? defaultCollectionReplication : Collections.DefaultReplication,
    };
  }

  /** The services of type `disk`, in order of UUID. A proxy holds nothing of its own. */
  async keepstores(): Promise<KeepstoreLink[]> {
    const services = new Map<string, z.output<typeof serviceSchema>>();
    for (let more = true; more; ) {
      const offset = services.size;
      const query = offset > 0 ? { offset } : {};
      const { items, items_available = 0 } = await this.#get("/arvados/v1/keep_services", servicesSchema, { query });
      for (const item of items) services.set(item.uuid, item);
      more = services.size < items_available;
      if (more && (services.size === offset || services.size > MAX_SERVICES)) {
        const what = `${this.#endpoint.url} listed ${services.size} of its ${items_available} keep_services`;
        throw new KeepsweepError("unavailable", `${what}: try again`);
      }
    }
    const disks = [...services.values()].filter(({ service_type }) => service_type === "disk");
    if (disks.length === 0) {
      const what = `${this.#endpoint.url} lists no keep_services of type disk`;
      throw new KeepsweepError("invalid", `${what}: check the site's Services.Keepstore.InternalURLs`);
    }
    return disks.sort((a, b) => (a.uuid < b.uuid ? -1 : 1)).map((service) => this.#link(service));
  }

  /** How many records, in any state, were last changed before this time. Undefined if the API has no such list. */
  async countCollections(beforeMs: number, signal: AbortSignal): Promise<number | undefined> {
    const filters = [["modified_at", "<=", formatTime(beforeMs)]];
    const query = { count: "exact", include_old_versions: true, include_trash: true, limit: 0, filters };
    const call = { query, signal, timeoutMs: COUNT_TIMEOUT_MS };
    const counted = this.#get("/arvados/v1/collections", z.object({ items_available: z.int() }), call);
    return (await counted.catch(ignoring("not_found")))?.items_available;
  }

  #link(service: z.output<typeof serviceSchema>): KeepstoreLink {
    const [uuid, url] = [service.uuid, normalizeUrl(serviceUrl(service))];
    const link = linkToKeepstore({ uuid, url }, this.config.SystemRootToken, this.connections);
    return service.read_only ? readOnly(link) : link;
  }

  async #get<S extends z.ZodType>(path: string, schema: S, call = {}): Promise<z.output<S>> {
    const reply = schema.safeParse(await this.#endpoint.json("GET", path, call));
    if (reply.success) return reply.data;
    const what = `the reply of ${this.#endpoint.url} to ${path} is not that of an Arvados API`;
    throw new KeepsweepError("failed", `${what}: check Services.Controller.ExternalURL`);
  }
}

/** Nothing is pulled to a read-only service. Whether it may trash is for each of its mounts to say. */
function readOnly(link: KeepstoreLink): KeepstoreLink {
  const closed = <M extends MountRecord>(mounts: readonly M[]) => mounts.map((one) => ({ ...one, allow_write: false }));
  return {
    ...link,
    mounts: async () => closed(await link.mounts()),
    async state() {
      const state = await link.state();
      return state && { ...state, mounts: closed(state.mounts) };
    },
  };
}
