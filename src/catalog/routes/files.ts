import type { FastifyReply, FastifyRequest } from "fastify";
import type { Dispatcher } from "undici";
import { z } from "zod";
import { parseRange } from "../../base/byte-range.js";
import { KeepsweepError } from "../../base/error.js";
import { formatTime } from "../../base/time.js";
import { BlockClient } from "../../client/transfer/blocks.js";
import type { DownloadTicket } from "../../format/api/retention.js";
import { baseName, pathText } from "../../format/manifest/path.js";
import type { ManifestFile } from "../../format/manifest/tree.js";
import { type Api, sendChunks } from "../../service/http/schemas.js";
import type { Caller } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";
import { downloadFile, findFile } from "../downloads/download.js";
import { issueTicket, redeemTicket } from "../downloads/tickets.js";
import { callerOf, PUBLIC } from "./callers.js";
import { byUuid, describedUnder } from "./schemas.js";

const DOWNLOAD = "/keepsweep/v1/download";
const MAX_PATH_CHARS = 4096;
/** Each download holds a block until its hash is checked, and is counted as no less than the minimum. */
const MAX_BUFFERED_BYTES = 256 * 1024 * 1024;
const MIN_BUFFERED_BYTES = 1024 * 1024;

/** Whatever a file holds, a browser saves it and never runs it. */
const INERT = {
  "content-type": "application/octet-stream",
  "content-security-policy": "sandbox; default-src 'none'",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "no-referrer",
  "cache-control": "private, no-store",
  "accept-ranges": "bytes",
};

export function fileRoutes(api: Api, catalog: Catalog, connections: Dispatcher): void {
  const { config, clock } = catalog;
  const route = describedUnder("Files");
  const blocks = new BlockClient(config.keepstores, config.SystemRootToken, connections, clock);
  let bufferedBytes = 0;

  async function serve(request: FastifyRequest, reply: FastifyReply, caller: Caller, id: string, path: Buffer) {
    const stored = await findFile(catalog, caller, id, path);
    const { file, row } = stored;
    const etag = `"${row.manifest_id}"`;
    const isSameFile = [undefined, etag].includes(request.headers["if-range"] as string | undefined);
    const asked = isSameFile ? parseRange(request.headers.range, file.size) : undefined;
    const range = asked ?? { start: 0, end: file.size };
    if (asked && asked.start >= asked.end) {
      reply.header("content-range", `bytes */${file.size}`);
      throw new KeepsweepError("bad_range", `the file has ${file.size} bytes: ask for a range inside it`);
    }
    const begin = () => {
      if (asked) reply.code(206).header("content-range", `bytes ${range.start}-${range.end - 1}/${file.size}`);
      const own = { etag, "content-length": range.end - range.start, "content-disposition": attachment(file) };
      return reply.headers({ ...INERT, ...own });
    };
    if (request.method === "HEAD") return begin().send();

    const largest = file.extents.reduce((most, { size }) => Math.max(most, size), 0);
    const bytes = Math.max(MIN_BUFFERED_BYTES, Math.min(largest, range.end - range.start));
    if (bufferedBytes + bytes > MAX_BUFFERED_BYTES) {
      throw new KeepsweepError("unavailable", "the catalog is busy with downloads: try again, or use `keepsweep get`");
    }
    const gone = new AbortController();
    reply.raw.once("close", () => gone.abort());
    async function* chunks() {
      bufferedBytes += bytes;
      try {
        // The headers wait for the first block, so that a failure to read it is an ordinary error.
        for await (const chunk of downloadFile(catalog, caller, stored, { blocks, range, signal: gone.signal })) {
          if (!reply.hasHeader("etag")) begin();
          yield chunk;
        }
        if (!reply.hasHeader("etag")) begin();
      } finally {
        bufferedBytes -= bytes;
      }
    }
    return sendChunks(reply, chunks());
  }

  api.route({
    method: ["GET", "HEAD"],
    url: "/keepsweep/v1/collections/:uuid/files/*",
    ...route("Download a file, or a Range of it", { params: byUuid.extend({ "*": z.string().max(MAX_PATH_CHARS) }) }),
    handler: (request, reply) =>
      serve(request, reply, callerOf(request), request.params.uuid, Buffer.from(request.params["*"])),
  });
  const body = z.union(
    [
      z.strictObject({ path: z.string().max(MAX_PATH_CHARS) }),
      z.strictObject({ path_base64: z.base64().max(MAX_PATH_CHARS) }),
    ],
    "give path or, for a name that is not UTF-8, path_base64",
  );
  api.post(
    "/keepsweep/v1/collections/:uuid/tickets",
    route("Get a link that downloads one file without a token, for five minutes", { params: byUuid, body }),
    async (request): Promise<DownloadTicket> => {
      const [given, { uuid }] = [request.body, request.params];
      const path = "path" in given ? Buffer.from(given.path) : Buffer.from(given.path_base64, "base64");
      await findFile(catalog, callerOf(request), uuid, path);
      const { ticket, until } = await issueTicket(catalog, callerOf(request), uuid, path);
      return { url: `${DOWNLOAD}?ticket=${ticket}`, expires_at: formatTime(until) };
    },
  );
  api.route({
    method: ["GET", "HEAD"],
    url: DOWNLOAD,
    config: PUBLIC,
    ...route("Download the file that a ticket names", { querystring: z.object({ ticket: z.string().default("") }) }),
    async handler(request, reply) {
      const { caller, id, path } = await redeemTicket(catalog, request.query.ticket);
      return serve(request, reply, caller, id, path);
    },
  });
}

function attachment({ path }: ManifestFile): string {
  const name = [...pathText(baseName(path))].slice(-255).join("");
  const encoded = encodeURIComponent(name).replace(/['()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16)}`);
  return `attachment; filename="${name.replace(/[^\w .-]/g, "_")}"; filename*=UTF-8''${encoded}`;
}
