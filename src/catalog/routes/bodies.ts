import type { Readable } from "node:stream";
import { errorCodes, type FastifyInstance, type FastifyRequest } from "fastify";
import { hasCode, KeepsweepError, messageOf } from "../../base/error.js";
import { LongText, piecesOf, recut } from "../../base/long-text.js";
import { mapPaced } from "../../base/pacing.js";
import { parseBodyJson } from "./long-json.js";

const MAX_FORM_FIELDS = 1000;
/** Chunks are joined at either of these, so that a body that arrives a byte at a time costs no object for each. */
const JOINED = { bytes: 256 * 1024, chunks: 1024 };

const strictUtf8 = (ignoreBOM: boolean) => new TextDecoder("utf-8", { fatal: true, ignoreBOM });

/** Bodies are JSON or forms, whatever they are labelled. A long manifest in one stays in pieces, as `LongText`. */
export function parseBodies(app: FastifyInstance): void {
  app.removeAllContentTypeParsers();
  app.addContentTypeParser("*", async (request: FastifyRequest, payload: Readable) => {
    const chunks = await receive(request, payload);
    const text = { [Symbol.iterator]: () => decode(chunks) };
    try {
      // `curl --data` labels JSON as a form.
      const isForm = request.headers["content-type"]?.includes("x-www-form-urlencoded") && !startsWithBrace(text);
      return await (isForm ? parseForm(text) : parseBodyJson(text));
    } catch (error) {
      if (hasCode(error, "too_large")) throw error;
      throw new KeepsweepError("malformed", "the request's body must be JSON or a form, in UTF-8");
    }
  });
}

/** Fastify would join the chunks in one step. */
function receive({ headers, routeOptions: { bodyLimit } }: FastifyRequest, payload: Readable): Promise<Buffer[]> {
  return new Promise((resolve, reject) => {
    if (Number(headers["content-length"]) > bodyLimit) throw new errorCodes.FST_ERR_CTP_BODY_TOO_LARGE();
    const [chunks, fresh]: [Buffer[], Buffer[]] = [[], []];
    let [bytes, joinedBytes] = [0, 0];
    payload.on("data", function take(chunk: Buffer) {
      bytes += chunk.length;
      fresh.push(chunk);
      if (bytes > bodyLimit) {
        payload.off("data", take);
        reject(new errorCodes.FST_ERR_CTP_BODY_TOO_LARGE());
      } else if (bytes - joinedBytes >= JOINED.bytes || fresh.length === JOINED.chunks) {
        chunks.push(Buffer.concat(fresh.splice(0)));
        joinedBytes = bytes;
      }
    });
    payload.on("error", (error) => reject(new KeepsweepError("malformed", `the body broke off: ${messageOf(error)}`)));
    payload.on("end", () => resolve([...chunks, Buffer.concat(fresh)]));
  });
}

function* decode(chunks: Buffer[]): Generator<string> {
  const utf8 = strictUtf8(false);
  for (const [at, chunk] of chunks.entries()) yield utf8.decode(chunk, { stream: at < chunks.length - 1 });
}

function startsWithBrace(text: Iterable<string>): boolean {
  for (const piece of text) if (/\S/.test(piece)) return piece.trimStart().startsWith("{");
  return false;
}

/** `URLSearchParams` takes dozens of bytes for each `+`, and turns escapes that aren't UTF-8 into U+FFFD in silence. */
async function parseForm(text: Iterable<string>): Promise<Record<string, unknown>> {
  const fields: string[][] = [[]];
  await mapPaced(text, (piece) => {
    for (const [at, part] of piece.split("&", MAX_FORM_FIELDS + 1).entries()) {
      if (at > 0 && fields.push([]) > MAX_FORM_FIELDS) {
        throw new KeepsweepError("too_large", `a form may have at most ${MAX_FORM_FIELDS} fields: send JSON instead`);
      }
      if (part) fields.at(-1)?.push(part);
    }
  });
  const entries: [string, unknown][] = [];
  for (const parts of fields.filter(({ length }) => length > 0)) {
    const at = parts.findIndex((part) => part.includes("="));
    const [middle = "=", ...after] = at < 0 ? [] : parts.splice(at);
    const equals = middle.indexOf("=");
    const name = String(await unescapeField([...parts, middle.slice(0, equals)]));
    const value = await unescapeField([middle.slice(equals + 1), ...after]);
    entries.push([name, name === "collection" ? await wrappedRecord(value) : String(value)]);
  }
  return Object.fromEntries(entries);
}

/** Go's and Ruby's clients send a record as JSON text in a form. What is no JSON object is refused by its route. */
async function wrappedRecord(text: LongText): Promise<unknown> {
  const record = await parseBodyJson(text.pieces).catch(() => undefined);
  return typeof record === "object" && record !== null ? record : String(text);
}

const [PLUS, PERCENT, SPACE] = [0x2b, 0x25, 0x20];
const HEX_VALUE = Int8Array.from({ length: 256 }, (_, byte) =>
  "0123456789abcdef".indexOf(String.fromCharCode(byte).toLowerCase()),
);
const hexValue = (byte = 0) => HEX_VALUE[byte] as number;

/** Before an escape, or a surrogate pair, that isn't whole yet. */
const lastFormCut = (text: string) => text.length - (/(?:%\w?|[\ud800-\udbff])$/.exec(text.slice(-2))?.[0].length ?? 0);

async function unescapeField(parts: string[]): Promise<LongText> {
  const utf8 = strictUtf8(true);
  const pieces = await mapPaced(recut(piecesOf(new LongText(parts)), lastFormCut), (piece) => {
    const bytes = Buffer.from(piece);
    let length = 0;
    for (let at = 0; at < bytes.length; at++) {
      const byte = bytes[at] as number;
      const escaped = byte === PERCENT ? (hexValue(bytes[at + 1]) << 4) | hexValue(bytes[at + 2]) : -1;
      if (escaped >= 0) at += 2;
      bytes[length++] = escaped >= 0 ? escaped : byte === PLUS ? SPACE : byte;
    }
    return utf8.decode(bytes.subarray(0, length), { stream: true });
  });
  utf8.decode();
  return new LongText(pieces);
}
