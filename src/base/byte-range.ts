/** From `start` up to, but not including, `end`. */
export interface ByteSpan {
  readonly start: number;
  readonly end: number;
}

/** A `Range` header's one range, which is empty if it lies outside. RFC 9110 lets a server ignore any other form. */
export function parseRange(header: string | undefined, size: number): ByteSpan | undefined {
  if (header === undefined) return undefined;
  const [, first = "", last = ""] = /^bytes=\s*(\d*)-(\d*)$/i.exec(header.trim()) ?? [];
  if (first === "") return last === "" ? undefined : { start: Math.max(0, size - Number(last)), end: size };
  if (last !== "" && Number(last) < Number(first)) return undefined;
  return { start: Number(first), end: last === "" ? size : Math.min(size, Number(last) + 1) };
}
