import type { FastifyRequest } from "fastify";
import { z } from "zod";
import { KeepsweepError } from "../../base/error.js";
import { jsonAsText, parseJson } from "../../base/json.js";
import type { Filter, ListQuery } from "../../format/api/records.js";
import { validated } from "../../service/http/schemas.js";

const MAX_FILTERS = 100;
const MAX_FILTER_VALUES = 10_000;
const MAX_OFFSET = 100_000;

function fromJson(value: unknown): unknown {
  try {
    return typeof value === "string" ? parseJson(value) : value;
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    return value;
  }
}

const json = <S extends z.ZodType>(schema: S) => z.preprocess(fromJson, schema);
const boolean = z.preprocess(
  (value) => (typeof value === "boolean" ? value : jsonAsText(value)),
  z.union([z.boolean(), z.stringbool()]),
);
const integer = (schema: z.ZodInt) => json(schema.min(0));
const names = z.array(z.string().max(300)).max(100);
const value = z
  .unknown()
  .refine(
    (given) => !Array.isArray(given) || given.length <= MAX_FILTER_VALUES,
    `may list at most ${MAX_FILTER_VALUES} values`,
  );

/** Each parameter with its type in the discovery document. In a query or a form, lists and objects are JSON text. */
export const PARAMETERS = {
  filters: [
    "array",
    json(
      z
        .array(z.tuple([z.string(), z.string(), value]), "must be a list of [attribute, operator, value]")
        .max(MAX_FILTERS, `may have at most ${MAX_FILTERS} conditions`),
    ),
  ],
  where: [
    "object",
    json(
      z
        .record(z.string(), value)
        .refine((where) => Object.keys(where).length <= MAX_FILTERS, `may have at most ${MAX_FILTERS} conditions`),
    ),
  ],
  order: [
    "array",
    json(
      z.union([
        names,
        z
          .string()
          .max(1000)
          .transform((terms) => terms.split(",").filter(Boolean)),
      ]),
    ),
  ],
  select: ["array", json(names)],
  distinct: ["boolean", boolean],
  limit: ["integer", integer(z.int())],
  offset: [
    "integer",
    integer(z.int().max(MAX_OFFSET, `may be at most ${MAX_OFFSET}: page by a filter on created_at instead`)),
  ],
  count: ["string", z.enum(["exact", "none"])],
  include_trash: ["boolean", boolean],
  include_old_versions: ["boolean", boolean],
  ensure_unique_name: ["boolean", boolean],
} as const;

export type ParameterName = keyof typeof PARAMETERS;
export type Parameters = { [Name in ParameterName]?: z.output<(typeof PARAMETERS)[Name][1]> };

const parametersSchema = z.object(
  Object.fromEntries(Object.entries(PARAMETERS).map(([name, [, schema]]) => [name, schema.optional()])),
);
const TRANSPORT = ["_method", "api_token", "alt"];

function bodyOf({ body }: FastifyRequest): Record<string, unknown> {
  if (body === undefined || body === null) return {};
  if (typeof body === "object" && !Array.isArray(body)) return body as Record<string, unknown>;
  throw new KeepsweepError("invalid", "the request's body must be a JSON object or a form");
}

const givenIn = (request: FastifyRequest): Record<string, unknown> => ({
  ...(request.query as object),
  ...bodyOf(request),
});

/** Clients send a long GET as a POST. */
export function intendedMethod(request: FastifyRequest): string {
  const override = request.method === "POST" && (givenIn(request)._method ?? request.headers["x-http-method-override"]);
  const method = jsonAsText(override || request.method).toUpperCase();
  return method === "PATCH" ? "PUT" : method;
}

export function readParameters(request: FastifyRequest): Parameters {
  const given = Object.entries(givenIn(request)).filter(
    ([, value]) => value !== null && value !== "" && value !== "null",
  );
  return validated(parametersSchema, Object.fromEntries(given)) as Parameters;
}

/** A record's attributes, whether they came bare, wrapped, or as JSON text in a form. */
export function readAttributes(request: FastifyRequest, wrapper: string): object {
  const wrapped = fromJson(givenIn(request)[wrapper]);
  if (wrapped === undefined) {
    return Object.fromEntries(
      Object.entries(bodyOf(request)).filter(([key]) => !Object.hasOwn(PARAMETERS, key) && !TRANSPORT.includes(key)),
    );
  }
  if (typeof wrapped === "object" && wrapped !== null && !Array.isArray(wrapped)) return wrapped;
  throw new KeepsweepError("invalid", `${wrapper} must be a JSON object`);
}

export function listQuery({ where = {}, filters = [], distinct, ...rest }: Parameters): ListQuery {
  if (distinct && rest.select && !rest.select.includes("uuid")) {
    throw new KeepsweepError(
      "invalid",
      "distinct is supported only where uuid is selected: remove duplicates in the client",
    );
  }
  const equalities = Object.entries(where).map(
    ([name, value]): Filter => [name, Array.isArray(value) ? "in" : "=", value],
  );
  return { ...rest, filters: [...filters, ...equalities] };
}
