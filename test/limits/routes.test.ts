import { expect, it } from "vitest";
import { collect } from "../../src/base/pacing.js";
import { EVERY_KEY } from "../../src/catalog/stores/backend.js";
import { isUuid } from "../../src/format/api/uuid.js";
import { actionsOf, makeWorkspace } from "../catalog/retention/site.js";
import { bodiesNaming } from "../support/bodies.js";
import { volumeUuid } from "../support/cluster.js";
import { MANAGEMENT_TOKEN } from "../support/config.js";
import { pathOf, type Route, startWithRouteTable } from "./route-table.js";

const SECRET = "unannounced";
/** Each test makes thousands of requests. */
const SLOW_MS = 600_000;

/** They answer without a token, and tell of nobody's data. */
const PUBLIC = [
  "catalog GET /arvados/v1/config",
  "catalog GET /discovery/v1/apis/arvados/v1/rest",
  "catalog GET /keepsweep/v1/openapi.json",
  "keepstore OPTIONS *",
];
const CONSOLE_FILE = /^catalog (?:GET|HEAD) \/(?:console\/\w+\.(?:js|css|svg))?$/;

/** These answer with the caller's own things, whatever is asked. All others must refuse a request for someone else's. */
const FOR_EVERY_USER = [
  ...["users/current", "groups", "keep_services", "keep_services/accessible", "collections"].map(
    (path) => `catalog GET /arvados/v1/${path}`,
  ),
  ...["workspaces", "notices", "usage"].map((path) => `catalog GET /keepsweep/v1/${path}`),
  ...["workspaces", "reclaim", "notices/read", "retention/expiries"].map(
    (path) => `catalog POST /keepsweep/v1/${path}`,
  ),
  "keepstore POST /",
];

/** Ada's records of every kind, and a block of hers. */
async function furnish(cluster) {
  const ada = await cluster.user("ada");
  const workspace = await makeWorkspace(ada);
  const { make, policy, retention, bundles, runs } = actionsOf(cluster, ada, workspace);
  const locator = (await cluster.send(0, "POST", "/", { body: SECRET, token: ada.token })).text.trim();
  const manifest_text = `. ${locator} 0:${SECRET.length}:file0\n`;
  const [collection, trashed] = [await make({ name: SECRET, manifest_text }), await make({ is_trashed: true })];
  await policy({ categories: { [SECRET]: { max_age: "1d" } } });
  const bundle = (await bundles.create({ name: SECRET })).uuid;
  await bundles.add(bundle, SECRET, collection);
  const ids = [
    ...[ada.uuid, ada.token.split("/")[1], workspace, collection, trashed, bundle],
    (await ada.get(collection)).portable_data_hash,
    (await retention.lease(collection, { reason: SECRET })).id,
    (await runs.create({ name: SECRET, outputs: [collection] })).uuid,
    locator.split("+")[0],
  ];
  return { ada, collection, locator, ids };
}

function* requests(route: Route, id: string) {
  const described = route.url.replace("/keepsweep/v1/", "").replace(/:(\w+)/g, "{$1}");
  const path = pathOf(route, id);
  const query = { workspace: id, target: id, user: id, ticket: id, name: SECRET, include_trash: true };
  const asked = route.url.startsWith("/arvados/") ? { include_trash: true } : query;
  if (!["POST", "PUT", "PATCH"].includes(route.method)) return yield { path, query: asked };
  const usual = described === "workspaces" ? { name: "x" } : {};
  for (const json of [bodiesNaming(id)[`${route.method} ${described}`] ?? usual].flat()) yield { path, json };
}

it(
  "every route of every daemon refuses no token, a wrong token, and another user's token",
  async () => {
    const { cluster, routes, visitor } = await startWithRouteTable();
    const { ada, locator, ids } = await furnish(cluster);
    const eve = await cluster.user("eve");
    const revoked = await ada.call("POST", "tokens", { json: {} });
    await ada.call("DELETE", `tokens/${revoked.uuid}`);
    const stored = async () => ({
      rows: await cluster.catalog.store.read(async ({ entries }) =>
        (await collect(entries.scan({ ...EVERY_KEY, batchSize: 1000 }))).flat().map(String),
      ),
      replicas: cluster.filesOn(0),
    });
    const before = await stored();

    /** The routes that let this token in. It must be told nothing of Ada's by any of them. */
    async function admitting(token: string, refusals: number[], aims: string[]) {
      const admitted = new Set<string>();
      for (const route of routes) {
        const targets = route.daemon === "catalog" ? aims : [route.url.includes(":uuid") ? volumeUuid(0) : locator];
        const asking = targets.flatMap((id) =>
          [...requests(route, id)].map(async ({ path, ...sent }) => {
            const { status, bytes } = await visitor(route.daemon, token).send(route.method, path, sent);
            if (status >= 300)
              expect.soft(isUuid(id) ? refusals : [...refusals, 422], `${route.name}: ${bytes}`).toContain(status);
            else admitted.add(route.name);
            for (const word of [SECRET, ...ids.filter((other) => other !== id && !id.startsWith(other))])
              expect.soft(String(bytes), route.name).not.toContain(word);
          }),
        );
        await Promise.all(asking);
      }
      return [...admitted].filter((name) => !CONSOLE_FILE.test(name)).sort();
    }

    expect(new Set(routes.map(({ daemon }) => daemon))).toEqual(new Set(["catalog", "keepstore", "balancer"]));
    expect(routes.length).toBeGreaterThan(100);
    // A keepstore answers a signature for another token with 400, as Arvados's does. A ticket that is none gets 403.
    const wrongSecret = `${ada.token.slice(0, -8)}00000000`;
    expect(await admitting("", [401, 403], [ids[3]])).toEqual(PUBLIC);
    for (const token of [wrongSecret, revoked.token])
      expect(await admitting(token, [400, 401, 403], [ids[3]])).toEqual(PUBLIC);
    const monitored = routes.filter(({ url }) => ["/metrics", "/_health/ping"].includes(url)).map(({ name }) => name);
    expect(await admitting(MANAGEMENT_TOKEN, [400, 401, 403], [ids[3]])).toEqual([...PUBLIC, ...monitored].sort());
    expect(await stored()).toEqual(before);

    // A POST that stands for no other method gets 405. For a UUID, a 422 would mean that the request never reached the check.
    expect(await admitting(eve.token, [400, 401, 403, 404, 405], ids)).toEqual([...PUBLIC, ...FOR_EVERY_USER].sort());
    const after = await stored();
    const adas = (row: string) => ids.some((id) => row.includes(id));
    expect(after.rows.filter(adas)).toEqual(before.rows.filter(adas));
    expect(after.replicas).toEqual(expect.arrayContaining(before.replicas));
  },
  SLOW_MS,
);

const ODD_TEXTS = ["", "\0", "\ud800", "__proto__", "x".repeat(3000), "-1", "1e999"];
const ODD_VALUES = [...ODD_TEXTS, null, true, -1, 1e300, [], [[null]], { toString: 1 }, [{ toString: 1 }]];
const ARVADOS_FIELDS = `_method filters where order select limit offset count distinct include_trash collection name
  description properties owner_uuid manifest_text portable_data_hash trash_at storage_classes_desired`.split(/\s+/);

it(
  "no odd value in a path, a query or a body makes any route fail with a 500",
  async () => {
    const { cluster, routes, visitor } = await startWithRouteTable();
    const { collection, ada } = await furnish(cluster);
    function* oddRequests(route: Route) {
      for (const text of route.url.includes(":") ? ODD_TEXTS : []) yield { path: pathOf(route, text.toWellFormed()) };
      const path = pathOf(route, route.url.includes("workspaces") ? ada.uuid : collection);
      for (const field of route.fields.query) for (const text of ODD_TEXTS) yield { path, query: { [field]: text } };
      if (!["POST", "PUT"].includes(route.method)) return;
      const [{ json: usual }] = requests(route, collection);
      const fields = route.url === "/arvados/v1/collections" ? ARVADOS_FIELDS : route.fields.body;
      for (const value of ODD_VALUES) {
        if (typeof value !== "string") yield { path, json: value };
        for (const field of fields) yield { path, json: { ...usual, [field]: value } };
      }
    }
    const failures = [];
    async function send(route: Pick<Route, "daemon" | "method">, { path, ...sent }) {
      const { status, bytes } = await visitor(route.daemon, cluster.root.token).send(route.method, path, sent);
      if (status >= 500) failures.push(`${route.method} ${path} ${JSON.stringify(sent)}: ${bytes}`.slice(0, 300));
    }
    // A pass waits for its turn, on a clock that stands still here.
    for (const route of routes.filter(({ url }) => !/\/(?:gc|turn)$/.test(url)))
      await Promise.all([...oddRequests(route)].map((request) => send(route, request)));
    for (const attribute of [
      "uuid",
      "owner_uuid",
      "created_at",
      "version",
      "is_trashed",
      "properties",
      "properties.a",
    ]) {
      const filters = ["=", "<", "in", "like", "contains", "exists"].flatMap((operator) =>
        ODD_VALUES.map((value) => [[attribute, operator, value]]),
      );
      const path = "/arvados/v1/collections";
      await Promise.all(
        filters.map((one) => send({ daemon: "catalog", method: "GET" }, { path, query: { filters: one } })),
      );
    }
    expect(failures).toEqual([]);
  },
  SLOW_MS,
);
