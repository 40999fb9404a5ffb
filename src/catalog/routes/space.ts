import { z } from "zod";
import type { Api } from "../../service/http/schemas.js";
import { allowSilence } from "../../service/http/silence.js";
import { getQuota, setQuota } from "../accounts/quotas.js";
import type { Catalog } from "../catalog.js";
import { erase } from "../reclaim/erase.js";
import { reclaim } from "../reclaim/reclaim.js";
import { ADMIN, callerOf } from "./callers.js";
import { describedUnder, key } from "./schemas.js";

export function spaceRoutes(api: Api, catalog: Catalog): void {
  const route = describedUnder("Space");
  const dry_run = z.boolean().optional();
  const reclaiming = z.strictObject({
    ids: z.array(key).min(1).max(1000).optional(),
    workspace: key.optional(),
    bytes: z.int().min(1).optional(),
    as_of: z.iso.datetime({ offset: true }).optional(),
    dry_run,
  });
  api.post(
    "/keepsweep/v1/reclaim",
    route("Delete what is trashed or released now, and free its blocks", { body: reclaiming }),
    (request, reply) => {
      allowSilence(reply);
      return reclaim(catalog, callerOf(request), request.body);
    },
  );
  const params = z.object({ uuid: key });
  const erasing = z.strictObject({ path: z.string().max(4096).optional(), unused: z.boolean().optional(), dry_run });
  api.post(
    "/keepsweep/v1/collections/:uuid/erase",
    route("Remove content from every version and every volume", { params, body: erasing }),
    (request, reply) => {
      allowSilence(reply);
      return erase(catalog, callerOf(request), request.params.uuid, request.body);
    },
  );
  const path = "/keepsweep/v1/workspaces/:uuid/quota";
  api.get(path, route("A workspace's quota, and how much of it is used", { params }), (request) =>
    getQuota(catalog, callerOf(request), request.params.uuid),
  );
  const body = z.strictObject({ quota_bytes: z.int().min(0).nullable() });
  api.put(path, { ...route("Set or remove a workspace's quota", { params, body }), config: ADMIN }, (request) =>
    setQuota(catalog, callerOf(request), request.params.uuid, request.body.quota_bytes),
  );
}
