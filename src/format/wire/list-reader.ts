import { KeepsweepError, messageOf } from "../../base/error.js";
import { type JsonLimits, JsonMeter } from "../../base/json.js";

/** Gives the entries of a JSON array, which may be a slice of a longer one. */
type SliceParser<Entry> = (json: string) => Iterable<Entry>;

/**
 * Reads a JSON array as it arrives, a slice of whole entries at a time, so that a long one neither stalls other requests
 * nor is held as text. Act on the entries only once `end` has returned.
 */
export class ListReader<Entry> {
  /** Undefined once the list is past a limit. */
  #meter: JsonMeter | undefined;
  #text = "";
  #wasCut = false;
  #entries = 0;
  #failure: unknown;

  constructor(
    private readonly name: string,
    limits: JsonLimits,
    private readonly parse: SliceParser<Entry>,
    private readonly onEntry: (entry: Entry) => void,
  ) {
    this.#meter = new JsonMeter(limits);
  }

  /** A fault waits for `end`: a sender whose connection closes in mid-request may never see the reason. */
  take(piece: string): void {
    const comma = this.#measure(piece);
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

  /** A limit outranks an earlier fault in an entry. */
  #measure(piece: string): number {
    try {
      return this.#meter?.measure(piece) ?? -1;
    } catch (error) {
      this.#meter = undefined;
      this.#failure = error;
      return -1;
    }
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
