import type { FastifyInstance, FastifyReply, FastifyRequest } from "fastify";
import { type ByteSpan, parseRange } from "../../base/byte-range.js";
import { KeepsweepError } from "../../base/error.js";
import { HASH_NAMES, type HashName } from "../../format/block/block-id.js";
import { type Locator, refuseRemote, tryParseLocator } from "../../format/block/locator.js";
import { bearerToken, requireToken } from "../../service/http/auth.js";
import { sendChunks } from "../../service/http/schemas.js";
import { checkBlock, readBlock } from "../blocks/read.js";
import { type WriteRequest, writeBlock } from "../blocks/write.js";
import type { Keepstore } from "../keepstore.js";
import { returnChunk } from "../threads/chunks.js";
import { uploadOf } from "./upload.js";

/** Each holds about a megabyte of buffers. */
const MAX_UPLOADS_AT_ONCE = 128;

export const unknownPath = () =>
  new KeepsweepError("malformed", "unknown path: a block's path is /HASH+SIZE, in lower case");

export function locatorOf(request: FastifyRequest): Locator {
  const locator = tryParseLocator((request.params as { locator: string }).locator);
  if (!locator) throw unknownPath();
  refuseRemote(locator, "malformed");
  return locator;
}

export function blockRoutes(
  app: FastifyInstance,
  keepstore: Keepstore,
  checkWriter: (token: string) => Promise<void>,
): void {
  const { config, signer, clock } = keepstore;
  let uploads = 0;

  function signedLocator(request: FastifyRequest): Locator {
    const locator = locatorOf(request);
    if (!config.Collections.BlobSigning) return locator;
    const { verdict } = signer.check(locator, requireToken(bearerToken(request)), clock.now());
    if (verdict === "valid" || (verdict === "missing" && locator.id.isEmpty)) return locator;
    if (verdict === "expired") {
      throw new KeepsweepError("unauthenticated", "the signature has expired: get the collection anew");
    }
    const problem = verdict === "missing" ? "has no signature" : "is not signed for this token";
    throw new KeepsweepError("malformed", `the locator ${problem}: use the one that a write or the catalog gave you`);
  }

  app.get("/:locator", async (request, reply) => {
    const { id, size } = signedLocator(request);
    if (size === undefined) throw new KeepsweepError("not_allowed", "GET needs the block's size: use HASH+SIZE");
    const span = requestedSpan(request, reply, size);
    const { first, rest } = await readBlock(keepstore, id, size, span);
    if (span) reply.code(206).header("content-range", `bytes ${span.start}-${span.end - 1}/${size}`);
    reply.type("application/octet-stream").header("accept-ranges", "bytes");
    if (!rest) return first;
    return sendChunks(
      reply.header("content-length", span ? span.end - span.start : size),
      rest,
      keepstore.log,
      first,
      returnChunk,
    );
  });

  app.head("/:locator", async (request, reply) => {
    const { id, size } = signedLocator(request);
    const actual = await checkBlock(keepstore, id, size);
    return reply.type("application/octet-stream").header("content-length", actual).send();
  });

  async function store(
    request: FastifyRequest,
    reply: FastifyReply,
    as: WriteRequest["as"],
    size?: number,
  ): Promise<string> {
    const token = config.Keepsweep.VerifyTokens ? requireToken(bearerToken(request)) : (bearerToken(request) ?? "");
    await checkWriter(token);
    if (uploads >= MAX_UPLOADS_AT_ONCE) {
      throw new KeepsweepError("unavailable", "too many uploads at once: try again shortly");
    }
    const { "x-keep-storage-classes": named = "", "content-length": length } = request.headers;
    const classes = String(named)
      .split(",")
      .map((name) => name.trim())
      .filter(Boolean);
    uploads++;
    try {
      const body = uploadOf(request.raw);
      const written = await writeBlock(
        keepstore,
        { as, size: size ?? (length ? Number(length) : undefined), classes },
        body,
      );
      const confirmed = new Map<string, number>();
      for (const { settings } of written.mounts) {
        for (const name of settings.StorageClasses) {
          confirmed.set(name, (confirmed.get(name) ?? 0) + settings.Replication);
        }
      }
      reply.header(
        "x-keep-replicas-stored",
        written.mounts.reduce((sum, { settings }) => sum + settings.Replication, 0),
      );
      reply.header(
        "x-keep-storage-classes-confirmed",
        Array.from(confirmed, ([name, count]) => `${name}=${count}`).join(", "),
      );
      const signature = config.Collections.BlobSigning
        ? `+${signer.hint(written.id, token, written.atMs + signer.ttlMs)}`
        : "";
      return `${written.id}+${written.size}${signature}\n`;
    } catch (error) {
      if (error === request.raw.errored) throw new KeepsweepError("malformed", "the upload broke off");
      throw error;
    } finally {
      uploads--;
      request.raw.resume();
    }
  }

  app.put("/:locator", (request, reply) => {
    const { id, size } = locatorOf(request);
    return store(request, reply, id, size);
  });

  app.post("/", (request, reply) => {
    const { hash = config.Keepsweep.DefaultHash } = request.query as { hash?: HashName };
    if (!HASH_NAMES.includes(hash)) throw new KeepsweepError("malformed", "hash must be md5 or sha256");
    return store(request, reply, hash);
  });
}

function requestedSpan({ headers }: FastifyRequest, reply: FastifyReply, size: number): ByteSpan | undefined {
  const range = parseRange(headers.range, size);
  if (!range || range.start < range.end) return range;
  reply.header("content-range", `bytes */${size}`);
  throw new KeepsweepError("bad_range", `the range lies outside the block's ${size} bytes`);
}
