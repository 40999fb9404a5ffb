import swagger from "@fastify/swagger";
import type { FastifyInstance } from "fastify";
import { jsonSchemaTransform } from "fastify-type-provider-zod";
import type { Registry } from "prom-client";
import type { Dispatcher } from "undici";
import { KeepsweepError } from "../base/error.js";
import { Endpoint } from "../service/http/endpoint.js";
import { withSchemas } from "../service/http/schemas.js";
import { createShell } from "../service/http/server.js";
import type { Catalog } from "./catalog.js";
import { observeHealth } from "./health/metrics.js";
import { accountRoutes } from "./routes/accounts.js";
import { arvadosRoutes } from "./routes/arvados.js";
import { backupRoutes } from "./routes/backup.js";
import { balancerRoutes } from "./routes/balancer.js";
import { parseBodies } from "./routes/bodies.js";
import { bundleRoutes } from "./routes/bundles.js";
import { admitCallers, PUBLIC } from "./routes/callers.js";
import { consoleRoutes } from "./routes/console.js";
import { explainRoutes } from "./routes/explain.js";
import { fileRoutes } from "./routes/files.js";
import { holdRoutes } from "./routes/holds.js";
import { operationRoutes } from "./routes/operations.js";
import { retentionRoutes } from "./routes/retention.js";
import { runRoutes } from "./routes/runs.js";
import { spaceRoutes } from "./routes/space.js";

export interface AppParts {
  readonly url: string;
  readonly metrics: Registry;
  readonly connections: Dispatcher;
}

export async function buildCatalogApp(
  catalog: Catalog,
  { url, metrics, connections }: AppParts,
): Promise<FastifyInstance> {
  const { config } = catalog;
  const app = createShell(catalog, { service: "Controller", url, metrics, errors: "json" });
  const balancers = Object.keys(config.Services.Keepbalance.InternalURLs).map(
    (address) => new Endpoint(address, config.SystemRootToken, connections),
  );
  observeHealth(catalog, balancers, metrics);
  parseBodies(app);
  app.setNotFoundHandler(() => {
    throw new KeepsweepError("not_found", "there is no such route: see /keepsweep/v1/openapi.json");
  });
  await app.register(swagger, {
    openapi: {
      info: { title: "Keepsweep catalog", version: "1" },
      components: { securitySchemes: { token: { type: "http", scheme: "bearer" } } },
      security: [{ token: [] }],
    },
    transform: jsonSchemaTransform,
  });
  app.register(async (scope) => {
    const api = withSchemas(scope);
    admitCallers(scope, catalog);
    api.get("/keepsweep/v1/openapi.json", { config: PUBLIC, schema: { summary: "This description" } }, () =>
      app.swagger(),
    );
    consoleRoutes(api, catalog);
    arvadosRoutes(api, catalog);
    accountRoutes(api, catalog);
    retentionRoutes(api, catalog);
    holdRoutes(api, catalog);
    bundleRoutes(api, catalog);
    runRoutes(api, catalog);
    fileRoutes(api, catalog, connections);
    explainRoutes(api, catalog);
    spaceRoutes(api, catalog);
    operationRoutes(api, catalog, balancers);
    backupRoutes(api, catalog);
    balancerRoutes(api, catalog);
  });
  return app;
}
