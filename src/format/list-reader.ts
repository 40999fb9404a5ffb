import { KeepsweepError, messageOf } from "./error.js";
import { type JsonLimits, JsonMeter } from "./json.js";

/** Gives the entries of a JSON array, which may be a slice of a longer one. */
export type SliceParser<Entry> = (json: string) => Iterable<Entry>;

/**
 * Reads a JSON array as it arrives, a slice of whole entries at a time, so that a long one neither stalls other requests
 * nor is held as text. Act on the entries only once `end` has returned.
 */
export class ListReader<Entry> {
  readonly #meter: JsonMeter;
  #text = "";
  #wasCut = false;
  #entries = 0;
  #failure: KeepsweepError | undefined;

  constructor(
    private readonly name: string,
    limits: JsonLimits,
    private readonly parse: SliceParser<Entry>,
    private readonly onEntry: (entry: Entry) => void,
  ) {
    this.#meter = new JsonMeter(limits);
  }

  /** Throws only past the limits. Any other fault waits for `end`. */
  take(piece: string): void {
    const comma = this.#meter.measure(piece);
    if (this.#failure) return;
    if (comma < 0) {
      this.#text += piece;
      return;
    }
    this.#wasCut = true;
    this.#read(`${this.#text}${piece.slice(0, comma)}]`);
    this.#text = `[${piece.slice(comma + 1)}`;
  }

  end(): void {
    if (!this.#failure) this.#read(this.#text);
    if (this.#failure) throw this.#failure;
  }

  #read(slice: string): void {
    const before = this.#entries;
    try {
      for (const entry of this.parse(slice)) {
        this.onEntry(entry);
        this.#entries++;
      }
      if (this.#wasCut && this.#entries === before) throw new SyntaxError("a comma has no entry beside it");
    } catch (error) {
      const problem =
        error instanceof SyntaxError
          ? ": it is not JSON"
          : error instanceof NotAList
            ? ": it must be a JSON array, or null"
            : `, entry ${this.#entries + 1}: ${messageOf(error)}`;
      this.#failure = new KeepsweepError("malformed", this.name + problem);
    }
  }
}

class NotAList extends Error {}

/** The plain `SliceParser`. */
export function* entriesOf(json: string): Generator<Record<string, unknown>> {
  const entries: unknown = JSON.parse(json) ?? [];
  if (!Array.isArray(entries)) throw new NotAList();
  for (const entry of entries) yield entry ?? {};
}
