import { hash } from "node:crypto";
import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { KeepsweepError } from "../../base/error.js";
import type { Api } from "../../service/http/schemas.js";
import type { Catalog } from "../catalog.js";
import { PUBLIC } from "./callers.js";

const FILES = {
  "/": ["index.html", "text/html; charset=utf-8"],
  "/console/main.js": ["main.js", "text/javascript; charset=utf-8"],
  "/console/main.css": ["main.css", "text/css; charset=utf-8"],
  "/console/icon.svg": ["icon.svg", "image/svg+xml"],
} as const;

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With no trusted type allowed, the browser refuses to parse any text as markup.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

const HEADERS = {
  "content-security-policy": POLICY.join("; "),
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "cache-control": "no-cache",
};

async function readBuilt(name: string): Promise<Buffer> {
  try {
    return await readFile(createRequire(import.meta.url).resolve(`#built/console/${name}`));
  } catch (cause) {
    throw new KeepsweepError("failed", "the console's files can't be read: run `npm run build`, or reinstall", {
      cause,
    });
  }
}

/** The console's files hold no data, so they need no token. */
export function consoleRoutes(api: Api, { clock }: Catalog): void {
  // The console tells the time by this header, so that "in 3 days" is true whatever the browser's clock says.
  api.addHook("onSend", (_request, reply, _payload, done) => {
    reply.header("date", new Date(clock.now()).toUTCString());
    done();
  });
  for (const [url, [name, type]] of Object.entries(FILES)) {
    api.route({
      method: ["GET", "HEAD"],
      url,
      config: PUBLIC,
      schema: { hide: true },
      async handler(request, reply) {
        const content = await readBuilt(name);
        const etag = `"${hash("sha256", content, "base64url")}"`;
        reply.headers({ ...HEADERS, etag });
        return request.headers["if-none-match"] === etag ? reply.code(304).send() : reply.type(type).send(content);
      },
    });
  }
}
