import { z } from "zod";
import { formatBytes, parseBytes } from "../base/bytes.js";
import { KeepsweepError, quote } from "../base/error.js";
import { parseDuration } from "../base/time.js";
import { CATEGORY_NAME, KEEP_RULES, type Limit, type Policy } from "../format/api/retention-policy.js";
import { checkSettings, readYaml } from "./document.js";
import { type Surroundings, secret } from "./located-values.js";
import { duration, integer, oneOf, scalar, text } from "./values.js";

export const MAX_POLICY_BYTES = 256 * 1024;
const MAX_CATEGORIES = 500;
const MAX_CLASSES = 64;

const PRESET = { max_age: null, noncurrent_age: parseDuration("7d") };
const PRESETS = { "execution-data": PRESET, "registered-code": PRESET, "plugin-metadata": PRESET };

const isUnlimited = (value: string) => value.trim().toLowerCase() === "unlimited";
const AMBIGUOUS_ZERO = "0 could mean forever or at once: write unlimited for no limit, or a value above 0";

export function parseAgeLimit(value: string): Limit {
  if (isUnlimited(value)) return null;
  if (/^\D*$|^\s*-/.test(value)) throw new Error(`${quote(value)} must be a duration such as 30d, or unlimited`);
  const ms = /^[\s0.]+$/.test(value) ? 0 : parseDuration(value);
  if (ms === 0) throw new Error(AMBIGUOUS_ZERO);
  return ms;
}

/** 0 is forever. */
export const parseExpirationDelay = (value: string): number => (isUnlimited(value) ? 0 : parseDuration(value));

function parseCountLimit(value: string): Limit {
  if (isUnlimited(value)) return null;
  if (!/^\d{1,9}$/.test(value.trim())) {
    throw new Error(`${quote(value)} must be a whole number in digits alone, such as 10, or unlimited`);
  }
  if (Number(value) === 0) throw new Error(AMBIGUOUS_ZERO);
  return Number(value);
}

function parseSizeLimit(value: string): Limit {
  if (isUnlimited(value)) return null;
  const bytes = parseBytes(value);
  if (bytes === 0) throw new Error(AMBIGUOUS_ZERO);
  return bytes;
}

function parseTimeZone(value: string): string {
  const timeZone = value.trim();
  try {
    new Intl.DateTimeFormat("en", { timeZone });
    return timeZone;
  } catch {
    throw new Error(`${quote(value)} is not a time zone: write it like Europe/Berlin or UTC`);
  }
}

const count = scalar(parseCountLimit).optional();
const keepSchema = z
  .strictObject({ last: count, hourly: count, daily: count, weekly: count, monthly: count, yearly: count })
  .refine(
    (keep) => KEEP_RULES.some((rule) => keep[rule] !== undefined),
    `would keep nothing: give at least one of ${KEEP_RULES.join(", ")}`,
  );

/** A list, or names between commas. */
const classesSchema = z
  .union([z.array(text), z.string()], { error: "must be a list of storage classes, such as [archive]" })
  .transform((given) => [...new Set((typeof given === "string" ? given.split(",") : given).map((name) => name.trim()))])
  .refine(
    (names) => names.length > 0 && names.length <= MAX_CLASSES && names.every(Boolean),
    `must name 1 to ${MAX_CLASSES} storage classes`,
  );

const age = scalar(parseAgeLimit).optional();
const useLimits = { never_used: age, unused: age };

const categorySchema = z
  .strictObject({
    max_age: age,
    max_count: count,
    count_per: scalar((value) => value.trim())
      .refine((name) => name.length > 0 && name.length <= 255, "must name a property, such as survey")
      .optional(),
    keep: keepSchema.optional(),
    time_zone: scalar(parseTimeZone).optional(),
    max_bytes: scalar(parseSizeLimit).optional(),
    storage_classes: classesSchema.optional(),
    noncurrent_age: age,
    revisions: z
      .strictObject({
        ...useLimits,
        newer_than_production: z.strictObject(useLimits).optional(),
        notice: scalar(parseAgeLimit).pipe(z.number("must be a duration such as 14d")).prefault("14d"),
        remind_every: age,
      })
      .optional(),
  })
  .refine(
    ({ count_per, max_count, keep, max_bytes }) =>
      count_per === undefined || [max_count, keep, max_bytes].some((rule) => rule !== undefined),
    { path: ["count_per"], error: "does nothing by itself: add max_count, keep or max_bytes" },
  )
  .refine(({ time_zone, keep }) => time_zone === undefined || keep !== undefined, {
    path: ["time_zone"],
    error: "does nothing by itself: add keep",
  });

const categoryName = scalar((value) => {
  if (CATEGORY_NAME.test(value.trim().toLowerCase())) return value.trim().toLowerCase();
  throw new Error("a category's name is 1 to 64 letters, digits, dots, dashes or underscores");
});

const categoriesSchema = z
  .record(categoryName, categorySchema)
  .refine((all) => Object.keys(all).length <= MAX_CATEGORIES, `may hold at most ${MAX_CATEGORIES} categories`);

const policySchema = z.strictObject({
  default_expiration_delay: scalar(parseExpirationDelay).optional(),
  categories: categoriesSchema.optional(),
});

/** What a cluster allows its workspaces. */
interface Bounds {
  readonly locked?: readonly string[];
  readonly classes?: readonly string[];
}

/** A workspace's policy from YAML or JSON text. A wrong one is refused whole, with its line and key. */
export function parsePolicy(policyText: string, source: string, { locked = [], classes }: Bounds = {}): Policy {
  if (Buffer.byteLength(policyText) > MAX_POLICY_BYTES) {
    throw new KeepsweepError("too_large", `${source} is over the limit of ${formatBytes(MAX_POLICY_BYTES)}`);
  }
  const bounded = policySchema.superRefine(({ categories = {} }, context) => {
    for (const name of Object.keys(categories).filter((one) => locked.includes(one))) {
      const message = "the operator has locked this category: leave it out";
      context.addIssue({ code: "custom", path: ["categories", name], message });
    }
    for (const [name, { storage_classes = [] }] of Object.entries(categories)) {
      const unknown = classes && storage_classes.find((one) => !classes.includes(one));
      const message = `there is no storage class ${quote(unknown ?? "")}: use ${classes?.join(", ")}`;
      if (unknown) context.addIssue({ code: "custom", path: ["categories", name, "storage_classes"], message });
    }
  });
  return readYaml(policyText, source, (value) => {
    if (value !== null) return checkSettings(bounded, value);
    throw new KeepsweepError("invalid", `${source} is empty: to remove the workspace's policy, write {}`);
  });
}

const address = scalar((value) => {
  if (z.email({ pattern: z.regexes.html5Email }).safeParse(value.trim()).success) return value.trim();
  throw new Error(`${quote(value)} must be a mail address such as keepsweep@example.org`);
});

const isWebAddress = (value: string) =>
  URL.canParse(value) && /^https?:$/.test(new URL(value).protocol) && !new URL(value).username;

/** `Keepsweep.Retention`. */
export function retentionSchema(surroundings: Surroundings) {
  const mail = z.strictObject({
    Host: text.refine(Boolean, "must name the SMTP server"),
    Port: integer(1, 65535).default(587),
    Security: oneOf("starttls", "tls", "none").default("starttls"),
    Username: text.default(""),
    Password: secret(surroundings).default(""),
    From: address,
    FallbackTo: address.optional(),
  });
  const webhook = z.strictObject({
    // Many services put a secret in the address.
    URL: secret(surroundings).refine(isWebAddress, "must be an http or https address without a user name"),
    Secret: secret(surroundings).refine((value) => value.length >= 16, "must have at least 16 characters"),
  });
  return z
    .strictObject({
      Interval: duration(1).prefault("12h"),
      Categories: categoriesSchema.prefault({}).transform((given): typeof given => ({ ...PRESETS, ...given })),
      LockedCategories: z.array(categoryName).max(MAX_CATEGORIES).default([]),
      MaxLockPeriod: duration().prefault("0"),
      Mail: mail.optional(),
      Webhook: webhook.optional(),
      NoticeRetryInterval: duration(1).prefault("1m"),
    })
    .superRefine(({ Categories, LockedCategories }, context) => {
      for (const name of LockedCategories.filter((one) => !Object.hasOwn(Categories, one))) {
        const message = `${name} has no policy to lock: add it to Categories, if only as {}`;
        context.addIssue({ code: "custom", path: ["LockedCategories"], message });
      }
    });
}
