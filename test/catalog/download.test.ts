import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { PassThrough, Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { request } from "undici";
import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import { identify } from "../../src/client/transfer/blocks.js";
import { Visitor } from "../support/catalog.js";
import { startTestCluster } from "../support/cluster.js";
import { clientOf, uuidsIn } from "./retention/site.js";

let cluster: Awaited<ReturnType<typeof startTestCluster>>;
beforeAll(async () => {
  cluster = await startTestCluster({ keepstores: 1, settings: { Collections: { DefaultReplication: 1 } } });
});
afterAll(() => cluster.stop());

let users = 0;
async function withFile(content: Buffer | string, name = "file", options = {}) {
  const user = await cluster.user(`user${users++}`);
  const client = clientOf(cluster.url, user.token);
  const { uuid } = (await client.put({ name, content: Readable.from([Buffer.from(content)]) }, options)).collection;
  const path = `collections/${uuid}/files/${encodeURIComponent(name)}`;
  return {
    user,
    client,
    uuid,
    path,
    get: (headers = {}) => user.send("GET", path, { headers }),
    holds: async () => (await client.retention.describe(uuid)).holds,
  };
}

describe("a download in progress makes a run skip that collection, and the next run takes it", () => {
  // More than the sockets between the two ends can hold.
  const content = randomBytes(24 * 1024 * 1024);

  it.each(["the client", "the catalog", "the catalog, abandoned"])("through %s", async (way) => {
    const { user, client, uuid, path, holds } = await withFile(content, "file", { expiresIn: "1d" });
    await cluster.clock.advance("1d");
    const headers = { authorization: `Bearer ${user.token}` };
    const body =
      way === "the client"
        ? new PassThrough()
        : (await request(`${cluster.url}keepsweep/v1/${path}`, { headers })).body;
    const finished = body instanceof PassThrough ? client.pipeFile(uuid, "file", body) : undefined;
    await vi.waitFor(() => expect(body.readableLength).toBeGreaterThan(0), 60_000);

    const run = () => client.retention.run({ workspace: user.uuid });
    expect(await run()).toMatchObject({
      expired: { count: 0 },
      skipped: { items: [{ uuid, holds: [{ reason: "download" }] }] },
    });
    if (way.endsWith("abandoned")) body.on("error", () => {}).destroy();
    else expect((await buffer(body)).equals(content)).toBe(true);
    await finished;
    await vi.waitFor(async () => expect(await holds()).toEqual([]), 60_000);
    expect(uuidsIn((await run()).expired)).toEqual([uuid]);
  });
});

describe("the catalog serves a file", () => {
  it("so that a browser saves it and never runs it, whatever its name", async () => {
    const { get } = await withFile("<script>alert(1)</script>", 'a"; é%\r\n.html');
    expect(await get()).toMatchObject({
      status: 200,
      body: "<script>alert(1)</script>",
      headers: {
        "content-type": "application/octet-stream",
        "x-content-type-options": "nosniff",
        "content-security-policy": expect.stringContaining("sandbox"),
        "content-disposition": `attachment; filename="a__ ____.html"; filename*=UTF-8''a%22%3B%20%C3%A9%25%0D%0A.html`,
      },
    });
  });

  it("or one Range of it", async () => {
    const { user, path, get } = await withFile("0123456789");
    const answer = async (range: string, more = {}) => {
      const { status, headers, body } = await get({ range, ...more });
      return [status, headers["content-range"], status < 300 ? body : ""];
    };
    expect(await answer("bytes=2-4")).toEqual([206, "bytes 2-4/10", "234"]);
    expect(await answer("bytes=7-")).toEqual([206, "bytes 7-9/10", "789"]);
    expect(await answer("bytes=-2")).toEqual([206, "bytes 8-9/10", "89"]);
    expect(await answer("bytes=9-99")).toEqual([206, "bytes 9-9/10", "9"]);
    for (const outside of ["bytes=10-", "bytes=-0"]) expect(await answer(outside)).toEqual([416, "bytes */10", ""]);
    for (const ignored of ["bytes=4-2", "bytes=0-1,3-4", "lines=1-2"])
      expect(await answer(ignored)).toEqual([200, undefined, "0123456789"]);
    const { headers } = await user.send("HEAD", path);
    expect(headers["content-length"]).toBe("10");
    expect((await answer("bytes=2-4", { "if-range": headers.etag }))[0]).toBe(206);
    expect((await answer("bytes=2-4", { "if-range": '"an older one"' }))[0]).toBe(200);
  });

  it("that is empty, but none that is missing or trashed", async () => {
    const { user, uuid, get } = await withFile("");
    expect(await get()).toMatchObject({ status: 200, body: "", headers: { "content-length": "0" } });
    await expect(user.call("GET", `collections/${uuid}/files/other`)).rejects.toThrow('holds no file "other"');
    await user.trash(uuid);
    expect((await get()).status).toBe(404);
  });

  it("as a use of its version", async () => {
    const { user, client, uuid, path, get } = await withFile("used");
    await client.retention.setPolicy(user.uuid, { categories: { default: { revisions: { notice: "1d" } } } });
    const lastUse = async () => (await client.retention.describe(uuid)).versions[0].last_used_at;
    await user.send("HEAD", path);
    expect(await lastUse()).toBeNull();
    await get();
    expect(Date.parse(String(await lastUse()))).toBe(cluster.clock.now());
  });

  it("never with bad bytes (invariant 12)", async () => {
    const { get, holds } = await withFile("about to rot");
    writeFileSync(cluster.pathOf(0, await identify(Buffer.from("about to rot"), "sha256")), "about to ROT");
    const { status, headers } = await get();
    expect([status >= 500, headers["content-disposition"], await holds()]).toEqual([true, undefined, []]);
  });

  it("to a ticket, for five minutes, and only while its token is good", async () => {
    const { user, client, uuid } = await withFile("by ticket");
    const nobody = new Visitor(cluster, "", "");
    const statusOf = async (url: string) => (await nobody.send("GET", url)).status;
    const { url } = await client.retention.downloadTicket(uuid, "file");
    const ticket = url.split("=")[1];
    const [format, claims, seal] = ticket.split(".");
    const altered = Buffer.from(Buffer.from(claims, "base64url").toString().replace('"until":', '"until":9')).toString(
      "base64url",
    );
    expect(await statusOf(url.replace(ticket, [format, altered, seal].join(".")))).toBe(401);
    expect((await new Visitor(cluster, ticket, "").send("GET", "workspaces")).status).toBe(401);
    await cluster.clock.advance("4m59s999ms");
    expect(await nobody.call("GET", url)).toBe("by ticket");
    await cluster.clock.advance(1);
    expect(await statusOf(url)).toBe(401);

    const fresh = await client.retention.downloadTicket(uuid, "file");
    await user.call("DELETE", `tokens/${user.token.split("/")[1]}`);
    expect(await statusOf(fresh.url)).toBe(401);
  });
});
