import { deepEqual, equal, ok } from "node:assert/strict";
import { once } from "node:events";
import { createReadStream } from "node:fs";
import http from "node:http";
import https from "node:https";
import type { AddressInfo } from "node:net";
import { Readable } from "node:stream";
import { generate } from "selfsigned";
import { collect } from "../../src/base/pacing.js";
import { decodeTextIndex, encodePackedIndex } from "../../src/format/wire/index-stream.js";
import type { Bench } from "./bench.js";
import { signer, TTL_MS, volumeUuid } from "./site.js";
import type { SeededStore } from "./store.js";

/** The default `BalanceTrashLimit` of both balancers. */
const TRASH_LIMIT = 100_000;
const NO_MARKS = { marks: [], pause: { paused: false, changed_at: 0 }, complete: true };

export interface StandIn {
  readonly at: number;
  readonly uuid: string;
  readonly port: number;
  readonly url: string;
  /** The latest body that was sent to each path. */
  readonly lists: Map<string, Buffer[]>;
}

/** `answer` gives JSON, a stream, or undefined for the 400 with which Arvados meets an unknown path. */
async function serve(bench: Bench, server: http.Server, answer: (url: URL, body: Buffer[]) => object | undefined) {
  server.on("request", async (request, reply) => {
    const result = answer(new URL(request.url ?? "", "http://bench"), await collect(request));
    if (result instanceof Readable) result.pipe(reply);
    else reply.writeHead(result ? 200 : 400).end(JSON.stringify(result));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  bench.onRowEnd(() => server.close().closeAllConnections());
  return (server.address() as AddressInfo).port;
}

/** Four keepstores that serve their index from memory and keep the lists they get: Arvados's kind, or our `own`. */
export async function standInKeepstores(bench: Bench, store: SeededStore, { own = false } = {}) {
  const keepstores: StandIn[] = [];
  for (const { at, uuid, path } of await store.indexes()) {
    const text = createReadStream(path, { highWaterMark: (own ? 1 : 16) * 2 ** 18 });
    const chunks = await collect(own ? encodePackedIndex(decodeTextIndex(text)) : text);
    const mount = {
      ...{ uuid: volumeUuid(at), device_id: `disk-${at}`, replication: 1, storage_classes: { default: true } },
      ...{ allow_write: true, allow_trash: true },
    };
    const lists = new Map<string, Buffer[]>();
    const port = await serve(bench, http.createServer(), ({ pathname }, body) => {
      if (pathname === "/mounts") return [mount];
      if (pathname === (own ? `/keepsweep/v1/mounts/${mount.uuid}/index` : `/mounts/${mount.uuid}/blocks`))
        return Readable.from(chunks);
      if (own && pathname === "/keepsweep/v1/state") return stateOf(uuid, mount);
      if (own && pathname === "/keepsweep/v1/marks") return NO_MARKS;
      if (!["/trash", "/pull"].includes(pathname)) return own ? {} : undefined;
      lists.set(pathname, body);
      return {};
    });
    keepstores.push({ at, uuid, port, url: `http://127.0.0.1:${port}/`, lists });
  }
  return keepstores;
}

function stateOf(uuid: string, mount: object) {
  return {
    uuid,
    now_ms: Date.now(),
    signing_ttl_ms: TTL_MS,
    signing_fingerprint: signer.fingerprint,
    ...{ mark: null, controls: { paused: false, draining: [] }, stopped: null, clock_jump_ms: 0 },
    mounts: [{ ...mount, offline: null, adopted: false, full: false, draining: false, trash: [], warnings: [] }],
  };
}

/** What a balancer asks of Arvados's API server. Returns its URL. */
export async function standInApi(bench: Bench, store: SeededStore, keepstores: StandIn[]) {
  const { private: key, cert } = await generate([{ name: "commonName", value: "localhost" }], { algorithm: "sha256" });
  const items = keepstores.map(({ uuid, port }) => ({
    ...{ uuid, service_type: "disk", read_only: false },
    ...{ service_host: "127.0.0.1", service_port: port, service_ssl_flag: false },
  }));
  const replies: Record<string, (query: string) => object> = {
    "/arvados/v1/keep_services": () => ({ items, items_available: items.length }),
    "/arvados/v1/users/current": () => ({ uuid: "zzzzz-tpzed-000000000000000", is_active: true, is_admin: true }),
    "/arvados/v1/collections": (query) => ({ items_available: query.includes("null") ? 0 : store.collections }),
    "/discovery/v1/apis/arvados/v1/rest": () => ({ defaultCollectionReplication: 2, blobSignatureTtl: TTL_MS / 1000 }),
  };
  const port = await serve(bench, https.createServer({ key, cert }), (url) => replies[url.pathname]?.(url.search));
  return `https://127.0.0.1:${port}/`;
}

const textOf = (chunks: Buffer[] = []) => Buffer.concat(chunks).toString();

/** No pulls, and each trash list names that keepstore's garbage, with the right times, all of it or up to the limit. */
export function checkLists(store: SeededStore, keepstores: StandIn[]) {
  let listed = 0;
  for (const { at, lists } of keepstores) {
    deepEqual(JSON.parse(textOf(lists.get("/pull")) || "[]") ?? [], []);
    const entries: Record<"locator" | "block_mtime" | "mount_uuid", string>[] = JSON.parse(
      textOf(lists.get("/trash")).replace(/("block_mtime":)(\d+)/g, '$1"$2"'),
    );
    for (const { locator, block_mtime, mount_uuid } of entries) {
      const hex = locator.slice(0, 32);
      const number = store.blocks.numberOf(hex, store.count);
      ok(number >= store.referenced, `${hex} is referenced`);
      ok(store.holdersOf(hex).includes(at) && mount_uuid === volumeUuid(at), `${hex} is not there`);
      equal(BigInt(block_mtime), store.mtimeOf(number, at));
    }
    equal(new Set(entries.map(({ locator }) => locator)).size, entries.length);
    listed += entries.length;
    lists.clear();
  }
  const garbage = 2 * (store.count - store.referenced);
  // Near the limit, some lists are full and others are not.
  if (Math.abs(garbage / (4 * TRASH_LIMIT) - 1) > 0.02) equal(listed, Math.min(garbage, 4 * TRASH_LIMIT));
}
