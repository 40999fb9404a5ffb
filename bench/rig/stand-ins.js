import { deepEqual, equal, ok } from "node:assert/strict";
import { once } from "node:events";
import { createReadStream } from "node:fs";
import http from "node:http";
import https from "node:https";
import { Readable } from "node:stream";
import { generate } from "selfsigned";
import { collect } from "#built/base/pacing.js";
import { Signer } from "#built/format/block/signature.js";
import { decodeTextIndex, encodePackedIndex } from "#built/format/wire/index-stream.js";
import { TOKEN, volumeUuid } from "./site.js";
import { SERVERS } from "./store.js";

const TTL_SECONDS = 14 * 86_400;
/** The default `BalanceTrashLimit` of both balancers. */
const TRASH_LIMIT = 100_000;

/** `answer` gives JSON, `{ chunks }`, or undefined for the 400 with which Arvados meets an unknown path. */
async function serve(bench, server, answer) {
  server.on("request", async (request, reply) => {
    const result = await answer(new URL(request.url, "http://bench"), await collect(request));
    if (result?.chunks) Readable.from(result.chunks).pipe(reply);
    else reply.writeHead(result ? 200 : 400).end(JSON.stringify(result));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  bench.onRowEnd(() => server.close().closeAllConnections());
  return server.address().port;
}

/** Four keepstores that serve their index from memory and keep the lists they get: Arvados's kind, or our `own`. */
export async function standInKeepstores(bench, store, { own = false } = {}) {
  const keepstores = [];
  for (const [at, path] of (await store.indexes()).entries()) {
    const text = createReadStream(path, { highWaterMark: (own ? 1 : 16) * 2 ** 18 });
    const chunks = await collect(own ? encodePackedIndex(decodeTextIndex(text)) : text);
    const mount = {
      ...{ uuid: volumeUuid(at), device_id: `disk-${at}`, replication: 1, storage_classes: { default: true } },
      ...{ allow_write: true, allow_trash: true },
    };
    const lists = {};
    const port = await serve(bench, http.createServer(), ({ pathname }, body) => {
      if (pathname === "/mounts") return [mount];
      if (pathname === (own ? `/keepsweep/v1/mounts/${mount.uuid}/index` : `/mounts/${mount.uuid}/blocks`))
        return { chunks };
      if (own && pathname === "/keepsweep/v1/state") return stateOf(at, mount);
      if (!["/trash", "/pull"].includes(pathname)) return own ? {} : undefined;
      lists[pathname] = body;
      return {};
    });
    keepstores.push({ ...SERVERS[at], port, url: `http://127.0.0.1:${port}/`, lists, chunks });
  }
  return keepstores;
}

function stateOf(at, mount) {
  return {
    uuid: SERVERS[at].uuid,
    now_ms: Date.now(),
    signing_ttl_ms: 1000 * TTL_SECONDS,
    signing_fingerprint: new Signer(TOKEN, 1000 * TTL_SECONDS).fingerprint,
    ...{ mark: null, controls: { paused: false, draining: [] }, stopped: null, clock_jump_ms: 0 },
    mounts: [{ ...mount, offline: null, adopted: false, full: false, draining: false, trash: [], warnings: [] }],
  };
}

/** What a balancer asks of Arvados's API server. Returns its URL. */
export async function standInApi(bench, store, keepstores) {
  const { private: key, cert } = await generate([{ name: "commonName", value: "localhost" }], { algorithm: "sha256" });
  const items = keepstores.map(({ uuid, port }) => ({
    ...{ uuid, service_type: "disk", read_only: false },
    ...{ service_host: "127.0.0.1", service_port: port, service_ssl_flag: false },
  }));
  const replies = {
    "/arvados/v1/keep_services": () => ({ items, items_available: items.length }),
    "/arvados/v1/users/current": () => ({ uuid: "zzzzz-tpzed-000000000000000", is_active: true, is_admin: true }),
    "/arvados/v1/collections": (query) => ({ items_available: query.includes("null") ? 0 : store.collections }),
    "/discovery/v1/apis/arvados/v1/rest": () => ({ defaultCollectionReplication: 2, blobSignatureTtl: TTL_SECONDS }),
  };
  const port = await serve(bench, https.createServer({ key, cert }), (url) => replies[url.pathname]?.(url.search));
  return `https://127.0.0.1:${port}/`;
}

const textOf = (chunks = []) => Buffer.concat(chunks).toString();

/** No pulls, and each trash list names that keepstore's garbage, with the right times, all of it or up to the limit. */
export function checkLists(store, keepstores) {
  let listed = 0;
  for (const { at, lists } of keepstores) {
    deepEqual(JSON.parse(textOf(lists["/pull"]) || "[]") ?? [], []);
    const entries = JSON.parse(textOf(lists["/trash"]).replace(/("block_mtime":)(\d+)/g, '$1"$2"'));
    for (const { locator, block_mtime, mount_uuid } of entries) {
      const hex = locator.slice(0, 32);
      const number = store.blocks.numberOf(hex, store.count);
      ok(number >= store.referenced, `${hex} is referenced`);
      ok(store.holdersOf(hex).includes(SERVERS[at]) && mount_uuid === volumeUuid(at), `${hex} is not there`);
      equal(BigInt(block_mtime), store.mtimeOf(number, at));
    }
    equal(new Set(entries.map(({ locator }) => locator)).size, entries.length);
    listed += entries.length;
    lists["/pull"] = lists["/trash"] = undefined;
  }
  const garbage = 2 * (store.count - store.referenced);
  // Near the limit, some lists are full and others are not.
  if (Math.abs(garbage / (4 * TRASH_LIMIT) - 1) > 0.02) equal(listed, Math.min(garbage, 4 * TRASH_LIMIT));
}
