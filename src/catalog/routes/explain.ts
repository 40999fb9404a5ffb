import { z } from "zod";
import type { Api } from "../../service/http/schemas.js";
import { allowSilence } from "../../service/http/silence.js";
import type { Catalog } from "../catalog.js";
import { forecast } from "../explain/forecast.js";
import { frees } from "../explain/frees.js";
import { RecentAnswers } from "../explain/recent.js";
import { usage } from "../explain/usage.js";
import { explain } from "../explain/why.js";
import { callerOf } from "./callers.js";
import { policyField, readPolicy } from "./retention.js";
import { describedUnder, key } from "./schemas.js";

const MAX_COLLECTIONS = 10_000;
const MAX_DAYS = 3660;
const RECENT = "Accept an answer from the last 15 minutes, if it was slow to make";

export function explainRoutes(api: Api, catalog: Catalog): void {
  const route = describedUnder("Explanations");
  const answers = new RecentAnswers(catalog);
  const params = z.object({ id: z.string().max(1024) });
  api.get(
    "/keepsweep/v1/why/:id",
    route("Why a block or collection is kept, and when it can go", { params }),
    (request) => explain(catalog, callerOf(request), request.params.id),
  );
  const set = z.strictObject({ ids: z.array(key).min(1).max(MAX_COLLECTIONS) });
  api.post(
    "/keepsweep/v1/frees",
    route("What deleting a set of collections would free, and when", { body: set }),
    (request, reply) => {
      allowSilence(reply);
      return frees(catalog, callerOf(request), request.body.ids);
    },
  );
  const body = z.strictObject({
    days: z.int().min(1).max(MAX_DAYS).default(90),
    workspace: key.optional(),
    policy: policyField.optional(),
    source: key.optional(),
    recent: z.boolean().optional().describe(RECENT),
  });
  api.post(
    "/keepsweep/v1/forecast",
    route("Stored bytes by state, and the space due back each day", { body }),
    (request, reply) => {
      allowSilence(reply);
      const [caller, { policy, source, recent, ...rest }] = [callerOf(request), request.body];
      const question = {
        ...rest,
        policy: policy === undefined ? undefined : readPolicy(catalog, policy, source),
      };
      const make = () => forecast(catalog, caller, question);
      return recent ? answers.get(caller, question, make) : make();
    },
  );
  const querystring = z.object({ recent: z.stringbool().optional().describe(RECENT) });
  api.get(
    "/keepsweep/v1/usage",
    route("Apparent, stored and exclusive bytes by workspace and category", { querystring }),
    (request, reply) => {
      allowSilence(reply);
      const make = () => usage(catalog, callerOf(request));
      return request.query.recent ? answers.get(callerOf(request), "usage", make) : make();
    },
  );
}
