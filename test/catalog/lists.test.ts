import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { startTestCatalog, type TestCatalog, type Visitor } from "../support/catalog.js";
import { STORES, usePostgres } from "../support/stores.js";

const postgres = usePostgres();
const COLLECTIONS = "/arvados/v1/collections";
const FORM = { "content-type": "application/x-www-form-urlencoded" };

describe.each(STORES)("the Arvados API on %s", (store) => {
  let site: TestCatalog;
  let ann: Visitor;
  let bob: Visitor;
  const records = {};
  beforeAll(async () => {
    site = await startTestCatalog(await postgres.settingsFor(store));
    [ann, bob] = [await site.user("ann"), await site.user("bob")];
    for (const attributes of [
      { name: "apple", properties: { size: 1, tags: ["red", "sweet"] }, manifest_text: ann.manifest("a") },
      { name: "Banana", properties: { size: 20 }, replication_desired: 3 },
      { name: "50%_off", description: "cherry" },
      { name: "date", is_trashed: true },
    ]) {
      await site.clock.advance(1);
      records[attributes.name] = await ann.create(attributes);
    }
  });
  afterAll(() => site.stop());
  const names = async (query, who = ann) => (await who.list(query)).items.map(({ name }) => name).join(" ");

  it.each([
    [["name", "=", "apple"], "apple"],
    [["name", "!=", "apple"], "50%_off Banana"],
    [["name", "in", ["apple", "Banana", "apple"]], "Banana apple"],
    [["name", "not in", ["apple"]], "50%_off Banana"],
    [["uuid", "in", []], ""],
    [["name", "like", "%an_"], "Banana"],
    [["name", "like", "b%"], ""],
    [["name", "ILIKE", "b%"], "Banana"],
    [["name", "like", "%\\%\\_%"], "50%_off"],
    [["any", "ilike", "%CHERRY%"], "50%_off"],
    [["replication_desired", "=", null], "50%_off apple"],
    [["replication_desired", "!=", null], "Banana"],
    [["replication_desired", ">=", 3], "Banana"],
    [["properties.size", ">", 3], "Banana"],
    [["properties.size", "exists", false], "50%_off"],
    [["properties", "exists", "tags"], "apple"],
    [["properties.tags", "contains", "red"], "apple"],
    [["collections.created_at", "<", "2030-01-01T00:00:00.002000Z"], "apple"],
    [["modified_at", ">=", "2030-01-01T00:00:00.002000Z"], "50%_off Banana"],
  ])("filters by %j", async (filter, wanted) => {
    for (const count of ["exact", "none"]) expect(await names({ filters: [filter], count })).toBe(wanted);
  });

  it("finds the same records through each index, and shows nobody another's", async () => {
    for (const field of ["uuid", "portable_data_hash", "current_version_uuid", "name", "created_at"]) {
      const query = { where: { [field]: records.apple[field], owner_uuid: ann.uuid } };
      expect([await names(query), await names(query, site.root), await names(query, bob)]).toEqual([
        "apple",
        "apple",
        "",
      ]);
    }
    const trash = { filters: [["is_trashed", "=", true]] };
    expect([await names(trash), await names({ ...trash, include_trash: 1 })]).toEqual(["", "date"]);
  });

  it("orders, offsets, limits, counts and selects", async () => {
    expect(await names({ order: "created_at" })).toBe("apple Banana 50%_off");
    expect(await names({ order: "replication_desired asc, created_at asc" })).toBe("Banana apple 50%_off");
    expect(await names({ order: ["name desc"], offset: 1, limit: 1 })).toBe("Banana");
    expect(await ann.list({ limit: 0 })).toEqual({
      kind: "arvados#collectionList",
      items: [],
      items_available: 3,
      offset: 0,
      limit: 0,
    });
    const page = await ann.list({ limit: 5000, count: "none", select: ["name"] });
    expect([page.limit, page.items_available, Object.keys(page.items[0])]).toEqual([
      1000,
      undefined,
      ["kind", "etag", "name"],
    ]);
    expect((await ann.list()).items[0]).not.toHaveProperty("manifest_text");
  });

  it.each([
    { filters: "[[" },
    { filters: [["colour", "=", "red"]] },
    { filters: [["name", "~", "a"]] },
    { filters: [["name", "in", "a"]] },
    { filters: [["created_at", ">", "yesterday"]] },
    { filters: [["version", "<", null]] },
    { order: "name sideways" },
    { select: ["secret"] },
    { limit: -1 },
    { offset: 1e9 },
    { count: "some" },
  ])("refuses the list %j", async (query) => {
    await expect(ann.list(query)).rejects.toThrow(/^422: ./);
  });

  it("pages as the Arvados SDK does, through records made in the same millisecond", async () => {
    const cleo = await site.user("cleo");
    const made = [];
    for (const count of [3, 270, 4]) {
      await site.clock.advance(1);
      made.push(
        ...(await Promise.all(Array.from({ length: count }, () => cleo.create()))).map(({ uuid }) => uuid).sort(),
      );
    }
    const page = async (...filters) =>
      (await cleo.list({ filters, order: ["created_at", "uuid"], count: "none", limit: 50 })).items;
    const seen = [];
    for (let items = await page(); items.length > 0; ) {
      seen.push(...items.map(({ uuid }) => uuid));
      const { created_at, uuid } = items.at(-1);
      items = await page(["created_at", "=", created_at], ["uuid", ">", uuid]);
      if (items.length === 0) items = await page(["created_at", ">", created_at]);
    }
    expect(seen).toEqual(made);
  });

  it("takes attributes bare, wrapped or in a form", async () => {
    const dan = await site.user("dan");
    const bodies = [
      { json: { name: "é0" } },
      { json: { collection: { name: "é1" }, ensure_unique_name: true } },
      { body: `collection=${encodeURIComponent('{"name": "é2"}')}`, headers: FORM },
      { body: '{"name": "é3"}', headers: FORM },
      { body: '\ufeff{"name": "é4"}\r\n', query: { alt: "json" } },
    ];
    for (const [at, sent] of bodies.entries()) expect((await dan.call("POST", COLLECTIONS, sent)).name).toBe(`é${at}`);
    await expect(dan.call("POST", COLLECTIONS, { body: "{" })).rejects.toThrow(/400.*JSON/);
    await expect(dan.call("POST", COLLECTIONS, { body: Buffer.from('{"name":"é"}', "latin1") })).rejects.toThrow(
      /400.*UTF-8/,
    );
    await expect(dan.call("POST", COLLECTIONS, { json: [] })).rejects.toThrow("422");
  });

  it("takes a POST that stands for a GET, and a token in any of its places", async () => {
    const body = `filters=${encodeURIComponent('[["name","=","apple"]]')}`;
    const nobody = site.as("");
    const replies = [
      await ann.call("POST", COLLECTIONS, { body, headers: { ...FORM, "x-http-method-override": "GET" } }),
      await ann.call("POST", COLLECTIONS, {
        body: `${body}&_method=GET`,
        headers: { ...FORM, "x-http-method-override": "PUT" },
      }),
      await nobody.call("POST", COLLECTIONS, { body: `${body}&_method=GET&api_token=${ann.token}`, headers: FORM }),
      await nobody.call("GET", `${COLLECTIONS}?${body}`, { query: { api_token: ann.token } }),
      await nobody.call("GET", `${COLLECTIONS}?${body}`, {
        headers: { authorization: `OAuth2 ${ann.token}/zzzzz-dz642-000000000000000` },
      }),
    ];
    for (const { items } of replies) expect(items).toMatchObject([{ name: "apple" }]);
    await expect(nobody.call("POST", COLLECTIONS, { body: `${body}&_method=GET`, headers: FORM })).rejects.toThrow(
      "401",
    );
  });

  it("describes itself without a token, and admits nobody without one to any other route", async () => {
    const nobody = site.as("");
    const discovery = await nobody.call("GET", "/discovery/v1/apis/arvados/v1/rest");
    expect(discovery).toMatchObject({ rootUrl: site.url, uuidPrefix: "zzzzz", blobSignatureTtl: 1_209_600 });
    expect(discovery.resources.collections.methods.untrash.parameters).toHaveProperty("ensure_unique_name");
    const { paths } = await nobody.call("GET", "openapi.json");
    const open = [];
    for (const [path, methods] of Object.entries(paths).filter(([path]) =>
      /^\/(?:arvados|keepsweep)\/v1\//.test(path),
    )) {
      for (const method of Object.keys(methods)) {
        if ((await nobody.send(method.toUpperCase(), path.replace(/\{\w+\}/g, "x"))).status !== 401) open.push(path);
      }
    }
    expect(open.sort()).toEqual(["/arvados/v1/config", "/keepsweep/v1/openapi.json"]);
  });
});
