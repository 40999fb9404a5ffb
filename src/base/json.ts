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
export class JsonMeter {
  #counts: [depth: number, values: number, entries: number] = [0, 1, 1];
  /** Stands for a string, and an escape, that the last piece left open. */
  #open = "";

  constructor(private readonly limits = USUAL_LIMITS) {}

  /** Takes the next piece of the text. Returns where its last comma between two outermost entries is, or -1. */
  measure(piece: string): number {
    const { values: maxValues, entries: maxEntries = maxValues } = this.limits;
    const refuse = (problem: string) => new KeepsweepError("too_large", `JSON may ${problem}`);
    const text = this.#open + piece;
    let [depth, values, entries] = this.#counts;
    let [at, comma] = [0, -1];
    for (; at < text.length; at++) {
      const mark = text[at];
      if (mark === '"') {
        at = endOfString(text, at);
      } else if (mark === "]" || mark === "}") {
        depth--;
      } else if (mark === "," || mark === "[" || mark === "{") {
        if (mark !== "," && ++depth > MAX_JSON_DEPTH) throw refuse(`nest at most ${MAX_JSON_DEPTH} deep: flatten it`);
        if (++values > maxValues) throw refuse(`hold at most ${maxValues} values here: send less at a time`);
        if (mark !== "," || depth !== 1) continue;
        if (++entries > maxEntries) throw refuse(`have at most ${maxEntries} entries here: send less at a time`);
        comma = at - this.#open.length;
      }
    }
    this.#counts = [depth, values, entries];
    this.#open = at === text.length ? "" : isEscaped(text, text.length) ? '"\\' : '"';
    return comma;
  }
}

function isEscaped(text: string, at: number): boolean {
  let backslashes = 0;
  while (text[at - 1 - backslashes] === "\\") backslashes++;
  return backslashes % 2 === 1;
}

/** Where the string that opens at `start` closes, or the length of the text. */
export function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end >= 0; end = text.indexOf('"', end + 1)) {
    if (!isEscaped(text, end)) return end;
  }
  return text.length;
}

/** Someone's JSON. Throws `too_large` past the limits, and a `SyntaxError` as `JSON.parse` does. */
export function parseJson(text: string): unknown {
  new JsonMeter().measure(text);
  return JSON.parse(text);
}

/** Any JSON value as text. `String` throws at an object that has a key named `toString`. */
export function jsonAsText(value: unknown): string {
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}
