import { z } from "zod";
import { LongText, type Text } from "../../base/long-text.js";
import { formatTime, parseTime } from "../../base/time.js";
import { parseExpirationDelay } from "../../config/retention.js";
import { MAX_NAME_CHARS, MAX_PROPERTIES_BYTES, MAX_REPLICATION } from "../../format/api/records.js";
import { CATEGORY_NAME } from "../../format/api/retention-policy.js";
import { isUuid, UUID_TYPE } from "../../format/api/uuid.js";
import { parsedText, validated } from "../../service/http/schemas.js";
import type { ExactDates } from "./lifecycle.js";

const MAX_DESCRIPTION_CHARS = 64 * 1024;
const MAX_PROPERTIES_DEPTH = 16;

/** Fields of a record that a client may send back unchanged, and that only the catalog sets. */
const DERIVED = new Set(
  `kind etag href created_at modified_at modified_by_user_uuid modified_by_client_uuid unsigned_manifest_text version
   current_version_uuid file_count file_size_total state replication_confirmed_at storage_classes_confirmed_at
   expire_at spared_until`.split(/\s+/),
);

function nestsWithin(value: unknown, depth: number): boolean {
  if (typeof value !== "object" || value === null) return true;
  return depth > 0 && Object.values(value).every((inner) => nestsWithin(inner, depth - 1));
}

export const nameSchema = z
  .string()
  .max(MAX_NAME_CHARS, `may have at most ${MAX_NAME_CHARS} characters`)
  .refine((name) => !/[\0\p{Surrogate}]/u.test(name), "must be valid Unicode without NUL");

export const propertiesSchema = z
  .record(z.string(), z.unknown())
  .refine((value) => nestsWithin(value, MAX_PROPERTIES_DEPTH), {
    error: `may nest at most ${MAX_PROPERTIES_DEPTH} deep`,
    abort: true,
  })
  .refine((value) => Buffer.byteLength(JSON.stringify(value)) <= MAX_PROPERTIES_BYTES, "may be at most 64 KiB as JSON");

export const delaySchema = z.union([z.string(), z.number().transform(String)]).pipe(parsedText(parseExpirationDelay));

const orElse = <S extends z.ZodType>(schema: S, fallback: z.output<S>) =>
  schema.nullable().transform((value) => value ?? fallback);
const text = z
  .custom<Text>((value) => typeof value === "string" || value instanceof LongText, "must be a string")
  .meta({ type: "string" });
const classes = z.array(z.string().max(MAX_NAME_CHARS)).max(64);

export const attributesSchema = z
  .strictObject({
    uuid: z.string().refine((uuid) => isUuid(uuid, UUID_TYPE.collection), "must look like zzzzz-4zz18-0123456789abcde"),
    owner_uuid: z.string().max(27),
    name: orElse(
      nameSchema.refine((name) => !/^\.\.?$|\//.test(name), 'must not be "." or "..", or hold a slash'),
      "",
    ),
    description: z.string().max(MAX_DESCRIPTION_CHARS).nullable(),
    properties: orElse(propertiesSchema, {}),
    category: z
      .string()
      .regex(CATEGORY_NAME, "must be 1 to 64 lower-case letters, digits, dots, dashes or underscores"),
    manifest_text: orElse(text, ""),
    portable_data_hash: z.string().nullable(),
    replication_desired: z
      .int()
      .min(1, "must be at least 1: to get rid of a collection, delete it")
      .max(MAX_REPLICATION)
      .nullable(),
    replication_confirmed: z.int().min(0).max(MAX_REPLICATION).nullable(),
    storage_classes_desired: classes.nullable(),
    storage_classes_confirmed: orElse(classes, []),
    trash_at: parsedText(parseTime).nullable(),
    delete_at: parsedText(parseTime).nullable(),
    is_trashed: z.boolean(),
    preserve_version: z.boolean(),
    expiration_delay: delaySchema,
  })
  .partial();

/** What a create or an update asks for. A field that is absent stays as it is. */
export type Attributes = z.output<typeof attributesSchema> & { readonly exact_dates?: ExactDates };

export function parseAttributes(given: object): Attributes {
  const settable = Object.entries(given).filter(([field, value]) => !DERIVED.has(field) && value !== undefined);
  const attributes = validated(attributesSchema, Object.fromEntries(settable));
  const exact = settable
    .filter(([field, value]) => (field === "trash_at" || field === "delete_at") && value !== null)
    .map(([field, value]) => [field, toTheNanosecond(String(value))]);
  return { ...attributes, exact_dates: Object.fromEntries(exact) };
}

function toTheNanosecond(time: string): string {
  const [, finer = ""] = /\.\d{3}(\d+)/.exec(time) ?? [];
  return formatTime(parseTime(time)).replace(/0{6}Z$/, `${finer.padEnd(6, "0")}Z`);
}
