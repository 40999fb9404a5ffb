import { z } from "zod";
import { parseAgeLimit } from "../../config/retention.js";
import { type Api, parsedText } from "../../service/http/schemas.js";
import type { Catalog } from "../catalog.js";
import { nameSchema, propertiesSchema } from "../collections/attributes.js";
import {
  addItem,
  createBundle,
  deleteBundle,
  getBundle,
  listBundles,
  listItems,
  removeItem,
  setPeriods,
} from "../retention/holds/bundles.js";
import { callerOf } from "./callers.js";
import { describedUnder, key, pageSchema, byUuid as params, workspacePage } from "./schemas.js";

const name = nameSchema.min(1);
const properties = propertiesSchema.optional();
const period = parsedText(parseAgeLimit).nullable().optional();
const periods = z.strictObject({ full_history_retention_period: period, metadata_only_retention_period: period });

export function bundleRoutes(api: Api, catalog: Catalog): void {
  const route = describedUnder("Bundles");
  const [BUNDLES, BUNDLE] = ["/keepsweep/v1/bundles", "/keepsweep/v1/bundles/:uuid"];
  api.get(BUNDLES, route("List a workspace's bundles", { querystring: workspacePage }), async (request) => {
    const caller = callerOf(request);
    return { items: await listBundles(catalog, caller, { workspace: caller.user.uuid, ...request.query }) };
  });
  api.post(BUNDLES, route("Make a bundle", { body: periods.extend({ name, workspace: key.optional() }) }), (request) =>
    createBundle(catalog, callerOf(request), { workspace: callerOf(request).user.uuid, ...request.body }),
  );
  api.get(BUNDLE, route("A bundle", { params }), (request) =>
    getBundle(catalog, callerOf(request), request.params.uuid),
  );
  api.patch(BUNDLE, route("Change a bundle's history periods", { params, body: periods }), (request) =>
    setPeriods(catalog, callerOf(request), request.params.uuid, request.body),
  );
  api.delete(BUNDLE, route("Delete a bundle with its history, which ends its holds", { params }), (request) =>
    deleteBundle(catalog, callerOf(request), request.params.uuid),
  );
  api.get(
    `${BUNDLE}/items`,
    route("List its items, with the removed ones", { params, querystring: pageSchema }),
    async (request) => ({ items: await listItems(catalog, callerOf(request), request.params.uuid, request.query) }),
  );
  api.post(
    `${BUNDLE}/items`,
    route("Add an item", { params, body: z.strictObject({ name, collection_uuid: key, properties }) }),
    (request) => addItem(catalog, callerOf(request), request.params.uuid, request.body),
  );
  api.delete(`${BUNDLE}/items`, route("Remove an item", { params, querystring: z.object({ name }) }), (request) =>
    removeItem(catalog, callerOf(request), request.params.uuid, request.query.name),
  );
}
