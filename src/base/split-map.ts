const PARTS = 256;

/** A map by text, in parts. One `Map` grows by copying all its entries at once, which takes 100 ms for a million. */
export class SplitMap<Value> {
  readonly #parts = new Map<number, Map<string, Value>>();
  #size = 0;

  get size(): number {
    return this.#size;
  }

  get(key: string): Value | undefined {
    return this.#parts.get(partOf(key))?.get(key);
  }

  set(key: string, value: Value): void {
    const at = partOf(key);
    const part = this.#parts.get(at) ?? new Map<string, Value>();
    if (part.size === 0) this.#parts.set(at, part);
    this.#size -= part.size;
    this.#size += part.set(key, value).size;
  }

  *values(): Generator<Value> {
    for (const part of this.#parts.values()) yield* part.values();
  }
}

function partOf(key: string): number {
  let sum = 0;
  for (let at = 0; at < key.length; at++) sum = (31 * sum + key.charCodeAt(at)) & (PARTS - 1);
  return sum;
}
