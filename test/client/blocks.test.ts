import { once } from "node:events";
import { createServer } from "node:http";
import { buffer } from "node:stream/consumers";
import fc from "fast-check";
import { describe, expect, it, onTestFinished } from "vitest";
import { streamFile } from "../../src/client/get/file-range.js";
import { BlockClient } from "../../src/client/transfer/blocks.js";
import { BlockId } from "../../src/format/block/block-id.js";
import { rendezvousOrder } from "../../src/format/block/rendezvous.js";
import { openConnections } from "../../src/service/http/endpoint.js";

const DATA = Buffer.from("0123456789".repeat(20_000));
const id = BlockId.of(DATA, "sha256");
const locator = { id, size: DATA.length, hints: ["Asignature"] };
const whole = { locator, offset: 0, size: DATA.length };

const stores =
  (classes = "default=1", replicas = 1) =>
  (reply) =>
    reply
      .writeHead(200, { "x-keep-replicas-stored": replicas, "x-keep-storage-classes-confirmed": classes })
      .end(`${id}+${DATA.length}+Asignature\n`);
const serves = (bytes) => (reply) => reply.end(bytes);
const refuses =
  (status, headers = {}) =>
  (reply) =>
    reply.writeHead(status, headers).end(`refused with ${status}\n`);
const breaksOff = (reply) => reply.writeHead(200, { "content-length": DATA.length }).write("01", () => reply.destroy());

/** Keepstores that answer from a script, given in rendezvous order. A script's last answer repeats. */
async function scripted(scripts, { readOnly = [] } = {}) {
  const uuids = scripts.map((_, at) => ({ uuid: `zzzzz-bi6l4-00000000000000${at}` }));
  const requests = [];
  const sleeps = [];
  let uptime = 0;
  const keepstores = await Promise.all(
    rendezvousOrder(id, uuids).map(async ({ uuid }, rank) => {
      const answers = [scripts[rank]].flat();
      const server = createServer(async (request, reply) => {
        await buffer(request);
        requests.push({ rank, headers: request.headers });
        (answers.length > 1 ? answers.shift() : answers[0])(reply, (ms) => (uptime += ms));
      }).listen(0, "127.0.0.1");
      await once(server, "listening");
      onTestFinished(() => void server.close());
      return { uuid, url: `http://127.0.0.1:${server.address().port}/`, readOnly: readOnly.includes(rank) };
    }),
  );
  const connections = openConnections();
  onTestFinished(() => connections.destroy());
  const clock = { now: () => 0, uptime: () => uptime, sleep: async (ms) => void sleeps.push(ms) };
  const blocks = new BlockClient(keepstores.reverse(), "token", connections, clock);
  return {
    blocks,
    requests,
    sleeps,
    asked: () => requests.map(({ rank }) => rank),
    write: (replication, storageClasses = ["default"]) => blocks.write(id, DATA, { replication, storageClasses }),
    read: async () => (await blocks.read(whole, Buffer.alloc(DATA.length))).toString(),
  };
}

describe("a write", () => {
  it("goes to the first keepstores in rendezvous order that aren't read-only, and no further", async () => {
    const { write, asked, requests } = await scripted([stores(), stores(), stores(), stores()], { readOnly: [1] });
    expect((await write(2)).hints).toEqual(["Asignature"]);
    expect(asked().sort()).toEqual([0, 2]);
    expect(requests[0].headers).toMatchObject({
      authorization: "Bearer token",
      "x-keep-desired-replicas": "2",
      "x-keep-storage-classes": "default",
    });
  });

  it("moves on from a keepstore that is full, and counts a volume that replicates by itself", async () => {
    const { write, asked, sleeps } = await scripted([refuses(507), stores("default=2", 2), stores()]);
    await write(2);
    expect([asked().sort(), sleeps]).toEqual([[0, 1], []]);
  });

  it("goes on until each storage class has its replicas, asking only for those that lack them", async () => {
    const { write, requests } = await scripted([stores("hot=1"), stores("hot=1"), stores("cold=1, x=1"), stores()]);
    await write(1, ["hot", "cold"]);
    expect(requests.map(({ headers }) => headers["x-keep-storage-classes"])).toEqual(["hot, cold", "cold", "cold"]);
  });

  it("waits as long as a busy keepstore asks, up to 30 seconds, and counts no keepstore twice", async () => {
    const busy = (seconds) => refuses(503, { "retry-after": seconds });
    const { write, asked, sleeps } = await scripted([stores(), [busy(7), busy(9999), stores()]]);
    await write(2);
    expect([asked().sort(), sleeps]).toEqual([
      [0, 1, 1, 1],
      [7000, 30_000],
    ]);
  });

  it("gives up after ten attempts, and says how far it got and why", async () => {
    const { write, asked } = await scripted([stores(), refuses(503), refuses(507)]);
    await expect(write(2)).rejects.toThrow(/got 1 of 2 replicas in class default: .*with 503.*with 507/);
    expect(asked().filter((rank) => rank === 1)).toHaveLength(10);
  });

  it("names the remedy when an Arvados keepstore refuses a SHA-256 name", async () => {
    const { write } = await scripted([(reply) => reply.writeHead(400).end("Bad Request\n"), refuses(400)]);
    await expect(write(1)).rejects.toThrow(/refuses SHA-256 blocks.*--hash md5.*refused with 400$/);
  });

  it("says so when there are too few keepstores", async () => {
    await expect((await scripted([stores()])).write(2)).rejects.toThrow("ask for a lower replication");
  });

  it("counts no replica for a reply that isn't the block's locator", async () => {
    const { write } = await scripted([serves("<html>It works!</html>"), serves(`${id}+1`)]);
    await expect(write(1)).rejects.toThrow("got 0 of 1 replica");
  });
});

describe("a read", () => {
  it.each([
    ["is missing", refuses(404)],
    ["is known to be corrupt", refuses(502)],
    ["breaks off", breaksOff],
    ["has other bytes", serves(Buffer.from(DATA).reverse())],
    ["is too long", serves(Buffer.concat([DATA, DATA]))],
    ["is too short", serves(DATA.subarray(1))],
  ])("falls over to the next replica when one %s", async (_, first) => {
    const { read, asked } = await scripted([first, serves(DATA), serves(DATA)]);
    expect(await read()).toBe(DATA.toString());
    expect(asked()).toEqual([0, 1]);
  });

  it("fails rather than give bad bytes, even if the wanted part of the block is sound", async () => {
    const { blocks } = await scripted([serves(Buffer.from(DATA).fill("x", 1000)), refuses(404)]);
    await expect(blocks.read({ ...whole, size: 10 }, Buffer.alloc(10))).rejects.toMatchObject({ code: "corrupt" });
  });

  it("tries a broken connection five times, with growing waits, and a missing block once", async () => {
    const { read, asked, sleeps } = await scripted([refuses(404), breaksOff]);
    await expect(read()).rejects.toMatchObject({ code: "unavailable" });
    expect(asked()).toEqual([0, 1, 1, 1, 1, 1]);
    expect(sleeps).toEqual([250, 500, 1000, 2000]);
  });

  it("reports an expired signature without waiting", async () => {
    const { read, sleeps } = await scripted([refuses(503), refuses(401)]);
    await expect(read()).rejects.toMatchObject({ code: "unauthenticated" });
    expect(sleeps).toEqual([]);
  });

  it("asks a keepstore last once it has been slow to fail", async () => {
    function stalls(reply, pass) {
      pass(120_000);
      reply.destroy();
    }
    const { read, asked } = await scripted([stalls, serves(DATA)]);
    await read();
    await read();
    expect(asked()).toEqual([0, 1, 1]);
  });

  it("streams any range of a file whose pieces lie anywhere in its blocks", async () => {
    const { blocks } = await scripted([serves(DATA)]);
    const pieces = [
      [199_001, 999],
      [3, 70_000],
      [65_531, 17],
    ];
    const content = Buffer.concat(pieces.map(([offset, size]) => DATA.subarray(offset, offset + size)));
    const file = {
      path: "f",
      size: content.length,
      extents: pieces.map(([offset, size]) => ({ locator, offset, size })),
    };
    const edge = fc.oneof(fc.nat(content.length + 5), fc.constantFrom(0, 998, 999, 1000, 70_999, content.length));
    const property = fc.asyncProperty(edge, edge, async (one, other) => {
      const [start, end] = [Math.min(one, other), Math.max(one, other)];
      return (await buffer(streamFile(blocks, file, { start, end }))).equals(content.subarray(start, end));
    });
    await fc.assert(property, { seed: 7, numRuns: 60 });
  });
});
