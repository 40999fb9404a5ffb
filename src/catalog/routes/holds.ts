import { z } from "zod";
import { parseDuration, parseTime } from "../../base/time.js";
import { type Api, parsedText } from "../../service/http/schemas.js";
import type { Catalog } from "../catalog.js";
import { lease, link, pin, releaseHold, renewLease, unlink, unpin } from "../retention/holds/holds.js";
import { describeRetention } from "../retention/outlook.js";
import { keepVersion, markProduction } from "../retention/revisions.js";
import { callerOf } from "./callers.js";
import { describedUnder, key, byUuid as params } from "./schemas.js";

const COLLECTION = "/keepsweep/v1/collections/:uuid";
const reason = z.string().max(1000).optional();
const duration = parsedText(parseDuration).optional();

export function holdRoutes(api: Api, catalog: Catalog): void {
  const route = describedUnder("Holds and versions");
  api.get(
    `${COLLECTION}/retention`,
    route("A collection's holds, versions, coming expiry and max_cache_age", { params }),
    (request) => describeRetention(catalog, callerOf(request), request.params.uuid),
  );
  for (const [name, summary, act] of [
    ["keep", "Keep a version: this clears its date, and counts as a use", keepVersion],
    ["production", "Make a version the production one", markProduction],
  ] as const) {
    api.post(`${COLLECTION}/${name}`, route(summary, { params }), async (request) => {
      await act(catalog, callerOf(request), request.params.uuid);
      return describeRetention(catalog, callerOf(request), request.params.uuid);
    });
  }

  const pinning = z.strictObject({ reason, until: parsedText(parseTime).optional(), lock: z.boolean().optional() });
  api.put(`${COLLECTION}/pin`, route("Pin or lock a collection or version", { params, body: pinning }), (request) =>
    pin(catalog, callerOf(request), request.params.uuid, request.body),
  );
  api.delete(`${COLLECTION}/pin`, route("Remove its pins", { params }), async (request) => ({
    items: await unpin(catalog, callerOf(request), request.params.uuid),
  }));

  const ends = { params: params.extend({ target: key }) };
  api.put(`${COLLECTION}/links/:target`, route("Keep the target while this collection stays", ends), (request) =>
    link(catalog, callerOf(request), request.params.uuid, request.params.target),
  );
  api.delete(`${COLLECTION}/links/:target`, route("Remove a link", ends), (request) =>
    unlink(catalog, callerOf(request), request.params.uuid, request.params.target),
  );

  api.post(
    `${COLLECTION}/leases`,
    route("Make runs skip a collection for a while", { params, body: z.strictObject({ duration, reason }) }),
    (request) => lease(catalog, callerOf(request), request.params.uuid, request.body),
  );
  const byId = z.object({ id: key });
  api.patch(
    "/keepsweep/v1/holds/:id",
    route("Renew a lease", { params: byId, body: z.strictObject({ duration }) }),
    (request) => renewLease(catalog, callerOf(request), request.params.id, request.body.duration),
  );
  api.delete("/keepsweep/v1/holds/:id", route("End a hold of any kind", { params: byId }), (request) =>
    releaseHold(catalog, callerOf(request), request.params.id),
  );
}
