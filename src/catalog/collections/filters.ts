import { isDeepStrictEqual } from "node:util";
import { KeepsweepError, quote } from "../../base/error.js";
import { jsonAsText } from "../../base/json.js";
import { parseTime } from "../../base/time.js";
import type { Filter } from "../../format/api/records.js";

/** Arvados's list filters and orders, over any kind of row. */

export interface Field<Row> {
  readonly type: "text" | "number" | "time" | "boolean" | "json";
  of(row: Row, now: number): unknown;
}
export type Fields<Row> = ReadonlyMap<string, Field<Row>>;

export interface Ordering {
  readonly field: string;
  readonly descending: boolean;
}

const MAX_PATTERN_CHARS = 1024;
const OPERATORS = "=, !=, <, <=, >, >=, like, ilike, in, not in, contains, exists";
const COMPARISONS: Record<string, (order: number) => boolean> = {
  "<": (order) => order < 0,
  "<=": (order) => order <= 0,
  ">": (order) => order > 0,
  ">=": (order) => order >= 0,
};

const invalid = (problem: string) => new KeepsweepError("invalid", problem);

function fieldNamed<Row>(fields: Fields<Row>, attribute: string): Field<Row> {
  const name = attribute.replace(/^(?:collections|groups|keep_services)\./, "");
  const properties = name.startsWith("properties.") ? fields.get("properties") : undefined;
  if (properties) {
    const key = name.slice("properties.".length).replace(/^<(.*)>$/, "$1");
    const of = (row: Row, now: number) => {
      const all = properties.of(row, now) as Record<string, unknown>;
      return Object.hasOwn(all, key) ? all[key] : undefined;
    };
    return { type: "json", of };
  }
  const field = fields.get(name);
  if (field) return field;
  throw invalid(`there is no attribute ${quote(attribute)}: use ${[...fields.keys()].join(", ")}`);
}

/** A filter's value in the form that rows hold. */
function operandFor(type: Field<unknown>["type"], value: unknown): unknown {
  if (value === null || type === "json") return value;
  if (type === "time" && typeof value === "string") return parseTime(value);
  if (type === "text" && typeof value === "string") return value;
  if (type === "number" && /^-?\d+(?:\.\d+)?$/.test(jsonAsText(value))) return Number(value);
  if (type === "boolean" && /^(?:true|false|[01tf])$/.test(jsonAsText(value))) return /^[t1]/.test(jsonAsText(value));
  throw invalid(`the filter value ${quote(JSON.stringify(value) ?? "")} must be of the type ${type}`);
}

export function compileFilters<Row>(
  fields: Fields<Row>,
  filters: readonly Filter[],
  now: number,
): (row: Row) => boolean {
  const tests = filters.map(([attribute, operator, value]) => {
    const searched =
      attribute === "any"
        ? [...fields.values()].filter(({ type }) => type === "text")
        : [fieldNamed(fields, attribute)];
    const test = compileTest(searched[0]?.type ?? "text", operator.toLowerCase(), value);
    return (row: Row) => searched.some((field) => test(field.of(row, now)));
  });
  return (row) => tests.every((test) => test(row));
}

function compileTest(type: Field<unknown>["type"], operator: string, value: unknown): (actual: unknown) => boolean {
  if (operator === "in" || operator === "not in") {
    if (!Array.isArray(value)) throw invalid(`the operator "${operator}" takes a list`);
    const choices = new Set(value.map((choice) => JSON.stringify(operandFor(type, choice))));
    return (actual) => choices.has(JSON.stringify(actual ?? null)) === (operator === "in");
  }
  if (operator === "like" || operator === "ilike") {
    if (typeof value !== "string" || value.length > MAX_PATTERN_CHARS) {
      throw invalid(`the operator "${operator}" takes text of at most ${MAX_PATTERN_CHARS} characters`);
    }
    const fold = (text: string) => (operator === "ilike" ? text.toLowerCase() : text);
    const matches = compileLike(fold(value));
    return (actual) => typeof actual === "string" && matches(fold(actual));
  }
  if (operator === "exists") {
    if (typeof value === "boolean") return (actual) => (actual !== undefined) === value;
    return (actual) => typeof actual === "object" && actual !== null && Object.hasOwn(actual, jsonAsText(value));
  }
  if (operator === "contains") {
    const wanted = [...new Set([value].flat().map(spelling))];
    return (actual) => {
      const held = new Set([actual].flat().map(spelling));
      return wanted.every((item) => held.has(item));
    };
  }
  const operand = operandFor(type, value);
  if (operator === "=" || operator === "!=") {
    return (actual) => isDeepStrictEqual(actual ?? null, operand) === (operator === "=");
  }
  const holds = Object.hasOwn(COMPARISONS, operator) ? COMPARISONS[operator] : undefined;
  if (!holds) throw invalid(`there is no operator ${quote(operator)}: use ${OPERATORS}`);
  if (operand === null) throw invalid("null can be compared only with = and !=");
  return (actual) => typeof actual === typeof operand && holds(compare(actual, operand));
}

/** The same for equal values, whatever the order of their keys. */
function spelling(value: unknown): string | undefined {
  return JSON.stringify(value, (_, inner) =>
    typeof inner === "object" && inner !== null && !Array.isArray(inner)
      ? Object.fromEntries(Object.entries(inner).sort(([a], [b]) => compare(a, b)))
      : inner,
  );
}

/** Matches the stretches between `%` signs leftmost first. One regular expression could backtrack for ever. */
function compileLike(pattern: string): (text: string) => boolean {
  const stretches = [""];
  for (const [token = ""] of pattern.matchAll(/\\?./gsu)) {
    const literal = `\\u{${[...token].at(-1)?.codePointAt(0)?.toString(16)}}`;
    if (token === "%") stretches.push("");
    else stretches[stretches.length - 1] += token === "_" ? "." : literal;
  }
  const last = stretches.length - 1;
  const searches = stretches.map(
    (source, at) => new RegExp(`${at === 0 ? "^" : ""}${source}${at === last ? "$" : ""}`, "gsu"),
  );
  return (text) => {
    let from = 0;
    return searches.every((search) => {
      search.lastIndex = from;
      const found = search.test(text);
      from = search.lastIndex;
      return found;
    });
  };
}

/** Null sorts after everything, as in PostgreSQL. */
function compare(a: unknown, b: unknown): number {
  if (a === b) return 0;
  if (a === null || a === undefined) return 1;
  if (b === null || b === undefined) return -1;
  if (typeof a === "object" || typeof b === "object") return compare(jsonAsText(a), jsonAsText(b));
  return Number((a as string) > (b as string)) - Number((a as string) < (b as string));
}

export function parseOrder(terms: readonly string[]): Ordering[] {
  return terms.map((term) => {
    const [, field, direction = "asc"] = /^\s*(?:collections\.)?(\S+)(?:\s+(asc|desc))?\s*$/i.exec(term) ?? [];
    if (field === undefined) throw invalid(`${quote(term)} is not an order: write it like "created_at desc"`);
    return { field, descending: direction.toLowerCase() === "desc" };
  });
}

export function compileOrder<Row>(
  fields: Fields<Row>,
  order: readonly Ordering[],
  now: number,
): (a: Row, b: Row) => number {
  const keys = order.map(({ field, descending }) => ({ of: fieldNamed(fields, field).of, sign: descending ? -1 : 1 }));
  return (a, b) => {
    for (const { of, sign } of keys) {
      const result = compare(of(a, now), of(b, now));
      if (result !== 0) return sign * result;
    }
    return 0;
  };
}
