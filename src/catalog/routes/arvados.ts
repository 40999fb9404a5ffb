import { KeepsweepError } from "../../base/error.js";
import type { Api } from "../../service/http/schemas.js";
import type { Catalog } from "../catalog.js";
import { ARVADOS_METHODS, type ArvadosMethod, publicConfig } from "./arvados-methods.js";
import { intendedMethod, PARAMETERS, readAttributes, readParameters } from "./arvados-parameters.js";
import { callerOf, MAX_REQUEST_BYTES, PUBLIC } from "./callers.js";
import { sendIfLong } from "./long-reply.js";

const routeOf = ({ route }: Pick<ArvadosMethod, "route">) => route.split(" ") as [method: string, path: string];
const CONFIG_METHOD = { id: "configs.get", route: "GET config" } as const;

export function arvadosRoutes(api: Api, catalog: Catalog): void {
  const tags = ["Arvados"];
  api.get(
    "/discovery/v1/apis/arvados/v1/rest",
    { config: PUBLIC, schema: { tags, summary: "The discovery document" } },
    (request) => discoveryDocument(catalog, `${request.protocol}://${request.host}/`),
  );
  api.get("/arvados/v1/config", { config: PUBLIC, schema: { tags, summary: CONFIG_METHOD.id } }, () =>
    publicConfig(catalog),
  );

  for (const path of new Set(ARVADOS_METHODS.map((method) => routeOf(method)[1]))) {
    const methods = new Map(
      ARVADOS_METHODS.filter((method) => routeOf(method)[1] === path).map((method) => [routeOf(method)[0], method]),
    );
    // Any path takes POST, because that may stand for another method.
    for (const verb of new Set([...methods.keys(), "POST", ...(methods.has("PUT") ? ["PATCH"] : [])])) {
      api.route({
        method: verb,
        url: `/arvados/v1/${path.replace("{uuid}", ":uuid")}`,
        bodyLimit: MAX_REQUEST_BYTES,
        schema: { tags, summary: methods.get(verb)?.id, hide: !methods.has(verb) },
        async handler(request, reply) {
          const method = methods.get(intendedMethod(request));
          if (!method) throw new KeepsweepError("not_allowed", `this path takes ${[...methods.keys()].join(" or ")}`);
          const { uuid = "" } = request.params as { uuid?: string };
          const attributes = () => readAttributes(request, "collection");
          const answer = await method.answer({
            catalog,
            caller: callerOf(request),
            uuid,
            parameters: readParameters(request),
            attributes,
          });
          return sendIfLong(reply, answer);
        },
      });
    }
  }
}

function discoveryDocument({ config }: Catalog, requestedUrl: string): object {
  const rootUrl = config.Services.Controller.ExternalURL || requestedUrl;
  const resources: Record<string, { methods: Record<string, object> }> = {};
  const described: Omit<ArvadosMethod, "answer">[] = [CONFIG_METHOD, ...ARVADOS_METHODS];
  for (const method of described) {
    const [resource = "", name = ""] = method.id.split(".");
    const [httpMethod, path] = routeOf(method);
    const inQuery = (method.parameters ?? []).map((key) => [key, { type: PARAMETERS[key][0], location: "query" }]);
    const inPath = path.includes("{uuid}") ? [["uuid", { type: "string", location: "path", required: true }]] : [];
    resources[resource] ??= { methods: {} };
    resources[resource].methods[name] = {
      id: `arvados.${method.id}`,
      httpMethod,
      path,
      parameters: Object.fromEntries([...inPath, ...inQuery]),
      response: { $ref: "Object" },
      ...(method.takesBody && { request: { $ref: "Object" } }),
    };
  }
  return {
    kind: "discovery#restDescription",
    name: "arvados",
    version: "v1",
    rootUrl,
    servicePath: "arvados/v1/",
    baseUrl: `${rootUrl}arvados/v1/`,
    uuidPrefix: config.ClusterID,
    defaultCollectionReplication: config.Collections.DefaultReplication,
    blobSignatureTtl: Math.floor(config.Collections.BlobSigningTTL / 1000),
    maxRequestSize: MAX_REQUEST_BYTES,
    schemas: { Object: { id: "Object", type: "object", properties: {} } },
    resources,
  };
}
