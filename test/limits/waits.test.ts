import { once } from "node:events";
import { readdirSync } from "node:fs";
import { connect } from "node:net";
import { setTimeout } from "node:timers/promises";
import Fastify from "fastify";
import { expect, it, onTestFinished } from "vitest";
import { allowSilence } from "../../src/service/http/silence.js";
import { startTestCluster } from "../support/cluster.js";
import { ROOT_TOKEN } from "../support/config.js";
import { eventually } from "../support/processes.js";

const MIB = 2 ** 20;

/** Sends the start of a request, and reads nothing. Gives the server's end of the connection. */
async function stall(server, start: string) {
  const accepted = once(server, "connection");
  const client = connect(server.address().port, "127.0.0.1").on("error", () => {});
  onTestFinished(() => void client.destroy());
  client.write(start);
  const [socket] = await accepted;
  return { client, socket, closed: new Promise((resolve) => socket.once("close", resolve)) };
}

const head = (line: string, more = "") =>
  `${line} HTTP/1.1\r\nhost: x\r\nauthorization: Bearer ${ROOT_TOKEN}\r\n${more}\r\n`;

async function startKeepstore() {
  const cluster = await startTestCluster({ keepstores: 1 });
  onTestFinished(cluster.stop);
  const drafts = () => readdirSync(cluster.volumeRoot(0), { recursive: true }).filter((name) => /tmp-\w+\//.test(name));
  return { cluster, server: cluster.keepstores[0].app.server, drafts };
}

it("a client that stops sending or never reads is cut off, and leaves nothing behind", async () => {
  const { cluster, server, drafts } = await startKeepstore();
  const { timeout, headersTimeout, requestTimeout, maxConnections } = server;
  expect([timeout, headersTimeout, requestTimeout, maxConnections]).toEqual([120_000, 60_000, 900_000, 4096]);
  const locator = (await cluster.send(0, "POST", "/", { body: Buffer.alloc(32 * MIB) })).text.trim();
  server.timeout = 200;
  const starts = [
    "GET /ind",
    `${head("POST /", "content-length: 9000000\r\n")}${"x".repeat(2 * MIB)}`,
    head(`GET /${locator}`),
  ];
  for (const start of starts) await (await stall(server, start)).closed;
  await eventually("the upload's draft is gone", () => drafts().length === 0);
  expect(cluster.filesOn(0)).toHaveLength(1);
});

it("uploads that trickle fill a keepstore's 128 places, and give them back when they end", async () => {
  const { cluster, server } = await startKeepstore();
  const upload = async () => (await cluster.send(0, "POST", "/", { body: "foo" })).status;
  const stalled = [];
  while (stalled.length < 128) {
    const arrived = once(server, "request");
    stalled.push(await stall(server, `${head("POST /", "content-length: 9000000\r\n")}x`));
    await arrived;
  }
  expect(await upload()).toBe(503);
  for (const { client } of stalled) client.destroy();
  await eventually("an upload is taken again", async () => (await upload()) === 200);
});

it("a route that may work in silence outlasts the idle limit, but a client that leaves its reply unread does not", async () => {
  const app = Fastify({ connectionTimeout: 100 });
  onTestFinished(() => app.close());
  app.get("/", async (request, reply) => {
    allowSilence(reply);
    await once(request.socket, "timeout");
    await setTimeout(1);
    return Buffer.alloc(32 * MIB);
  });
  await app.listen({ host: "127.0.0.1", port: 0 });
  const { socket, closed } = await stall(app.server, head("GET /"));
  await once(socket, "timeout");
  expect(socket.destroyed).toBe(false);
  await closed;
  expect(socket.bytesWritten).toBeGreaterThan(0);
});
