import { z } from "zod";
import type { Api } from "../../service/http/schemas.js";
import type { Catalog } from "../catalog.js";
import { delaySchema, nameSchema, propertiesSchema } from "../collections/attributes.js";
import { addOutputs, createRun, deleteRun, getRun, listRuns, MAX_OUTPUTS } from "../retention/holds/runs.js";
import { callerOf } from "./callers.js";
import { describedUnder, key, byUuid as params, workspacePage } from "./schemas.js";

export function runRoutes(api: Api, catalog: Catalog): void {
  const route = describedUnder("Runs");
  const [RUNS, RUN] = ["/keepsweep/v1/runs", "/keepsweep/v1/runs/:uuid"];
  const outputs = z.array(key).max(MAX_OUTPUTS);
  const body = z
    .strictObject({
      workspace: key,
      outputs,
      parent_uuid: key,
      expiration_delay: delaySchema,
      internal_bundle: z.boolean(),
    })
    .partial()
    .extend({ name: nameSchema.min(1), properties: propertiesSchema.optional() });
  api.get(RUNS, route("List a workspace's runs", { querystring: workspacePage }), async (request) => {
    const caller = callerOf(request);
    return { items: await listRuns(catalog, caller, { workspace: caller.user.uuid, ...request.query }) };
  });
  api.post(RUNS, route("Record a run", { body }), (request) => createRun(catalog, callerOf(request), request.body));
  api.get(RUN, route("A run", { params }), (request) => getRun(catalog, callerOf(request), request.params.uuid));
  api.post(`${RUN}/outputs`, route("Add outputs to a run", { params, body: z.strictObject({ outputs }) }), (request) =>
    addOutputs(catalog, callerOf(request), request.params.uuid, request.body.outputs),
  );
  api.delete(RUN, route("Delete a run and its internal bundle", { params }), (request) =>
    deleteRun(catalog, callerOf(request), request.params.uuid),
  );
}
