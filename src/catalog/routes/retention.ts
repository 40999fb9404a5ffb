import { z } from "zod";
import { parseDuration, parseTime } from "../../base/time.js";
import { policyWarnings } from "../../config/policy-warnings.js";
import { parsePolicy } from "../../config/retention.js";
import { AUDIT_FORMATS, exportAudit } from "../../format/api/audit-export.js";
import { MAX_EXPIRIES_ASKED } from "../../format/api/retention.js";
import { type Api, parsedText, sendChunks } from "../../service/http/schemas.js";
import { allowSilence } from "../../service/http/silence.js";
import type { Caller } from "../accounts/access.js";
import { type AuditQuery, listAudit } from "../audit.js";
import type { Catalog } from "../catalog.js";
import { attributesSchema } from "../collections/attributes.js";
import { MAX_PAGE_ITEMS } from "../collections/list.js";
import { expireOnDemand, nextRetentionRun } from "../retention/enforce/expire.js";
import { listReports } from "../retention/enforce/reports.js";
import { listExpiries } from "../retention/expiries.js";
import { listNotices, markRead } from "../retention/notices/notices.js";
import { listUpcoming } from "../retention/outlook.js";
import { categoriesInUse, getCategory, getPolicy, setPolicy } from "../retention/policies.js";
import { auditQuerySchema } from "./accounts.js";
import { callerOf } from "./callers.js";
import { byUuid, describedUnder, key, pageSchema } from "./schemas.js";

/** YAML text, whose mistakes are reported by line, or the same as an object. */
export const policyField = z.union([z.string(), z.record(z.string(), z.unknown())]);

type GivenPolicy = z.output<typeof policyField>;
const UNNAMED = "the policy";
const textOf = (given: GivenPolicy) => (typeof given === "string" ? given : JSON.stringify(given, null, 2));

export function readPolicy({ config }: Catalog, given: GivenPolicy, source = UNNAMED) {
  const bounds = { locked: config.Keepsweep.Retention.LockedCategories, classes: Object.keys(config.StorageClasses) };
  return parsePolicy(textOf(given), source, bounds);
}

async function withWarnings(catalog: Catalog, caller: Caller, workspace: string, given: GivenPolicy, source = UNNAMED) {
  const policy = readPolicy(catalog, given, source);
  const inUse = await categoriesInUse(catalog, caller, workspace, policy);
  return { policy, warnings: policyWarnings(policy, textOf(given), source, inUse) };
}

export function retentionRoutes(api: Api, catalog: Catalog): void {
  const route = describedUnder("Retention");
  const scope = z.object({ workspace: key.optional() });
  const source = key.describe("What to call the policy in an error, such as its file's name").optional();

  api.get("/keepsweep/v1/workspaces/:uuid/policy", route("A workspace's policy", { params: byUuid }), (request) =>
    getPolicy(catalog, callerOf(request), request.params.uuid),
  );
  api.put(
    "/keepsweep/v1/workspaces/:uuid/policy",
    route("Replace a workspace's policy", { params: byUuid, body: z.strictObject({ policy: policyField, source }) }),
    async (request, reply) => {
      const [caller, { params, body }] = [callerOf(request), request];
      allowSilence(reply);
      const { policy, warnings } = await withWarnings(catalog, caller, params.uuid, body.policy, body.source);
      const saved = await setPolicy(catalog, caller, params.uuid, policy);
      return { ...saved, preview: { ...saved.preview, warnings } };
    },
  );
  api.get(
    "/keepsweep/v1/workspaces/:uuid/categories/:name",
    route("The policy in force for a category, and its max_cache_age", {
      params: byUuid.extend({ name: attributesSchema.shape.category.unwrap() }),
    }),
    (request) => getCategory(catalog, callerOf(request), request.params.uuid, request.params.name),
  );

  const preview = z
    .strictObject({
      workspace: key.optional(),
      policy: policyField.optional(),
      source,
      at: parsedText((text) => (text === "next_run" ? text : parseTime(text))).optional(),
    })
    .refine(({ policy, workspace }) => policy === undefined || workspace !== undefined, "a policy needs a workspace");
  api.post(
    "/keepsweep/v1/retention/preview",
    route("What a run would do now or `at` a time or `next_run`, under the saved policy or this one", {
      body: preview,
    }),
    async (request, reply) => {
      const { workspace, policy: given, source } = request.body;
      allowSilence(reply);
      const { policy, warnings } =
        given === undefined ? {} : await withWarnings(catalog, callerOf(request), workspace ?? "", given, source);
      const at = request.body.at === "next_run" ? await nextRetentionRun(catalog) : request.body.at;
      return {
        ...(await expireOnDemand(catalog, callerOf(request), { workspace, policy, at, dry_run: true })),
        warnings,
      };
    },
  );
  api.post(
    "/keepsweep/v1/retention/run",
    route("Run retention now, for a workspace or the cluster", { body: scope.strict() }),
    (request, reply) => {
      allowSilence(reply);
      return expireOnDemand(catalog, callerOf(request), request.body);
    },
  );
  api.get(
    "/keepsweep/v1/retention/reports",
    route("Reports of the last runs, newest first", { querystring: scope }),
    async (request) => ({ items: await listReports(catalog, callerOf(request), request.query.workspace) }),
  );
  api.get(
    "/keepsweep/v1/retention/upcoming",
    route("What falls due within a period, soonest first", {
      querystring: scope.extend({ within: parsedText(parseDuration).prefault("30d") }),
    }),
    (request) => listUpcoming(catalog, callerOf(request), request.query),
  );
  api.post(
    "/keepsweep/v1/retention/expiries",
    route("When each of these collections is due, and why", {
      body: z.strictObject({ uuids: z.array(key).max(MAX_EXPIRIES_ASKED) }),
    }),
    async (request, reply) => {
      allowSilence(reply);
      return { items: await listExpiries(catalog, callerOf(request), request.body.uuids) };
    },
  );

  api.get("/keepsweep/v1/notices", route("Your notices", { querystring: pageSchema }), async (request) => ({
    items: await listNotices(catalog, callerOf(request), request.query),
  }));
  api.post(
    "/keepsweep/v1/notices/read",
    route("Mark notices as read", { body: z.strictObject({ uuids: z.array(key).max(MAX_PAGE_ITEMS) }) }),
    async (request) => {
      await markRead(catalog, callerOf(request), request.body.uuids);
      return {};
    },
  );

  api.get(
    "/keepsweep/v1/audit/export",
    route("The audit log as CSV or JSON lines, newest first", {
      querystring: auditQuerySchema.omit({ limit: true }).extend({ format: z.enum(AUDIT_FORMATS).default("csv") }),
    }),
    (request, reply) => {
      const { format, ...query } = request.query;
      async function* chunks() {
        for await (const line of exportAudit(wholeAudit(catalog, callerOf(request), query), format)) {
          yield Buffer.from(line);
        }
      }
      return sendChunks(reply.type(format === "csv" ? "text/csv; charset=utf-8" : "application/jsonl"), chunks());
    },
  );
}

async function* wholeAudit(catalog: Catalog, caller: Caller, query: Omit<AuditQuery, "limit">) {
  for (let { before } = query; ; ) {
    const page = await listAudit(catalog, caller, { ...query, before, limit: MAX_PAGE_ITEMS });
    yield* page;
    if (page.length < MAX_PAGE_ITEMS) return;
    before = page.at(-1)?.id;
  }
}
