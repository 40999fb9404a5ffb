import { z } from "zod";
import { hasCode, KeepsweepError } from "../../base/error.js";
import type { PassReport, PassRequest } from "../../format/wire/pass.js";
import type { Endpoint } from "../../service/http/endpoint.js";
import { type Api, passRequestSchema } from "../../service/http/schemas.js";
import { allowSilence } from "../../service/http/silence.js";
import { auditOrder } from "../audit.js";
import type { Catalog } from "../catalog.js";
import { acceptVolume, setDraining, setPaused } from "../cluster/controls.js";
import { REPORTS_KEPT, recentReports } from "../cluster/passes.js";
import { clusterStatus } from "../cluster/status.js";
import { attributesSchema } from "../collections/attributes.js";
import { recoverCollection } from "../recovery/recover.js";
import { ADMIN, callerOf, MAX_REQUEST_BYTES } from "./callers.js";

const params = z.object({ uuid: z.string().max(255) });

export function operationRoutes(api: Api, catalog: Catalog, balancers: readonly Endpoint[]): void {
  const route = <S extends object>(summary: string, schema: S) => ({
    config: ADMIN,
    schema: { tags: ["Operations"], summary, ...schema },
  });
  api.get("/keepsweep/v1/status", route("The cluster at a glance", {}), () => clusterStatus(catalog, balancers));
  api.post(
    "/keepsweep/v1/gc",
    route("Run a pass now, and answer with its report", { body: passRequestSchema }),
    async (request, reply) => {
      const { accept = [], dry_run } = request.body;
      if (accept.length > 0 && !dry_run) {
        await catalog.store.write((transaction) =>
          auditOrder(catalog, transaction, callerOf(request), "gc.accept", catalog.config.ClusterID, { accept }),
        );
      }
      // The balancer ends a pass at BalanceTimeout, and until then this connection is rightly silent.
      allowSilence(reply);
      return runPass(balancers, request.body);
    },
  );
  const page = z.object({ limit: z.coerce.number().int().min(1).max(REPORTS_KEPT).default(20) });
  api.get(
    "/keepsweep/v1/passes",
    route("Reports of recent passes, newest first", { querystring: page }),
    async ({ query }) => ({
      items: await recentReports(catalog, query.limit),
    }),
  );
  api.post("/keepsweep/v1/pause", route("Stop all trashing and deleting", {}), (request) =>
    setPaused(catalog, callerOf(request), true),
  );
  api.post("/keepsweep/v1/resume", route("End a pause", {}), (request) => setPaused(catalog, callerOf(request), false));
  api.put("/keepsweep/v1/volumes/:uuid/drain", route("Move a volume's blocks elsewhere", { params }), (request) =>
    setDraining(catalog, callerOf(request), request.params.uuid, true),
  );
  api.delete("/keepsweep/v1/volumes/:uuid/drain", route("Stop draining a volume", { params }), (request) =>
    setDraining(catalog, callerOf(request), request.params.uuid, false),
  );
  api.post("/keepsweep/v1/volumes/:uuid/accept", route("Accept a replaced volume", { params }), async (request) => {
    await acceptVolume(catalog, callerOf(request), request.params.uuid);
    return { accepted: request.params.uuid };
  });
  const body = attributesSchema.pick({ uuid: true, manifest_text: true, name: true, owner_uuid: true });
  api.post(
    "/keepsweep/v1/recover",
    { ...route("Make a collection again from a deleted one or a manifest", { body }), bodyLimit: MAX_REQUEST_BYTES },
    (request, reply) => {
      // Each block is looked for on each keepstore, in silence.
      allowSilence(reply);
      return recoverCollection(catalog, callerOf(request), request.body);
    },
  );
}

/** The first balancer that is up, and not kept waiting by another, runs it. */
async function runPass(balancers: readonly Endpoint[], json: PassRequest): Promise<PassReport> {
  let failure: unknown = new KeepsweepError("unavailable", "the config has no balancer: add Services.Keepbalance");
  for (const balancer of balancers) {
    try {
      return await balancer.json("POST", "/keepsweep/v1/gc", { json, timeoutMs: 0 });
    } catch (error) {
      if (!hasCode(error, "unavailable")) throw error;
      failure = error;
    }
  }
  throw failure;
}
