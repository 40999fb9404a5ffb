import { hash } from "node:crypto";
import { setTimeout } from "node:timers/promises";
import { request } from "undici";
import { reapCatalog } from "../../src/catalog/collections/reap.js";
import { startCatalog } from "../../src/catalog/daemon.js";
import { lastJobStart } from "../../src/catalog/jobs.js";
import { BlockId } from "../../src/format/block/block-id.js";
import { ManualClock } from "./clock.js";
import { freeUrl, mergeSettings, ROOT_TOKEN, type Settings, tempFolder, testConfig, testRuntime } from "./config.js";

// biome-ignore lint/suspicious/noExplicitAny: a test asserts on the shape of a reply
export type Json = any;

export interface Sent {
  /** Arrays and objects are sent as JSON text. */
  readonly query?: Record<string, unknown>;
  readonly json?: unknown;
  readonly body?: string | Buffer;
  readonly headers?: Record<string, string>;
}

/** The catalog's HTTP API as one token sees it. Paths without a leading slash are below /keepsweep/v1/. */
export class Visitor {
  constructor(
    private readonly site: Pick<TestCatalog, "url" | "catalog" | "clock">,
    readonly token: string,
    readonly uuid: string,
  ) {}

  /** Any reply. `body` is its JSON, or else its text. */
  async send(method: string, path: string, { query = {}, json, body, headers }: Sent = {}) {
    const url = new URL(path, `${this.site.url}keepsweep/v1/`);
    for (const [name, value] of Object.entries(query)) {
      if (value !== undefined) url.searchParams.set(name, typeof value === "string" ? value : JSON.stringify(value));
    }
    const reply = await request(url, {
      method,
      // A kept connection would outlive a restart.
      reset: true,
      body: json === undefined ? body : JSON.stringify(json),
      headers: {
        ...(this.token && { authorization: `Bearer ${this.token}` }),
        ...(json !== undefined && { "content-type": "application/json" }),
        ...headers,
      },
    });
    const bytes = Buffer.from(await reply.body.arrayBuffer());
    const isJson = bytes.length > 0 && /^application\/json\b/.test(String(reply.headers["content-type"]));
    const parsed: Json = isJson ? JSON.parse(bytes.toString()) : bytes.toString();
    return { status: reply.statusCode, headers: reply.headers, bytes, body: parsed };
  }

  /** The body of a successful reply. Any other is thrown, with a message like "422: the name … is taken". */
  async call(method: string, path: string, sent?: Sent): Promise<Json> {
    const { status, body } = await this.send(method, path, sent);
    if (status >= 300) throw new Error(`${status}: ${body.errors?.join("; ") ?? body}`);
    return body;
  }

  create = (json: object = {}, query?: Sent["query"]) => this.call("POST", "/arvados/v1/collections", { json, query });
  get = (id: string, query?: Sent["query"]) => this.call("GET", collectionPath(id), { query });
  list = (query?: Sent["query"]) => this.call("GET", "/arvados/v1/collections", { query });
  update = (uuid: string, json: object) => this.call("PUT", collectionPath(uuid), { json });
  trash = (uuid: string) => this.call("DELETE", collectionPath(uuid));
  untrash = (uuid: string, query?: Sent["query"]) => this.call("POST", `${collectionPath(uuid)}/untrash`, { query });

  /** The MD5 locator that a keepstore would give this token for `content`. No block is stored. */
  locator(content: string, expiresAtMs = this.site.clock.now() + this.site.catalog.signer.ttlMs): string {
    const id = BlockId.parse(hash("md5", content));
    return `${id}+${Buffer.byteLength(content)}+${this.site.catalog.signer.hint(id, this.token, expiresAtMs)}`;
  }

  /** A signed manifest with a block and a file for each content: file0, file1, … */
  manifest(...contents: string[]): string {
    let offset = 0;
    const files = contents.map((content, at) => {
      const size = Buffer.byteLength(content);
      offset += size;
      return `${offset - size}:${size}:file${at}`;
    });
    return `. ${contents.map((content) => this.locator(content)).join(" ")} ${files.join(" ")}\n`;
  }
}

const collectionPath = (id: string) => `/arvados/v1/collections/${encodeURIComponent(id)}`;

export interface TestCatalog {
  readonly url: string;
  readonly clock: ManualClock;
  /** The running daemon's insides. */
  catalog: Awaited<ReturnType<typeof startCatalog>>["catalog"];
  readonly root: Visitor;
  as(token: string): Visitor;
  /** A new user with a token. */
  user(username: string, attributes?: object): Promise<Visitor>;
  /** Runs the trash sweep now, and says how many records it removed. */
  sweep(): Promise<number>;
  /** On the same address and data, perhaps with some settings changed. */
  restart(changes?: Settings): Promise<void>;
  stop(): Promise<void>;
}

/**
 * A real catalog on a socket, with a manual clock. After its first run the sweep runs only when asked, unless the
 * settings give a `TrashSweepInterval`, and likewise retention. Stop it when done.
 */
export async function startTestCatalog(overrides: Settings = {}, clock = new ManualClock()): Promise<TestCatalog> {
  const [url, folder] = [await freeUrl(), tempFolder()];
  const base = {
    Services: { Controller: { InternalURLs: { [url]: {} } } },
    Collections: { TrashSweepInterval: "50000w" },
    Keepsweep: { Retention: { Interval: "50000w" } },
  };
  const start = (changes: Settings) =>
    startCatalog(testRuntime(testConfig(mergeSettings(base, overrides, changes), folder), clock), url);
  let daemon = await start({});
  // Otherwise their first runs would race the test.
  for (const job of ["sweep", "retention"]) {
    while ((await lastJobStart(daemon.catalog, job)) === undefined) await setTimeout(5);
  }
  const site = { url, clock, catalog: daemon.catalog };
  const root = new Visitor(site, ROOT_TOKEN, "zzzzz-tpzed-000000000000000");
  return Object.assign(site, {
    root,
    as: (token: string) => new Visitor(site, token, ""),
    async user(username: string, attributes = {}) {
      const { uuid } = await root.call("POST", "users", { json: { username, ...attributes } });
      const { token } = await root.call("POST", "tokens", { json: { user: uuid } });
      return new Visitor(site, token, uuid);
    },
    sweep: () => reapCatalog(site.catalog),
    async restart(changes = {}) {
      await daemon.stop();
      daemon = await start(changes);
      site.catalog = daemon.catalog;
    },
    stop: () => daemon.stop(),
  });
}
