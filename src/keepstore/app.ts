import type { FastifyInstance } from "fastify";
import { Registry } from "prom-client";
import { createShell } from "../service/http/server.js";
import type { Keepstore } from "./keepstore.js";
import { observeKeepstore } from "./metrics.js";
import { adminRoutes } from "./routes/admin.js";
import { blockRoutes, unknownPath } from "./routes/blocks.js";
import { acceptTouchMethod } from "./routes/touch-method.js";

const KEEP_HEADERS =
  "X-Keep-Desired-Replicas, X-Keep-Replicas-Stored, X-Keep-Signature, X-Keep-Storage-Classes, X-Keep-Storage-Classes-Confirmed";
/** Any origin may call: rights come only from a token that the page itself must hold. */
const CORS = {
  "access-control-allow-origin": "*",
  "access-control-allow-methods": "GET, HEAD, PUT, POST, OPTIONS",
  "access-control-allow-headers": `Authorization, Content-Length, Content-Type, Range, ${KEEP_HEADERS}`,
  "access-control-expose-headers": `Content-Range, X-Request-Id, ${KEEP_HEADERS}`,
};

export function buildKeepstoreApp(
  keepstore: Keepstore,
  checkWriter: (token: string) => Promise<void>,
): FastifyInstance {
  const metrics = new Registry();
  observeKeepstore(keepstore, metrics);
  const app = createShell(keepstore, {
    service: "Keepstore",
    url: keepstore.address.url,
    metrics,
    errors: "text",
    headers: CORS,
  });
  // A body is bytes, whatever it is labelled, and each route reads its own.
  app.removeAllContentTypeParsers();
  app.addContentTypeParser("*", (_request, _body, done) => done(null));
  app.addHook("onRequest", (request, _reply, done) => {
    if (request.method !== "GET") request.raw.headers["content-type"] = "application/octet-stream";
    done();
  });
  app.setNotFoundHandler(() => {
    throw unknownPath();
  });
  app.options("*", async () => "");
  blockRoutes(app, keepstore, checkWriter);
  app.register(async (scope) => adminRoutes(scope, keepstore));
  acceptTouchMethod(app);
  return app;
}
