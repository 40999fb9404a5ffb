import pLimit from "p-limit";
import { expect, it } from "vitest";
import { collect } from "../../../src/base/pacing.js";
import { bodiesNaming } from "../../support/bodies.js";
import { actionsOf, makeWorkspace, startSite } from "./site.js";

const SECRET = "unannounced";

it("no route lets a member of one workspace read, hold, expire or learn of another's collections", async () => {
  const at = await startSite();
  const { site, ada, retention, bundles, runs, clock } = at;
  await at.policy({ categories: { [SECRET]: { revisions: { never_used: "1d" } } } });
  const [version, collection] = await at.makeVersions(2, {
    name: SECRET,
    category: SECRET,
    manifest_text: ada.manifest(SECRET),
  });
  const { portable_data_hash } = await ada.get(version, { select: ["portable_data_hash"] });
  const [trashed, deleted] = [await at.make({ name: "a", expiration_delay: "1h" }), await at.make({ name: "b" })];
  await ada.update(deleted, { trash_at: at.inFuture("1h"), delete_at: at.inFuture("1h") });
  const held = await at.make({ expiration_delay: "1h" });
  const bundle = await bundles.create({ name: SECRET });
  const holds = [await retention.pin(held, { reason: SECRET }), await retention.lease(held, { duration: "7d" })];
  const theirs = [
    ...[
      collection,
      version,
      portable_data_hash,
      trashed,
      deleted,
      held,
      ada.uuid,
      bundle.uuid,
      ...holds.map(({ id }) => id),
    ],
    (await bundles.add(bundle.uuid, SECRET, held)).uuid,
    (await runs.create({ name: SECRET, outputs: [collection] })).uuid,
  ];
  await clock.advance("1d");
  await site.root.call("POST", "retention/run", { json: {} });
  await site.sweep();

  const eve = await site.user("eve");
  const own = actionsOf(site, eve, eve.uuid);
  const mine = {
    collections: await own.make(),
    bundles: (await own.bundles.create({ name: "b" })).uuid,
    runs: (await own.runs.create({ name: "r" })).uuid,
  };
  const snapshot = async () => [
    await collect(retention.audit()),
    await retention.describe(held),
    await retention.describe(version),
    await collect(retention.notices()),
  ];
  const before = await snapshot();

  /** Requests that name `id` in each place where a route takes one. A route that is new gets the path and query forms. */
  function* requests(method: string, path: string, id: string) {
    const route = path.replace("/keepsweep/v1/", "");
    const fill = (first: string, rest: string) =>
      path
        .replace(/\{(?:uuid|id)\}/, encodeURIComponent(first))
        .replace("{name}", "default")
        .replace("{*}", "file0")
        .replace(/\{\w+\}/g, encodeURIComponent(rest));
    const ownId = mine[route.split("/")[0]];
    const body = bodiesNaming(id)[`${method} ${route}`];
    const paths = new Set([
      fill(id, mine.collections),
      ...(ownId && (body || route.includes("{target}")) ? [fill(ownId, id)] : []),
    ]);
    for (const filled of paths) {
      if (method === "GET" || method === "HEAD") {
        for (const query of path.includes("{") ? [{ include_trash: true }] : [{ workspace: id }, { target: id }])
          yield { path: filled, query };
      } else if (method === "DELETE") yield { path: filled, query: { name: SECRET } };
      else if (body || path.includes("{")) for (const json of [body ?? {}].flat()) yield { path: filled, json };
    }
  }

  const { paths } = await eve.call("GET", "openapi.json");
  const routes = Object.entries(paths).filter(([path]) => /^\/(?:arvados|keepsweep)\/v1\/(?!openapi)/.test(path));
  let asked = 0;
  for (const [path, methods] of routes) {
    for (const method of Object.keys(methods).map((name) => name.toUpperCase())) {
      const answers = async (id: string) => {
        const replies = [...requests(method, path, id)].map(({ path: filled, ...sent }) =>
          eve.send(method, filled, sent),
        );
        return (await Promise.all(replies)).map(
          ({ status, bytes }) => `${status} ${String(bytes).replaceAll(id.split("+")[0], "ID")}`,
        );
      };
      // Of the same form, and nobody's.
      const invented = (id: string) => id.replace(/[0-9a-z]{8}(?=$|\+)/, "00000001");
      // Few at a time, because only so many surveys may wait.
      await pLimit(4).map(theirs, async (id) => {
        const [real, unreal] = await Promise.all([answers(id), answers(invented(id))]);
        asked += real.length;
        expect(real, `${method} ${path}`).toEqual(unreal);
        for (const word of [SECRET, ...theirs]) expect(real.join(), `${method} ${path}`).not.toContain(word);
      });
    }
  }
  expect(asked).toBeGreaterThan(500);
  expect(await snapshot()).toEqual(before);
});

it("a hold across workspaces names its holder and its target only to those who may read them", async () => {
  const { site, ada, make, retention, bundles, runs, clock } = await startSite();
  const bob = await site.user("bob");
  const shared = await makeWorkspace(bob, { writer: ada });
  const asBob = actionsOf(site, bob, shared);
  const target = await asBob.make({ expiration_delay: "1d" });
  const [source, bundle] = [await make({ name: SECRET }), (await bundles.create({ name: SECRET })).uuid];
  await retention.link(source, target);
  await bundles.add(bundle, SECRET, target);
  const run = await runs.create({ name: "job", outputs: [target] });
  await clock.advance("1d");

  const { holds } = await asBob.retention.describe(target);
  const refusal = await bob.trash(target).catch(String);
  expect(refusal).toContain("a link from another workspace");
  const seen = JSON.stringify([
    holds,
    refusal,
    await asBob.run(),
    await collect(asBob.retention.audit()),
    await asBob.retention.upcoming({ workspace: shared }),
  ]);
  for (const word of [SECRET, source, bundle]) expect(seen).not.toContain(word);

  await bob.call("DELETE", `workspaces/${shared}/members/ada`);
  const left = [
    await retention.describe(source),
    await collect(bundles.items(bundle)),
    await runs.get(run.uuid),
    await collect(retention.audit()),
  ];
  expect(JSON.stringify(left)).not.toContain(target);

  for (const { id } of holds) await asBob.retention.release(id);
  expect(await asBob.expire()).toEqual([target]);
});
