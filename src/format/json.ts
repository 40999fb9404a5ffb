import { KeepsweepError } from "./error.js";

const MAX_JSON_DEPTH = 64;

export interface JsonLimits {
  /** In the whole text, at every depth. */
  readonly values: number;
  /** In the outermost list or object. */
  readonly entries?: number;
}

const USUAL_LIMITS: JsonLimits = { values: 250_000 };

/**
 * Refuses text that would be costly to parse or to walk: two bytes of JSON can become sixty in memory, and deep
 * nesting overflows the stack. It builds nothing, and leaves the syntax to the parser.
 */
export function checkJsonLimits(text: string, limits = USUAL_LIMITS): void {
  const { values: maxValues, entries: maxEntries = maxValues } = limits;
  const refuse = (problem: string) => new KeepsweepError("too_large", `JSON may ${problem}`);
  let [depth, values, entries] = [0, 1, 1];
  for (let at = 0; at < text.length; at++) {
    const mark = text[at];
    if (mark === '"') {
      at = endOfString(text, at);
    } else if (mark === "]" || mark === "}") {
      depth--;
    } else if (mark === "," || mark === "[" || mark === "{") {
      if (mark !== "," && ++depth > MAX_JSON_DEPTH) throw refuse(`nest at most ${MAX_JSON_DEPTH} deep: flatten it`);
      if (++values > maxValues) throw refuse(`hold at most ${maxValues} values here: send less at a time`);
      if (mark === "," && depth === 1 && ++entries > maxEntries) {
        throw refuse(`have at most ${maxEntries} entries here: send less at a time`);
      }
    }
  }
}

/** Where the string that opens at `start` closes, or the length of the text. */
export function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end >= 0; end = text.indexOf('"', end + 1)) {
    let backslashes = 0;
    while (text[end - 1 - backslashes] === "\\") backslashes++;
    if (backslashes % 2 === 0) return end;
  }
  return text.length;
}

/** Someone's JSON. Throws `too_large` past the limits, and a `SyntaxError` as `JSON.parse` does. */
export function parseJson(text: string): unknown {
  checkJsonLimits(text);
  return JSON.parse(text);
}

/** Any JSON value as text. `String` throws at an object that has a key named `toString`. */
export function jsonAsText(value: unknown): string {
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}
