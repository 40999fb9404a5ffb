import type { FastifyInstance, FastifyRequest } from "fastify";
import { formatBytes } from "../../base/bytes.js";
import { hasCode, KeepsweepError } from "../../base/error.js";
import { bearerToken, requireToken } from "../../service/http/auth.js";
import { authenticate, type Caller, requireAdmin } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";

declare module "fastify" {
  interface FastifyContextConfig {
    /** Who may call a route. Unless it says otherwise, any valid token is needed. */
    access?: "public" | "admin";
  }
}

export const PUBLIC = { access: "public" } as const;
export const ADMIN = { access: "admin" } as const;

export const MAX_REQUEST_BYTES = 128 * 1024 * 1024;
const SMALL_BODY_BYTES = 1024 * 1024;
const MAX_ANONYMOUS_BODY_BYTES = 64 * 1024;
const MAX_BODY_BYTES_AT_ONCE = 2 * MAX_REQUEST_BYTES;

const callers = new WeakMap<FastifyRequest, Caller>();

export function callerOf(request: FastifyRequest): Caller {
  return callers.get(request) as Caller;
}

const tokenParameter = (source: unknown) => {
  const token = (source as { api_token?: unknown } | undefined)?.api_token;
  return typeof token === "string" ? token : undefined;
};

/** Authenticates before a large body is read, and bounds the memory that such bodies take together. */
export function admitCallers(app: FastifyInstance, catalog: Catalog): void {
  let bodyBytes = 0;

  async function admit(request: FastifyRequest, token: string | undefined): Promise<void> {
    const caller = await authenticate(catalog, requireToken(token));
    if (request.routeOptions.config.access === "admin") requireAdmin(caller);
    callers.set(request, caller);
  }

  app.addHook("onRequest", async (request, reply) => {
    const { headers, routeOptions } = request;
    if (routeOptions.config.access === "public") return;
    const limit = routeOptions.bodyLimit;
    const bytes = Math.min(headers["transfer-encoding"] ? limit : Number(headers["content-length"] ?? 0), limit);
    const token = bearerToken(request) ?? tokenParameter(request.query);
    // A small form may carry the token itself.
    if (!token && bytes <= MAX_ANONYMOUS_BODY_BYTES && headers["content-type"]?.includes("x-www-form-urlencoded")) {
      return;
    }
    await admit(request, token);
    // What is over the limit is refused unread, and must not be told to try again.
    if (bytes <= SMALL_BODY_BYTES || Number(headers["content-length"]) > limit || reply.raw.destroyed) return;
    if (bodyBytes + bytes > MAX_BODY_BYTES_AT_ONCE) {
      throw new KeepsweepError("unavailable", "the catalog is busy: try again shortly");
    }
    bodyBytes += bytes;
    reply.raw.once("close", () => {
      bodyBytes -= bytes;
    });
  });
  app.setErrorHandler((error, { routeOptions }) => {
    if (!hasCode(error, "FST_ERR_CTP_BODY_TOO_LARGE")) throw error;
    const limit = formatBytes(routeOptions.bodyLimit);
    throw new KeepsweepError("too_large", `this route takes at most ${limit}: send less at a time`);
  });
  app.addHook("preValidation", async (request) => {
    if (request.routeOptions.config.access !== "public" && !callers.has(request)) {
      await admit(request, tokenParameter(request.body));
    }
  });
}
