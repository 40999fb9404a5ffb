import { setImmediate } from "node:timers/promises";
import type { FastifyReply } from "fastify";
import { sendChunks } from "../../service/api.js";

const SLICE_CHARS = 1024 * 1024;

/** Gives back any answer but a record with a long manifest. That is sent in slices, so that other requests go on. */
export function sendIfLong(reply: FastifyReply, answer: unknown): unknown {
  const text = (answer as { manifest_text?: unknown } | null)?.manifest_text;
  if (typeof text !== "string" || text.length <= SLICE_CHARS) return answer;
  return sendChunks(reply.type("application/json; charset=utf-8"), inSlices(answer as object, text));
}

async function* inSlices(record: object, text: string): AsyncGenerator<Buffer> {
  const others = JSON.stringify({ ...record, manifest_text: undefined }).slice(1, -1);
  yield Buffer.from(`{${others}${others && ","}"manifest_text":"`);
  for (let at = 0; at < text.length; at += SLICE_CHARS) {
    // A cut through a surrogate pair leaves two escapes in a row, which JSON reads as the one character.
    yield Buffer.from(JSON.stringify(text.slice(at, at + SLICE_CHARS)).slice(1, -1));
    await setImmediate();
  }
  yield Buffer.from('"}');
}
