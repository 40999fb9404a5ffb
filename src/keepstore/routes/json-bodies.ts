import { StringDecoder } from "node:string_decoder";
import { setImmediate } from "node:timers/promises";
import type { FastifyRequest } from "fastify";
import type { z } from "zod";
import { formatBytes } from "../../base/bytes.js";
import { KeepsweepError } from "../../base/error.js";
import { parseJson } from "../../base/json.js";
import { collect } from "../../base/pacing.js";
import type { ListReader } from "../../format/wire/list-reader.js";
import { validated } from "../../service/http/schemas.js";

const MAX_LIST_BYTES = 256 * 1024 * 1024;
const MAX_JSON_BYTES = 1024 * 1024;

/** Other requests go on between any two pieces. */
export async function readList<Entry>(request: FastifyRequest, reader: ListReader<Entry>): Promise<void> {
  for await (const piece of textOf(request, MAX_LIST_BYTES)) {
    reader.take(piece);
    await setImmediate();
  }
  reader.end();
}

export async function readJson<S extends z.ZodType>(request: FastifyRequest, schema: S): Promise<z.output<S>> {
  const pieces = await collect(textOf(request, MAX_JSON_BYTES));
  try {
    return validated(schema, parseJson(pieces.join("")));
  } catch (error) {
    throw error instanceof SyntaxError ? new KeepsweepError("malformed", "the request's body must be JSON") : error;
  }
}

async function* textOf({ raw }: FastifyRequest, maxBytes: number): AsyncGenerator<string> {
  const tooLarge = () =>
    new KeepsweepError("too_large", `this route takes at most ${formatBytes(maxBytes)}: send less at a time`);
  const decoder = new StringDecoder();
  let bytes = 0;
  try {
    if (Number(raw.headers["content-length"]) > maxBytes) throw tooLarge();
    for await (const chunk of raw.iterator({ destroyOnReturn: false })) {
      bytes += chunk.length;
      if (bytes > maxBytes) throw tooLarge();
      yield decoder.write(chunk);
    }
    yield decoder.end();
  } finally {
    raw.resume();
  }
}
