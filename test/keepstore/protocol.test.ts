import { createHmac } from "node:crypto";
import { once } from "node:events";
import { readFileSync, statSync, truncateSync } from "node:fs";
import { request } from "node:http";
import { connect } from "node:net";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { setTimeout } from "node:timers/promises";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { BlockId, EMPTY_BLOCK, HASH_NAMES, MAX_BLOCK_BYTES } from "../../src/format/block/block-id.js";
import { flipBit, startBlockCluster } from "../support/blocks.js";
import { volumeUuid } from "../support/cluster.js";
import { MANAGEMENT_TOKEN, ROOT_TOKEN, SIGNING_KEY } from "../support/config.js";
import { MIB, noise } from "../support/trees.js";

const TTL_SECONDS = 14 * 86_400;
let cluster: Awaited<ReturnType<typeof startBlockCluster>>;
beforeAll(async () => {
  cluster = await startBlockCluster({ keepstores: 1 });
});
afterAll(() => cluster.stop());

const send = (method: string, path: string, sent = {}) => cluster.send(0, method, path, sent);
const statusOf = async (method: string, path: string, sent = {}) => (await send(method, path, sent)).status;
const mtimeOf = (block) => Math.round(statSync(cluster.pathOf(0, block)).mtimeMs);

/** The signature as the protocol defines it. */
function signed(id: BlockId, size: number | undefined, token = ROOT_TOKEN): string {
  const expiry = (Math.floor(cluster.clock.now() / 1000) + TTL_SECONDS).toString(16);
  const mac = createHmac("sha1", SIGNING_KEY).update(`${id}@${token}@${expiry}@${TTL_SECONDS.toString(16)}`);
  return `${id}${size === undefined ? "" : `+${size}`}+A${mac.digest("hex")}@${expiry}`;
}

describe.each(HASH_NAMES)("a block named by %s", (hash) => {
  const idOf = (content: string | Buffer) => BlockId.of(content, hash);
  const put = (content: string | Buffer) => cluster.put(content, [0], hash);

  it("is stored by PUT, which answers with its signed locator and the replicas stored", async () => {
    for (const path of [`/${idOf("foo")}`, `/${idOf("foo")}+3`]) {
      expect(await send("PUT", path, { body: "foo" })).toMatchObject({
        status: 200,
        text: `${signed(idOf("foo"), 3)}\n`,
        headers: { "x-keep-replicas-stored": "1", "x-keep-storage-classes-confirmed": "default=1" },
      });
    }
    expect(readFileSync(cluster.pathOf(0, idOf("foo")), "utf8")).toBe("foo");
  });

  it("is named by POST /", async () => {
    const { text } = await send("POST", hash === "md5" ? "/?hash=md5" : "/", { body: "posted" });
    expect(text).toBe(`${signed(idOf("posted"), 6)}\n`);
    expect((await send("GET", `/${text.trim()}`)).text).toBe("posted");
    expect(await statusOf("POST", "/?hash=sha1", { body: "posted" })).toBe(400);
  });

  it("may be labelled as anything, as curl labels it a form, and may come in chunks", async () => {
    const types = ["application/x-www-form-urlencoded", "application/json", "multipart/form-data", "no type;;", ""];
    for (const type of types) {
      const body = `a=%zz&{${type}`;
      expect(await statusOf("PUT", `/${idOf(body)}`, { body, headers: { "content-type": type } })).toBe(200);
    }
    expect(await statusOf("PUT", `/${idOf("one two")}`, { body: Readable.from(["one ", "two"]) })).toBe(200);
  });

  it("may wait for 100 Continue", async () => {
    const headers = { authorization: `Bearer ${ROOT_TOKEN}`, expect: "100-continue", "content-length": 6 };
    const upload = request(`${cluster.keepstoreUrls[0]}${idOf("waited")}`, { method: "PUT", headers, agent: false });
    await once(upload, "continue");
    const [reply] = await once(upload.end("waited"), "response");
    expect(await text(reply)).toBe(`${signed(idOf("waited"), 6)}\n`);
  });

  it("is refused, and not stored, under another's hash or a wrong size", async () => {
    const before = cluster.filesOn(0);
    expect(await send("PUT", `/${idOf("one")}`, { body: "two" })).toMatchObject({
      status: 400,
      text: expect.stringMatching(/^the body's hash is [^\n]+\n$/),
    });
    expect(await statusOf("PUT", `/${idOf("one")}+4`, { body: "one" })).toBe(400);
    expect(cluster.filesOn(0)).toEqual(before);
  });

  it("is read by GET and HEAD, under either scheme and after a doubled slash", async () => {
    const locator = await put("read me");
    const found = { status: 200, headers: { "content-length": "7" } };
    expect(await send("GET", `/${locator}`)).toMatchObject({ ...found, text: "read me" });
    expect(await send("GET", `//${locator}`, { headers: { authorization: `OAuth2 ${ROOT_TOKEN}` } })).toMatchObject(
      found,
    );
    expect(await send("HEAD", `/${locator}`)).toMatchObject({ ...found, text: "" });
    expect(await send("HEAD", `/${signed(idOf("read me"), undefined)}`)).toMatchObject(found);
    expect(await statusOf("GET", `/${signed(idOf("read me"), undefined)}`)).toBe(405);
  });

  it.each(["GET", "HEAD"])("is given by %s only to its signature's token, until that expires", async (method) => {
    const [id, locator] = [idOf("private"), await put("private")];
    expect(await statusOf(method, `/${locator}`, { token: null })).toBe(401);
    expect(await statusOf(method, `/${locator}`, { token: "another" })).toBe(400);
    expect(await statusOf(method, `/${signed(id, 7, "another")}`, { token: "another" })).toBe(200);
    expect(await statusOf(method, `/${id}+7`)).toBe(400);
    expect(await statusOf(method, `/${locator.replace(/@./, "@f")}`)).toBe(400);
    expect(await statusOf(method, `/${signed(id, 6)}`)).toBe(400);
    expect(await statusOf(method, `/${signed(id, 8)}`)).toBe(400);
    expect(await statusOf(method, `/${signed(idOf("absent"), 6)}`)).toBe(404);
    await cluster.clock.advance(TTL_SECONDS * 1000 - 1);
    expect(await statusOf(method, `/${locator}`)).toBe(200);
    await cluster.clock.advance(1);
    expect(await statusOf(method, `/${locator}`)).toBe(401);
  });

  it("is always there if it is empty", async () => {
    expect(await send("GET", `/${signed(EMPTY_BLOCK[hash], 0)}`)).toMatchObject({ status: 200, text: "" });
    expect(await statusOf("HEAD", `/${EMPTY_BLOCK[hash]}+0`)).toBe(200);
    expect(await put("")).toBe(signed(EMPTY_BLOCK[hash], 0));
  });

  it("is read in part with Range", async () => {
    const [bytes, size] = [noise(3 * MIB, "range"), 3 * MIB];
    const path = `/${await put(bytes)}`;
    const ranges = { "0-0": [0, 1], "5-": [5, size], "-7": [size - 7, size], "500000-2500000": [500_000, 2_500_001] };
    for (const [range, [start, end]] of Object.entries({ ...ranges, "3000000-9000000": [3_000_000, size] })) {
      const reply = await send("GET", path, { headers: { range: `bytes=${range}` } });
      expect([reply.status, reply.headers["content-range"]]).toEqual([206, `bytes ${start}-${end - 1}/${size}`]);
      expect(reply.bytes.equals(bytes.subarray(start, end))).toBe(true);
    }
    expect(await statusOf("GET", path, { headers: { range: `bytes=${size}-` } })).toBe(416);
    expect(await statusOf("GET", path, { headers: { range: "bytes=0-1,5-6" } })).toBe(200);
  });

  it.each([
    ["GET", 100, {}],
    ["HEAD", 3 * MIB, {}],
    ["GET", 3 * MIB, { range: "bytes=0-9" }],
  ])("is a 502 to %s if its %i bytes are corrupt, and is set aside (invariant 12)", async (method, size, headers) => {
    const locator = await put(noise(size, method));
    flipBit(cluster.pathOf(0, locator), size - 1);
    expect(await statusOf(method, `/${locator}`, { headers })).toBe(502);
    expect(statSync(`${cluster.pathOf(0, locator)}.corrupt`).size).toBe(size);
    expect(await statusOf(method, `/${locator}`)).toBe(502);
  });

  it("breaks the connection if it turns out corrupt after its first bytes were sent (invariant 12)", async () => {
    const locator = await put(noise(3 * MIB, "late"));
    flipBit(cluster.pathOf(0, locator));
    await expect(send("GET", `/${locator}`)).rejects.toThrow(/closed|content-length|ECONNRESET/i);
    expect(await statusOf("GET", `/${locator}`)).toBe(502);
  });

  it("is a 502 if its file is short, and is repaired by a PUT", async () => {
    const locator = await put("truncated");
    for (const read of [true, false]) {
      truncateSync(cluster.pathOf(0, locator), 4);
      if (read) expect(await statusOf("GET", `/${locator}`)).toBe(502);
      expect((await send("GET", `/${await put("truncated")}`)).text).toBe("truncated");
    }
  });

  it("is made new by PUT, TOUCH and untrash (invariant 4)", async () => {
    const [id] = [idOf("renewed"), await put("renewed")];
    const untrash = () => send("DELETE", `/${id}`).then(() => send("PUT", `/untrash/${id}`));
    for (const renew of [() => send("PUT", `/${id}`, { body: "renewed" }), () => send("TOUCH", `/${id}`), untrash]) {
      await cluster.clock.advance("15d");
      expect((await renew()).status).toBe(200);
      expect(mtimeOf(id)).toBe(cluster.clock.now());
    }
  });

  it("is trashed by DELETE only once it is older than the TTL (invariant 4)", async () => {
    const [id] = [idOf("deleted"), await put("deleted")];
    await cluster.clock.advance("14d");
    expect([await statusOf("DELETE", `/${id}`), cluster.copies(id)]).toEqual([200, ["live"]]);
    expect(await statusOf("PUT", `/untrash/${id}`)).toBe(404);
    await cluster.clock.advance("1s");
    expect([await statusOf("DELETE", `/${id}`), cluster.copies(id)]).toEqual([200, ["trashed"]]);
    for (const method of ["GET", "HEAD", "TOUCH", "DELETE"])
      expect(await statusOf(method, `/${signed(id, 7)}`)).toBe(404);
  });

  it("keeps its live copy when an older one is untrashed", async () => {
    const [id] = [idOf("twice"), await put("twice")];
    await cluster.clock.advance("15d");
    flipBit(cluster.pathOf(0, id));
    await send("DELETE", `/${id}`);
    const locator = await put("twice");
    expect(await statusOf("PUT", `/untrash/${id}`)).toBe(200);
    expect((await send("GET", `/${locator}`)).text).toBe("twice");
  });
});

describe("a keepstore", () => {
  const FOO = BlockId.of("foo", "md5");

  it("takes 64 MiB, and answers one byte more with 413, announced or not", async () => {
    const bytes = Buffer.alloc(MAX_BLOCK_BYTES + 1);
    expect((await send("POST", "/", { body: bytes.subarray(1) })).text).toContain(`+${MAX_BLOCK_BYTES}+A`);
    for (const body of [bytes, Readable.from([bytes])]) {
      const headers = { authorization: `Bearer ${ROOT_TOKEN}` };
      const upload = request(`${cluster.keepstoreUrls[0]}${FOO}`, { method: "PUT", headers });
      if (body === bytes) upload.end(body);
      else body.pipe(upload);
      expect((await once(upload, "response"))[0].statusCode).toBe(413);
      upload.on("error", () => {}).destroy();
    }
  });

  it("refuses the second block of an MD5 collision, and stores both by SHA-256", async () => {
    // The pair of Xiaoyun Wang and Hongbo Yu (2004). The second differs in the top bit of six bytes.
    const first = Buffer.from(
      "d131dd02c5e6eec4693d9a0698aff95c2fcab58712467eab4004583eb8fb7f8955ad340609f4b30283e488832571415a085125e8f7cdc99fd91dbdf280373c5b" +
        "d8823e3156348f5bae6dacd436c919c6dd53e2b487da03fd02396306d248cda0e99f33420f577ee8ce54b67080a80d1ec69821bcb6a8839396f9652b6ff72a70",
      "hex",
    );
    const second = first.map((byte, at) => ([19, 45, 59, 83, 109, 123].includes(at) ? byte ^ 0x80 : byte));
    const locator = await cluster.put(first);
    await expect(cluster.put(second)).rejects.toThrow(/^500: another block with the MD5 hash 79054025/);
    expect((await send("GET", `/${locator}`)).bytes).toEqual(first);
    for (const bytes of [first, second])
      expect((await send("GET", `/${await cluster.put(bytes, [0], "sha256")}`)).bytes).toEqual(bytes);
  });

  it("keeps each admin route for the root token, and metrics and health for the management token", async () => {
    const ours = [
      "GET state",
      "POST pass",
      "PUT hold",
      "PUT controls",
      "POST verify",
      "POST locate",
      `POST touch/${FOO}`,
    ];
    const routes = [
      ...["/mounts", "/index", "/index/a", `/mounts/${volumeUuid(0)}/blocks`].map((path) => `GET ${path}`),
      ...["PUT /trash", "PUT /pull", `PUT /untrash/${FOO}`, `TOUCH /${FOO}`, `DELETE /${FOO}`],
      ...[...ours, "GET mounts/m/index", "POST mounts/m/accept"].map((route) => route.replace(" ", " /keepsweep/v1/")),
    ];
    for (const route of [...routes, "GET /metrics", "GET /_health/ping"]) {
      const [method, path] = route.split(" ");
      const other = routes.includes(route) ? MANAGEMENT_TOKEN : ROOT_TOKEN;
      const statuses = [await statusOf(method, path, { token: null }), await statusOf(method, path, { token: other })];
      expect(statuses, route).toEqual([401, 403]);
    }
    expect((await send("GET", "/_health/ping", { token: MANAGEMENT_TOKEN })).text).toBe('{"health":"OK"}');
  });

  it("answers an unknown path with 400 and OPTIONS with 200, always with a request id and CORS headers", async () => {
    const unknown = ["/", "/nothing", "/a/b/c", `/${FOO.name.toUpperCase()}+3`, "/%zz"].map((path) => [
      "GET",
      path,
      400,
    ]);
    for (const [method, path, status] of [...unknown, ["OPTIONS", `/${FOO}`, 200], ["TOUCH", "/nothing", 400]]) {
      expect(await send(method, path), path).toMatchObject({
        status,
        text: expect.stringMatching(/^(?:[^\n]+\n)?$/),
        headers: {
          "x-request-id": expect.stringMatching(/^req-/),
          "access-control-allow-origin": "*",
          "access-control-allow-headers": expect.stringContaining("X-Keep-Desired-Replicas"),
          "access-control-expose-headers": expect.stringContaining("X-Keep-Replicas-Stored"),
        },
      });
    }
    expect((await send("GET", "/", { headers: { "x-request-id": "mine" } })).headers["x-request-id"]).toBe("mine");
  });

  it("lists its mounts, and its MD5 blocks with their nanoseconds, by prefix", async () => {
    const rights = { allow_write: true, allow_trash: true, replication: 1, storage_classes: { default: true } };
    expect(JSON.parse((await send("GET", "/mounts")).text)).toEqual([
      { uuid: volumeUuid(0), device_id: expect.any(String), ...rights },
    ]);
    await cluster.put("foo");
    const line = `${FOO}+3 ${statSync(cluster.pathOf(0, FOO), { bigint: true }).mtimeNs}\n`;
    for (const path of ["/index", `/mounts/${volumeUuid(0)}/blocks`]) {
      const whole = (await send("GET", path)).text;
      expect(whole).toMatch(/^(?:[0-9a-f]{32}\+\d+ \d{19}\n)+\n$/);
      expect(whole).toContain(line);
      for (const prefix of ["/acbd", "?prefix=acbd"]) expect((await send("GET", path + prefix)).text).toBe(`${line}\n`);
      expect((await send("GET", `${path}/acbe`)).text).toBe("\n");
      expect(await statusOf("GET", `${path}/xyz`)).toBe(400);
    }
    expect(await statusOf("GET", "/mounts/unknown/blocks")).toBe(404);
  });

  it.each(["/trash", "/pull"])(
    "takes null for an empty list at %s, and answers a malformed one with 400",
    async (path) => {
      for (const body of ["null", "[]"]) expect(await statusOf("PUT", path, { body })).toBe(200);
      for (const body of ["", "{}", "[1]", `[{"locator":"${FOO}","servers":[],"block_mtime":1.5}]`])
        expect(await statusOf("PUT", path, { body }), body).toBe(400);
    },
  );

  it.each([0, 1, 3, 6, 20, -1])(
    "takes a TOUCH that is split at byte %i, on a connection that was kept alive",
    async (at) => {
      await cluster.put("foo");
      await cluster.clock.advance("1h");
      const socket = connect({
        host: "127.0.0.1",
        port: Number(new URL(cluster.keepstoreUrls[0]).port),
        noDelay: true,
      });
      const head = (start: string) => `${start} HTTP/1.1\r\nHost: keep\r\nAuthorization: Bearer ${ROOT_TOKEN}\r\n\r\n`;
      socket.write(head("GET /mounts"));
      await once(socket, "data");
      const reply = text(socket);
      socket.write(head(`TOUCH /${FOO}`).slice(0, at));
      await setTimeout(30);
      socket.write(head(`TOUCH /${FOO}`).slice(at));
      expect(await reply).toMatch(/^HTTP\/1.1 200 /);
      expect(mtimeOf(FOO)).toBe(cluster.clock.now());
    },
  );
});
