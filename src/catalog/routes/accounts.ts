import { z } from "zod";
import { parseDuration, parseTime } from "../../base/time.js";
import { type Api, parsedText } from "../../service/http/schemas.js";
import { ROLES } from "../accounts/access.js";
import { createToken, createUser, listTokens, listUsers, revokeToken, updateUser } from "../accounts/accounts.js";
import { createWorkspace, listMembers, listWorkspaces, setMember } from "../accounts/workspaces.js";
import { listAudit } from "../audit.js";
import type { Catalog } from "../catalog.js";
import { nameSchema } from "../collections/attributes.js";
import { ADMIN, callerOf } from "./callers.js";
import { byUuid, key, pageSchema } from "./schemas.js";

const membership = z.object({ uuid: key, user: key });
const userChange = z
  .strictObject({ email: z.email().max(254).nullable(), is_admin: z.boolean(), is_active: z.boolean() })
  .partial();
const username = z
  .string()
  .regex(/^[\p{L}\p{N}][\p{L}\p{N}._@-]{0,63}$/u, "must be 1 to 64 letters, digits, dots, dashes, underscores or @");

export const auditQuerySchema = z
  .object({
    workspace: key,
    target: key,
    actor: key,
    action: key,
    before: key,
    since: parsedText(parseTime),
    until: parsedText(parseTime),
  })
  .partial()
  .extend({ limit: pageSchema.shape.limit });

export function accountRoutes(api: Api, catalog: Catalog): void {
  const tags = ["Accounts"];
  api.get("/keepsweep/v1/users", { config: ADMIN, schema: { tags, summary: "List users" } }, async (request) => ({
    items: await listUsers(catalog, callerOf(request)),
  }));
  api.post(
    "/keepsweep/v1/users",
    { config: ADMIN, schema: { tags, summary: "Add a user", body: userChange.extend({ username }) } },
    (request) => createUser(catalog, callerOf(request), request.body),
  );
  api.patch(
    "/keepsweep/v1/users/:uuid",
    {
      config: ADMIN,
      schema: { tags, summary: "Change a user, named by UUID or user name", params: byUuid, body: userChange },
    },
    (request) => updateUser(catalog, callerOf(request), request.params.uuid, request.body),
  );

  api.get(
    "/keepsweep/v1/tokens",
    {
      schema: { tags, summary: "List your tokens, or another user's", querystring: z.object({ user: key.optional() }) },
    },
    async (request) => ({ items: await listTokens(catalog, callerOf(request), request.query.user) }),
  );
  const newToken = z.strictObject({ user: key, label: nameSchema, expires_in: parsedText(parseDuration) }).partial();
  api.post(
    "/keepsweep/v1/tokens",
    { schema: { tags, summary: "Make a token; its secret is shown once", body: newToken } },
    (request) => createToken(catalog, callerOf(request), request.body),
  );
  const descendants = z.stringbool().optional().describe("Also revoke the tokens that it made");
  api.delete(
    "/keepsweep/v1/tokens/:uuid",
    { schema: { tags, summary: "Revoke a token", params: byUuid, querystring: z.object({ descendants }) } },
    (request) => revokeToken(catalog, callerOf(request), request.params.uuid, request.query.descendants),
  );

  api.get("/keepsweep/v1/workspaces", { schema: { tags, summary: "List your workspaces" } }, async (request) => ({
    items: await listWorkspaces(catalog, callerOf(request)),
  }));
  api.post(
    "/keepsweep/v1/workspaces",
    {
      schema: {
        tags,
        summary: "Make a workspace that you manage, named USER/NAME unless you are an administrator",
        body: z.strictObject({ name: nameSchema.min(1) }),
      },
    },
    (request) => createWorkspace(catalog, callerOf(request), request.body.name),
  );
  api.get(
    "/keepsweep/v1/workspaces/:uuid/members",
    { schema: { tags, summary: "List members", params: byUuid } },
    async (request) => ({
      items: await listMembers(catalog, callerOf(request), request.params.uuid),
    }),
  );
  api.put(
    "/keepsweep/v1/workspaces/:uuid/members/:user",
    {
      schema: {
        tags,
        summary: "Give a user a role",
        params: membership,
        body: z.strictObject({ role: z.enum(ROLES) }),
      },
    },
    async (request) => {
      await setMember(catalog, callerOf(request), request.params.uuid, request.params.user, request.body.role);
      return { user: request.params.user, role: request.body.role };
    },
  );
  const abandon = z.stringbool().optional().describe("Leave a workspace that you made, though it has no other manager");
  api.delete(
    "/keepsweep/v1/workspaces/:uuid/members/:user",
    { schema: { tags, summary: "Remove a member, or leave", params: membership, querystring: z.object({ abandon }) } },
    async (request) => {
      await setMember(catalog, callerOf(request), request.params.uuid, request.params.user, null, request.query);
      return { user: request.params.user, role: null };
    },
  );

  api.get(
    "/keepsweep/v1/audit",
    { schema: { tags, summary: "The audit log, newest first", querystring: auditQuerySchema } },
    async (request) => ({
      items: await listAudit(catalog, callerOf(request), request.query),
    }),
  );
}
