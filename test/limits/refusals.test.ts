import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { text as textOf } from "node:stream/consumers";
import { promisify } from "node:util";
import { afterAll, afterEach, beforeAll, describe, expect, it } from "vitest";
import { Visitor } from "../support/catalog.js";
import { planCluster } from "../support/cluster.js";
import { MANAGEMENT_TOKEN, ROOT_TOKEN } from "../support/config.js";
import { keepsweep, spawnDaemon } from "../support/processes.js";

const MIB = 2 ** 20;
const capped = (mebibytes: number) => ({ NODE_OPTIONS: `--max-old-space-size=${mebibytes}` });
const [COLLECTIONS, EMPTY] = ["/arvados/v1/collections", "d41d8cd98f00b204e9800998ecf8427e+0"];
const FORM = { "content-type": "application/x-www-form-urlencoded" };
const nested = (depth: number) => "[".repeat(depth) + "]".repeat(depth);
const numbered = (count: number, make: (at: number) => string) => Array.from({ length: count }, (_, at) => make(at));

let plan: Awaited<ReturnType<typeof planCluster>>;
let daemons: Awaited<ReturnType<typeof spawnDaemon>>[];
let [catalog, keepstore, balancer]: Visitor[] = [];

beforeAll(async () => {
  plan = await planCluster({ keepstores: 1 });
  const start = (service: string, heap: number) => spawnDaemon([service, "--config", plan.configPath], capped(heap));
  daemons = await Promise.all([start("catalog", 384), start("keepstore", 96)]);
  daemons.push(await start("balancer", 96));
  [catalog, keepstore, balancer] = [plan.url, plan.keepstoreUrls[0], plan.balancerUrl].map(
    (url) => new Visitor({ url }, ROOT_TOKEN, ""),
  );
});
afterAll(() => Promise.all(daemons.map((daemon) => daemon.stop())));
afterEach(async () => {
  const headers = { authorization: `Bearer ${MANAGEMENT_TOKEN}` };
  for (const daemon of [catalog, keepstore, balancer])
    expect(await daemon.call("GET", "/_health/ping", { headers })).toEqual({ health: "OK" });
});

/** The reply to a request of which only the head is sent. */
async function replyToHead(url: string, line: string, headers: Record<string, unknown>): Promise<string> {
  const socket = connect(Number(new URL(url).port), "127.0.0.1");
  const all = { host: "localhost", connection: "close", authorization: `Bearer ${ROOT_TOKEN}`, ...headers };
  const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}\r\n`);
  socket.write(`${line} HTTP/1.1\r\n${lines.join("")}\r\n`);
  await once(socket, "readable");
  return textOf(socket);
}

describe("under a memory cap", () => {
  it.each([
    ["catalog", `POST ${COLLECTIONS}`, 128 * MIB + 1, "at most 128.0 MiB"],
    ["catalog", "POST /keepsweep/v1/runs", MIB + 1, "at most 1.0 MiB"],
    ["keepstore", "POST /", 64 * MIB + 1, "at most 64 MiB"],
    ["keepstore", "PUT /trash", 256 * MIB + 1, "at most 256.0 MiB"],
    ["balancer", "POST /keepsweep/v1/gc", MIB + 1, "too large"],
  ])("the %s refuses too long a body for %s before it is sent", async (daemon, line, length, message) => {
    const url = { catalog: plan.url, keepstore: plan.keepstoreUrls[0], balancer: plan.balancerUrl }[daemon];
    const reply = await replyToHead(url, line, { "content-length": length, "content-type": "application/json" });
    expect(reply).toMatch(new RegExp(`^HTTP/1.1 413 .*${message}`, "s"));
  });

  it("the catalog reads no large body from someone without a token", async () => {
    const headers = { ...FORM, authorization: "", "content-length": 64 * 1024 + 1 };
    expect(await replyToHead(plan.url, `POST ${COLLECTIONS}`, headers)).toMatch(/^HTTP\/1.1 401 /);
  });

  it("every daemon refuses headers of over 16 KiB", async () => {
    for (const url of [plan.url, plan.keepstoreUrls[0], plan.balancerUrl])
      expect(await replyToHead(url, "GET /metrics", { cookie: "x".repeat(16 * 1024) })).toMatch(/^HTTP\/1.1 431 /);
  });

  const listing = (query: object) => () => ({ json: { _method: "GET", ...query } });
  const manifest = (make: () => string) => () => ({ json: { manifest_text: make() } });
  it.each([
    ["deep JSON", () => ({ body: `{"properties":${nested(8 * MIB)}}` }), /413.*nest at most 64/],
    ["millions of values", () => ({ body: `[${"{},".repeat(10 * MIB)}{}]` }), /413.*at most 250000 values/],
    ["deep JSON inside a parameter", listing({ filters: nested(MIB) }), /413.*nest at most 64/],
    ["deep JSON inside a form", () => ({ body: `collection=${nested(MIB)}`, headers: FORM }), /413.*nest at most/],
    ["millions of form fields", () => ({ body: "a&".repeat(16 * MIB), headers: FORM }), /413.*1000 fields/],
    ["a long form field", () => ({ body: `name=${"+".repeat(24 * MIB)}`, headers: FORM }), /422.*255 characters/],
    ["a form that is not UTF-8", () => ({ body: "name=caf%E9", headers: FORM }), /400.*UTF-8/],
    ["101 filters", listing({ filters: Array(101).fill(["name", "=", "a"]) }), /422.*at most 100 conditions/],
    ["10,001 choices", listing({ filters: [["name", "in", numbered(10_001, String)]] }), /422.*at most 10000 values/],
    ["a long pattern", listing({ filters: [["name", "like", "%".repeat(1025)]] }), /422.*1024 characters/],
    ["a far offset", listing({ offset: 100_001 }), /422.*at most 100000/],
    ["large properties", () => ({ json: { properties: { a: "x".repeat(65_536) } } }), /422.*64 KiB/],
    ["deep properties", () => ({ body: `{"properties":{"a":${nested(16)}}}` }), /422.*at most 16 deep/],
    ["a long description", () => ({ json: { description: "x".repeat(65_537) } }), /422: description.*65536/],
    ["a NUL in a name", () => ({ json: { name: "a\0" } }), /422.*without NUL/],
    ["half a surrogate pair in a name", () => ({ json: { name: "\ud800" } }), /422.*valid Unicode/],
    ["a long path", manifest(() => `. ${EMPTY} 0:0:${"a/".repeat(8 * MIB)}a\n`), /422.*over 4096 bytes/],
    ["a long locator", manifest(() => `. ${EMPTY}${"+K".repeat(8 * MIB)} 0:0:a\n`), /422.*not a locator/],
    [
      "a manifest of 4 MB that names a gigabyte of paths",
      manifest(() => `./${"d".repeat(4000)} ${EMPTY} ${numbered(300_000, (at) => `0:0:${at}`).join(" ")}\n`),
      /422.*add up to over 256 MiB/,
    ],
  ])("the catalog refuses %s", async (_, sent, reason) => {
    await expect(catalog.call("POST", COLLECTIONS, sent())).rejects.toThrow(reason);
  });

  it("the catalog takes what is just within those limits, and gives it back unchanged", async () => {
    const properties = { deep: JSON.parse(nested(15)), odd: '\0\ud800 [[[{\\"', long: "[".repeat(65_000) };
    const given = { name: "n".repeat(255), description: "\0\udc00".repeat(32_768), properties };
    const { uuid } = await catalog.create(given);
    const filters = [["uuid", "in", [uuid, ...numbered(9_999, String)]], ...Array(99).fill(["version", "=", 1])];
    expect((await catalog.call("POST", COLLECTIONS, listing({ filters })())).items).toMatchObject([given]);
    const form = { body: "name=100%+caf%C3%a9%2B&description", headers: FORM };
    expect(await catalog.call("POST", COLLECTIONS, form)).toMatchObject({ name: "100% café+", description: "" });
  });

  it("the catalog refuses to download a file that a small manifest cuts into 200 million pieces", async () => {
    const locator = (await keepstore.call("POST", "/", { body: "x" })).trim();
    const { uuid } = await catalog.create({
      manifest_text: `. ${`${locator} `.repeat(10_000)}${"0:10000:f ".repeat(20_000).trim()}\n`,
    });
    await expect(catalog.call("GET", `collections/${uuid}/files/f`)).rejects.toThrow(/413.*over 100000 pieces/);
  });

  const doubling = (refer: (anchor: string) => string) =>
    `a0: &a0 {k: v}\n${numbered(40, (at) => `a${at + 1}: &a${at + 1} ${refer(`*a${at}`)}\n`).join("")}`;
  it.each([
    ["is too long", "#".repeat(256 * 1024 + 1), /413.*limit of 256.0 KiB/],
    [
      "grows too long when its object is written out",
      { a: Array(3000).fill(JSON.parse(nested(50))) },
      /413.*256.0 KiB/,
    ],
    ["nests deeply", nested(100_000), /422.*nest at most 64 deep/],
    ["nests deeply without brackets", "- ".repeat(100_000), /422.*nest at most 64 deep/],
    ["doubles by aliases", doubling((alias) => `[${alias}, ${alias}]`), /422.*aliases written out/],
    ["doubles by merges", doubling((alias) => `{<<: [${alias}, ${alias}]}`), /422.*aliases written out/],
    ["holds itself", "categories: &a {<<: *a}", /422.*anchor must be complete/],
    ["has 1,001 aliases", `a: &a 1\nb: [${"*a,".repeat(1001)}]`, /422.*at most 1000 aliases/],
    ["merges what is no section", "categories: {<<: 1}", /422.*only a section can be merged/],
    ["has a list for a key", "? [a]\n: 1", /422.*key must be a single value/],
    ["has 25,000 categories", `categories:\n${numbered(25_000, (at) => ` c${at}:\n`).join("")}`, /422.*at most 500/],
    ["has a very long key", `? ${"k".repeat(200_000)}\n: 1`, /^422: .{0,300}$/],
  ])("the catalog refuses a policy that %s", async (_, policy, reason) => {
    const path = "workspaces/zzzzz-tpzed-000000000000000/policy";
    await expect(catalog.call("PUT", path, { json: { policy } })).rejects.toThrow(reason);
  });

  it.each([
    ["/trash", () => `[${"{},".repeat(4 * MIB)}{}]`, /413.*at most 1000000 entries/],
    ["/pull", () => nested(8 * MIB), /413.*nest at most 64/],
    ["/pull", () => `[[${"0,".repeat(12 * MIB)}0]]`, /413.*at most 12000000 values/],
    ["/keepsweep/v1/controls", () => nested(100_000), /413.*nest at most 64/],
  ])("a keepstore refuses too much JSON for %s", async (path, body, reason) => {
    await expect(keepstore.call("PUT", path, { body: body() })).rejects.toThrow(reason);
  });

  it("a keepstore reads a list that it refuses to the end, so that the sender learns why", async () => {
    const [body, socket] = [nested(32 * MIB), connect(Number(new URL(plan.keepstoreUrls[0]).port), "127.0.0.1")];
    const head = `host: localhost\r\nconnection: close\r\nauthorization: Bearer ${ROOT_TOKEN}\r\ncontent-length: ${body.length}`;
    await promisify(socket.write).call(socket, `PUT /pull HTTP/1.1\r\n${head}\r\n\r\n${body}`);
    expect(await textOf(socket)).toMatch(/^HTTP\/1.1 413 .*nest at most 64/s);
  });

  it("a keepstore takes and serves a block of 64 MiB, and no byte more", async () => {
    const body = Buffer.alloc(64 * MIB + 1, "block");
    const locator = (await keepstore.call("POST", "/", { body: body.subarray(1) })).trim();
    expect((await keepstore.send("GET", `/${locator}`)).bytes.equals(body.subarray(1))).toBe(true);
    const unannounced = {
      body: (async function* () {
        yield body;
      })(),
    };
    await expect(keepstore.call("POST", "/", unannounced)).rejects.toThrow(/413.*at most 64 MiB/);
  });

  it("a command refuses an endless file, and a config of nothing but nesting, in one line", async () => {
    const deep = join(plan.folder, "deep.yml");
    writeFileSync(deep, "[".repeat(4 * MIB));
    const run = (...args: string[]) => keepsweep(args, { env: capped(128) });
    const refusal = (reason: string) => ({
      status: 1,
      stdout: "",
      stderr: expect.stringMatching(`^[^\n]*${reason}.*\n$`),
    });
    expect(await run("recover", "--manifest", "/dev/zero")).toEqual(refusal("over the limit of 128.0 MiB"));
    expect(await run("catalog", "--config", deep)).toEqual(refusal("nest at most 64 deep"));
  });
});
