import { subscribe, unsubscribe } from "node:diagnostics_channel";
import { onTestFinished } from "vitest";
import { Visitor } from "../support/catalog.js";
import { startTestCluster } from "../support/cluster.js";

export interface Route {
  readonly daemon: "catalog" | "keepstore" | "balancer";
  readonly method: string;
  /** As it was registered, such as /keepsweep/v1/runs/:uuid. */
  readonly url: string;
  /** Such as "catalog GET /metrics". */
  readonly name: string;
  /** The fields of its body and query, where it has a schema. */
  readonly fields: { body: string[]; query: string[] };
}

/** A cluster until the test ends, with every route that its daemons gave to Fastify, described or not. */
export async function startWithRouteTable() {
  const apps = new Map();
  function watch({ fastify }) {
    apps.set(fastify, []);
    fastify.addHook("onRoute", (route) => apps.get(fastify).push(route));
  }
  subscribe("fastify.initialization", watch);
  const cluster = await startTestCluster({ keepstores: 1, settings: { Collections: { DefaultReplication: 1 } } });
  unsubscribe("fastify.initialization", watch);
  onTestFinished(cluster.stop);

  const urls = { catalog: cluster.url, keepstore: cluster.keepstoreUrls[0], balancer: cluster.balancerUrl };
  const routes = [...apps].flatMap(([app, registered]): Route[] => {
    const daemon = Object.keys(urls).find((name) => urls[name] === `${app.listeningOrigin}/`);
    return registered.flatMap(({ method: methods, url, schema = {} }) => {
      const keys = (part) => Object.keys(part?.shape ?? {});
      const fields = { body: keys(schema.body), query: keys(schema.querystring) };
      return [methods].flat().map((method) => ({ daemon, method, url, name: `${daemon} ${method} ${url}`, fields }));
    });
  });
  const visitor = (daemon: Route["daemon"], token: string) => new Visitor({ ...cluster, url: urls[daemon] }, token, "");
  return { cluster, routes, visitor };
}

/** A route's path with the first parameter, and then the others, filled in. */
export function pathOf({ url }: Route, first: string, others = first): string {
  return url
    .replace(/\/:prefix\?/, "")
    .replace(":name", "default")
    .replace(/^\*$/, "/any")
    .replace("*", "file0")
    .replace(/:\w+/, () => encodeURIComponent(first).replaceAll("%2B", "+"))
    .replace(/:\w+/g, () => encodeURIComponent(others));
}
