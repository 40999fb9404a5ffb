import type { FastifyInstance } from "fastify";
import { hasCode, KeepsweepError } from "../../format/error.js";
import { parseJson } from "../../format/json.js";

const MAX_FORM_FIELDS = 1000;

/** Bodies are JSON or forms, whatever they are labelled. */
export function parseBodies(app: FastifyInstance): void {
  const utf8 = new TextDecoder("utf-8", { fatal: true });
  app.removeAllContentTypeParsers();
  app.addContentTypeParser(
    "*",
    { parseAs: "buffer" },
    async (request: { headers: { "content-type"?: string } }, body: Buffer) => {
      try {
        const text = utf8.decode(body);
        // `curl --data` labels JSON as a form.
        const isForm =
          request.headers["content-type"]?.includes("x-www-form-urlencoded") && !text.trimStart().startsWith("{");
        return isForm ? parseForm(text) : text === "" ? undefined : parseJson(text);
      } catch (error) {
        if (hasCode(error, "too_large")) throw error;
        throw new KeepsweepError("malformed", "the request's body must be JSON or a form, in UTF-8");
      }
    },
  );
}

/** `URLSearchParams` takes dozens of bytes for each `+`, and turns escapes that aren't UTF-8 into U+FFFD in silence. */
function parseForm(text: string): Record<string, string> {
  const fields = text.split("&", MAX_FORM_FIELDS + 1);
  if (fields.length > MAX_FORM_FIELDS) {
    throw new KeepsweepError("too_large", `a form may have at most ${MAX_FORM_FIELDS} fields: send JSON instead`);
  }
  return Object.fromEntries(
    fields.filter(Boolean).map((field) => {
      const equals = field.includes("=") ? field.indexOf("=") : field.length;
      return [unescapeField(field.slice(0, equals)), unescapeField(field.slice(equals + 1))];
    }),
  );
}

const [PLUS, PERCENT, SPACE] = [0x2b, 0x25, 0x20];
const hexValue = (byte = 0) => "0123456789abcdef".indexOf(String.fromCharCode(byte).toLowerCase());

function unescapeField(text: string): string {
  const bytes = Buffer.from(text);
  let length = 0;
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at] as number;
    const escaped = byte === PERCENT ? (hexValue(bytes[at + 1]) << 4) | hexValue(bytes[at + 2]) : -1;
    if (escaped >= 0) at += 2;
    bytes[length++] = escaped >= 0 ? escaped : byte === PLUS ? SPACE : byte;
  }
  return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes.subarray(0, length));
}
