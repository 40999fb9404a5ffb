import { setImmediate } from "node:timers/promises";
import type { FastifyReply } from "fastify";
import { LongText, piecesOf, SHORT_TEXT_CHARS } from "../../base/long-text.js";
import { sendChunks } from "../../service/http/schemas.js";

const CHUNK_CHARS = 256 * 1024;

/** Gives back any answer but a record or page with much manifest text. That is sent in steps, so that others go on. */
export function sendIfLong(reply: FastifyReply, answer: unknown): unknown {
  if (manifestChars(answer) <= SHORT_TEXT_CHARS) return answer;
  return sendChunks(reply.type("application/json; charset=utf-8"), inChunks(jsonPieces(answer)));
}

function manifestChars(value: unknown): number {
  if (typeof value === "string" || value instanceof LongText) return value.length;
  if (Array.isArray(value)) return value.reduce((sum, item) => sum + manifestChars(item), 0);
  if (typeof value !== "object" || value === null) return 0;
  const { manifest_text, unsigned_manifest_text, items } = value as Record<string, unknown>;
  return manifestChars([manifest_text, unsigned_manifest_text, items]);
}

function* jsonPieces(value: unknown): Generator<string> {
  if (manifestChars(value) <= SHORT_TEXT_CHARS) {
    yield JSON.stringify(value);
  } else if (typeof value === "string" || value instanceof LongText) {
    yield '"';
    // A cut through a surrogate pair leaves two escapes in a row, which JSON reads as the one character.
    for (const piece of piecesOf(value)) yield JSON.stringify(piece).slice(1, -1);
    yield '"';
  } else {
    const isList = Array.isArray(value);
    const entries = Object.entries(value as object).filter(([, inner]) => inner !== undefined);
    yield isList ? "[" : "{";
    for (const [at, [key, inner]] of entries.entries()) {
      yield (at > 0 ? "," : "") + (isList ? "" : `${JSON.stringify(key)}:`);
      yield* jsonPieces(inner);
    }
    yield isList ? "]" : "}";
  }
}

async function* inChunks(pieces: Iterable<string>): AsyncGenerator<Buffer> {
  let chunk = "";
  for (const piece of pieces) {
    chunk += piece;
    if (chunk.length < CHUNK_CHARS) continue;
    yield Buffer.from(chunk);
    chunk = "";
    await setImmediate();
  }
  if (chunk) yield Buffer.from(chunk);
}
