import { hash } from "node:crypto";
import { request } from "undici";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { startTestCluster } from "../support/cluster.js";
import { ROOT_TOKEN } from "../support/config.js";
import { locatorOf } from "./site.js";

let cluster: Awaited<ReturnType<typeof startTestCluster>>;
let discovery: Record<string, unknown>;
beforeAll(async () => {
  cluster = await startTestCluster({ settings: { Keepsweep: { DefaultHash: "md5" } } });
  discovery = await (await request(`${cluster.url}discovery/v1/apis/arvados/v1/rest`)).body.json();
}, 60_000);
afterAll(() => cluster.stop());

/** Calls a method as the Python SDK does: by the discovery document alone, and as a form once the URL is long. */
async function call(id: string, { body, ...parameters } = {}) {
  const [resource, name] = id.split(".");
  const declared = discovery.resources[resource].methods[name];
  expect(Object.keys(declared.parameters)).toEqual(expect.arrayContaining(Object.keys(parameters)));
  const { uuid, ...inQuery } = parameters;
  const query = new URLSearchParams({ alt: "json" });
  for (const [key, value] of Object.entries(inQuery))
    query.set(key, typeof value === "string" ? value : JSON.stringify(value));
  const url = discovery.rootUrl + discovery.servicePath + declared.path.replace("{uuid}", encodeURIComponent(uuid));
  const headers = { authorization: `Bearer ${ROOT_TOKEN}` };
  const asForm = { ...headers, "content-type": "application/x-www-form-urlencoded", "x-http-method-override": "GET" };
  const reply = await (`${url}?${query}`.length > 2048
    ? request(url, { method: "POST", headers: asForm, body: String(query) })
    : request(`${url}?${query}`, {
        method: declared.httpMethod,
        headers: body ? { ...headers, "content-type": "application/json" } : headers,
        body: body && JSON.stringify(body),
      }));
  return { status: reply.statusCode, ...(await reply.body.json()) };
}

async function putBlock(data: string): Promise<string> {
  const headers = { "x-keep-desired-replicas": "2", "x-keep-storage-classes": "default" };
  const reply = await cluster.send(0, "PUT", `/${hash("md5", data)}`, { body: data, headers });
  expect(reply.headers).toMatchObject({
    "x-keep-replicas-stored": "1",
    "x-keep-storage-classes-confirmed": "default=1",
  });
  return reply.text.trim();
}

describe("the requests of the Python clients", () => {
  it("find the user, the config and the keepstores", async () => {
    expect(discovery).toMatchObject({
      uuidPrefix: "zzzzz",
      defaultCollectionReplication: 2,
      blobSignatureTtl: 1_209_600,
    });
    const { uuid } = await call("users.current");
    expect(await call("users.get", { uuid })).toMatchObject({ uuid, is_active: true });
    expect((await call("configs.get")).StorageClasses).toMatchObject({ default: { Default: true } });
    expect((await call("keep_services.accessible")).items).toMatchObject(
      cluster.keepstoreUrls.map((url) => ({ service_type: "disk", service_port: Number(new URL(url).port) })),
    );
  });

  it("save a collection in a project, update it, read it by its hash, delete it and untrash it", async () => {
    const project = await cluster.root.call("POST", "workspaces", { json: { name: "lab" } });
    const { uuid: owner_uuid } = await call("groups.get", { uuid: project.uuid });
    const first = `. ${await putBlock("one")} 0:3:é\\072x\n./empty ${locatorOf("")} 0:0:\\056\n`;
    const attributes = { name: "saved", owner_uuid, manifest_text: first, replication_desired: null, trash_at: null };
    const { uuid, ...made } = await call("collections.create", { ensure_unique_name: true, body: attributes });
    expect(made).toMatchObject({ status: 200, owner_uuid, trash_at: null, file_count: 1 });

    const second = `. ${await putBlock("two")} 0:3:two\n`;
    const { portable_data_hash } = await call("collections.update", { uuid, body: { manifest_text: second } });
    const locator = (await call("collections.get", { uuid: portable_data_hash })).manifest_text.split(" ")[1];
    expect((await cluster.send(0, "HEAD", `/${locator}`)).status).toBe(200);
    expect((await cluster.send(0, "GET", `/${locator}`)).text).toBe("two");

    await call("collections.delete", { uuid });
    expect(await call("collections.get", { uuid })).toMatchObject({ status: 404, errors: [expect.any(String)] });
    expect(await call("collections.untrash", { uuid })).toMatchObject({ status: 200, is_trashed: false });
  });

  it("page through collections that were made at one instant, and send a long filter as a form", async () => {
    const made = [];
    for (let at = 0; at < 7; at++)
      made.push((await call("collections.create", { body: { collection: { name: `page ${at}` } } })).uuid);
    const seen = [];
    for (let after = []; seen.length < 20; ) {
      const filters = [["uuid", "in", Array(20).fill(made).flat()], ...after];
      const order = ["created_at asc", "uuid asc"];
      const { items } = await call("collections.list", { filters, order, count: "none", limit: 3 });
      if (items.length === 0) break;
      seen.push(...items.map(({ uuid }) => uuid));
      after = [
        ["created_at", "=", items.at(-1).created_at],
        ["uuid", ">", items.at(-1).uuid],
      ];
    }
    expect(seen).toEqual(made.sort());
  });

  it("get a clear error for a block of another cluster", async () => {
    const remote = `${locatorOf("foo")}+Rzzzzy-${"a".repeat(40)}@ffffffff`;
    expect(await cluster.send(0, "GET", `/${remote}`)).toMatchObject({
      status: 400,
      text: expect.stringMatching(/\+R|remote/i),
    });
    const saved = await call("collections.create", { body: { manifest_text: `. ${remote} 0:3:foo\n` } });
    expect(saved.errors[0]).toMatch(/\+R|remote/i);
  });

  it("can read what our client puts, once DefaultHash is md5", async () => {
    expect(String(await cluster.client.putBlock(Buffer.from("ours")))).toMatch(`${locatorOf("ours")}+A`);
  });
});
