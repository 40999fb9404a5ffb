import { randomUUID } from "node:crypto";
import { endOfString, parseJson } from "../../base/json.js";
import { recut, SHORT_TEXT_CHARS, textOf } from "../../base/long-text.js";
import { mapPaced } from "../../base/pacing.js";

const MANIFEST_OPENS = /"manifest_text"\s*:\s*"/;

/**
 * Like `parseJson`, for pieces that can be read twice; no text gives undefined. The `manifest_text` of a long record,
 * bare or wrapped in `collection`, is read a piece at a time. A token stands in for it while the rest is parsed, which
 * shows whether it really was that field.
 */
export async function parseBodyJson(text: Iterable<string>): Promise<unknown> {
  const pieces = recut(text, lastJsonCut);
  let head = "";
  while (head.length <= SHORT_TEXT_CHARS) {
    const { done, value } = pieces.next();
    if (done) return head === "" ? undefined : parseJson(head);
    head += value;
  }
  const lifted = await liftManifest(head, pieces);
  if (lifted) {
    const token = randomUUID();
    const body = parseJson(lifted.before + token + lifted.after) as { collection?: unknown } | null;
    const record = (body?.collection ?? body) as { manifest_text?: unknown } | null;
    if (record?.manifest_text === token) {
      record.manifest_text = lifted.manifest;
      return body;
    }
  }
  return parseJson([...text].join(""));
}

async function liftManifest(head: string, pieces: Generator<string>) {
  const opens = MANIFEST_OPENS.exec(head);
  if (!opens) return undefined;
  const start = opens.index + opens[0].length;
  let after = "";
  function* inside(): Generator<string> {
    for (let piece = head.slice(start); piece !== undefined; piece = pieces.next().value) {
      const end = endOfString(piece, -1);
      yield piece.slice(0, end);
      if (end === piece.length) continue;
      after = [piece.slice(end), ...pieces].join("");
      return;
    }
  }
  const manifest = textOf(await mapPaced(inside(), (piece) => JSON.parse(`"${piece}"`) as string));
  return { before: head.slice(0, start), manifest, after };
}

/** Before an escape that may not be whole. Backslashes in a row pair up from the first. */
function lastJsonCut(text: string): number {
  const last = text.lastIndexOf("\\");
  if (last < 0 || last <= text.length - "\\u0000".length) return text.length;
  let first = last;
  while (text[first - 1] === "\\") first--;
  return last - ((last - first) % 2);
}
