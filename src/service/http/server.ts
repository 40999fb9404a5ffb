import { createSecureContext } from "node:tls";
import Fastify, { type FastifyError, type FastifyInstance, type FastifyReply, type FastifyRequest } from "fastify";
import { collectDefaultMetrics, Histogram, type Registry } from "prom-client";
import { BlocksMissing, hasCode, KeepsweepError, messageOf } from "../../base/error.js";
import type { Config } from "../../config/config.js";
import { readTextFile } from "../../config/text-file.js";
import { randomText, secureRandom } from "../../format/api/uuid.js";
import type { Runtime } from "../runtime.js";
import { isDiskFull } from "../storage/disk.js";
import { onlyWith } from "./auth.js";
import { MAX_PEM_BYTES } from "./connections.js";
import { loggablePath } from "./redact.js";

/** A connection that moves no bytes for this long is closed. */
const IDLE_TIMEOUT_MS = 120_000;
/** A request must have arrived whole by then. */
const REQUEST_TIMEOUT_MS = 15 * 60_000;
const STOP_GRACE_MS = 10_000;
const MAX_CONNECTIONS = 4096;
const MAX_PATH_PART_CHARS = 2048;
const LATENCY_BUCKETS = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60];

interface ShellOptions {
  readonly service: keyof Config["Services"];
  /** One of the service's `InternalURLs`. */
  readonly url: string;
  readonly metrics: Registry;
  /** Keepstores answer errors with a line of text; the others with `{"errors": […]}`. */
  readonly errors: "text" | "json";
  /** For every reply, even one to a URL that can't be routed. */
  readonly headers?: Readonly<Record<string, string>>;
  readonly rewriteUrl?: (request: FastifyRequest["raw"]) => string;
}

function listenUrl(config: Config, { service, url }: Pick<ShellOptions, "service" | "url">): URL {
  return new URL(config.Services[service].InternalURLs[url]?.ListenURL || url);
}

/** What every daemon's server has: TLS, request ids, logs, errors, `/metrics` and `/_health/ping`. */
export function createShell(runtime: Runtime, options: ShellOptions): FastifyInstance {
  const { config, log } = runtime;
  const idPrefix = `req-${randomText(12, secureRandom)}`;
  let requests = 0;

  const always = { "x-content-type-options": "nosniff", ...options.headers };
  function setHeaders(request: FastifyRequest, reply: FastifyReply): void {
    reply.header("x-request-id", request.id).headers(always);
  }

  function sendError(error: unknown, request: FastifyRequest, reply: FastifyReply): void {
    const { status, message, code } = publicError(error, request.id);
    if (status >= 500) log.error({ request: request.id, error: messageOf(error) }, "request failed");
    if (status === 503) reply.header("retry-after", "2");
    reply.code(status).removeHeader("content-length");
    const missing = error instanceof BlocksMissing && { missing_blocks: error.blocks, more_missing: error.more };
    if (options.errors === "json") reply.type("application/json").send({ errors: [message], code, ...missing });
    else reply.type("text/plain; charset=utf-8").send(`${message}\n`);
  }

  const app = Fastify({
    ...(listenUrl(config, options).protocol === "https:" ? { https: certificate(config) } : {}),
    connectionTimeout: IDLE_TIMEOUT_MS,
    requestTimeout: REQUEST_TIMEOUT_MS,
    exposeHeadRoutes: false,
    routerOptions: { maxParamLength: MAX_PATH_PART_CHARS, ignoreDuplicateSlashes: true },
    rewriteUrl: options.rewriteUrl,
    frameworkErrors: (error, request, reply) => {
      setHeaders(request, reply);
      const problem = hasCode(error, "FST_ERR_MAX_PARAM_LENGTH")
        ? `a part of the path is over ${MAX_PATH_PART_CHARS} characters: shorten it`
        : "the URL is malformed: check its percent escapes";
      sendError(new KeepsweepError("malformed", problem), request, reply);
    },
    genReqId({ headers }) {
      const given = headers["x-request-id"];
      return typeof given === "string" && /^[\w-]{1,64}$/.test(given) ? given : idPrefix + (requests++).toString(36);
    },
  }) as unknown as FastifyInstance;
  app.server.maxConnections = MAX_CONNECTIONS;
  app.setErrorHandler(sendError);
  app.addHook("onRequest", (request, reply, done) => {
    setHeaders(request, reply);
    done();
  });
  observe(app, runtime, options.metrics);

  const management = { onRequest: onlyWith(config.ManagementToken, "ManagementToken") };
  app.get("/_health/ping", management, async () => ({ health: "OK" }));
  app.get("/metrics", management, (_, reply) => {
    reply.type(options.metrics.contentType);
    return options.metrics.metrics();
  });
  return app;
}

function observe(app: FastifyInstance, { config, log }: Runtime, metrics: Registry): void {
  collectDefaultMetrics({ register: metrics });
  const latency = new Histogram({
    name: "keepsweep_http_request_duration_seconds",
    help: "Time to answer a request.",
    labelNames: ["method", "route", "code"],
    buckets: LATENCY_BUCKETS,
    registers: [metrics],
  });
  app.addHook("onResponse", ({ id, method, url, routeOptions }, { statusCode: code, elapsedTime }, done) => {
    const route = routeOptions.url;
    latency.observe({ method: route ? method : "other", route: route ?? "unknown", code }, elapsedTime / 1000);
    const level = code >= 400 ? "info" : "debug";
    if (log.isLevelEnabled(level)) {
      const path = loggablePath(config, url);
      log[level]({ request: id, method, path, status: code, ms: Math.round(elapsedTime) }, "request");
    }
    done();
  });
}

function publicError(error: unknown, requestId: string): KeepsweepError {
  if (error instanceof KeepsweepError) return error;
  if (isDiskFull(error)) return new KeepsweepError("full", "the server's disk is full: free some space");
  const { statusCode = 500, validation } = error as FastifyError;
  if (validation) return new KeepsweepError("invalid", messageOf(error));
  if (statusCode < 500) return KeepsweepError.fromStatus(statusCode, messageOf(error));
  return new KeepsweepError("failed", `internal error: look for ${requestId} in the server's log`);
}

export function certificate({ TLS }: Config): { cert: string; key: string } {
  if (!TLS.Certificate || !TLS.Key) {
    throw new KeepsweepError("invalid", "an https address needs TLS.Certificate and TLS.Key in the config");
  }
  const pair = { cert: readTextFile(TLS.Certificate, MAX_PEM_BYTES), key: readTextFile(TLS.Key, MAX_PEM_BYTES) };
  try {
    createSecureContext(pair);
    return pair;
  } catch (error) {
    throw new KeepsweepError(
      "invalid",
      `TLS.Certificate and TLS.Key must be a matching pair in PEM: ${messageOf(error)}`,
    );
  }
}

export async function listen(app: FastifyInstance, config: Config, where: Pick<ShellOptions, "service" | "url">) {
  const { hostname, port, protocol, host } = listenUrl(config, where);
  try {
    await app.listen({
      host: hostname.replace(/^\[|\]$/g, ""),
      port: Number(port || (protocol === "https:" ? 443 : 80)),
    });
  } catch (error) {
    const reason = hasCode(error, "EADDRINUSE") ? "the port is taken: stop what holds it" : messageOf(error);
    throw new KeepsweepError("failed", `can't listen on ${host}: ${reason}, or change Services.${where.service}`);
  }
}

/** Lets requests in flight finish, then cuts off those that outlast the grace period. */
export async function closeGracefully(app: FastifyInstance): Promise<void> {
  const idle = setInterval(() => app.server.closeIdleConnections(), 50);
  const cutOff = setTimeout(() => app.server.closeAllConnections(), STOP_GRACE_MS);
  try {
    await app.close();
  } finally {
    clearInterval(idle);
    clearTimeout(cutOff);
  }
}
