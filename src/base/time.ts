import { KeepsweepError, quote } from "./error.js";

export const DAY_MS = 86_400_000;
const MONTH_MS = 30 * DAY_MS;
const YEAR_MS = 365 * DAY_MS;

const UNITS: readonly (readonly [names: RegExp, ms: number])[] = [
  [/^(?:y|yrs?|years?)$/, YEAR_MS],
  [/^(?:mos?|mons?|mths?|months?)$/, MONTH_MS],
  [/^(?:w|wks?|weeks?)$/, 7 * DAY_MS],
  [/^(?:d|days?)$/, DAY_MS],
  [/^(?:h|hrs?|hours?)$/, 3_600_000],
  [/^(?:m|mins?|minutes?)$/, 60_000],
  [/^(?:s|secs?|seconds?)$/, 1000],
  [/^(?:ms|milliseconds?)$/, 1],
];
const MAX_DURATION_MS = 1000 * YEAR_MS;

/**
 * Milliseconds of `90s`, `1h30m`, `14 days`, `2W`, `6mo` or `1 year`. Only 0 may come without a unit. A year is 365 days
 * and a month 30, but twelve months make a year: whoever keeps data for `12 months` must not lose it after 360 days.
 */
export function parseDuration(text: string): number {
  const refuse = (problem: string) => new KeepsweepError("invalid", `${quote(text)} ${problem}`);
  const trimmed = text.trim();
  if (trimmed === "0") return 0;
  if (/^[\d.]+$/.test(trimmed)) throw refuse(`has no unit: write it like ${trimmed}s, ${trimmed}h or ${trimmed}d`);
  if (/\d\s*M(?![A-Za-z])/.test(trimmed)) {
    throw refuse("could mean minutes or months: write m for minutes, or mo for months");
  }
  const part = /(\d+(?:\.\d+)?)\s*([a-z]+)\s*(?:(?:,\s+(?:and\s+)?|and\s+)(?=\d))?/y;
  const lower = trimmed.toLowerCase();
  let total = 0;
  do {
    const [, amount, unit = ""] = part.exec(lower) ?? [];
    const unitMs = UNITS.find(([names]) => names.test(unit))?.[1];
    if (unitMs === undefined) throw refuse("is not a duration: write it like 500ms, 90s, 1h30m, 14d, 2w, 6mo or 1y");
    total += Number(amount) * unitMs;
    if (unitMs === MONTH_MS) total += Math.floor(Number(amount) / 12) * (YEAR_MS - 12 * MONTH_MS);
  } while (part.lastIndex < lower.length);
  if (total > MAX_DURATION_MS) throw refuse("is over 1000 years: use a shorter duration");
  // Rounding a tiny duration to 0 would change its meaning.
  return total > 0 ? Math.max(1, Math.round(total)) : 0;
}

/** The inverse of `parseDuration`. With `maxParts` it drops the smaller units. */
export function formatDuration(ms: number, maxParts = 5): string {
  const parts: string[] = [];
  let rest = Math.round(ms);
  for (const unit of ["d", "h", "m", "s", "ms"]) {
    const unitMs = parseDuration(`1${unit}`);
    if (rest >= unitMs) parts.push(`${Math.floor(rest / unitMs)}${unit}`);
    rest %= unitMs;
  }
  return parts.slice(0, maxParts).join("") || "0s";
}

/** `12 minutes`, or `1 year 30 days`: what a duration was taken to mean. `parseDuration` reads it back. */
export function durationInWords(ms: number): string {
  const parts: string[] = [];
  let rest = Math.round(ms);
  for (const unit of ["year", "day", "hour", "minute", "second", "millisecond"]) {
    const unitMs = parseDuration(`1 ${unit}`);
    const count = Math.floor(rest / unitMs);
    if (count > 0) parts.push(`${count} ${unit}${count === 1 ? "" : "s"}`);
    rest %= unitMs;
  }
  return parts.join(" ") || "0 seconds";
}

/**
 * For a duration that says how long data is kept: the doubt and its remedy if `text` has an `m` that was more likely
 * meant as months, as in `12m` or `1y6m`. Minutes that are spelled out, or stand beside hours or seconds, raise none.
 */
export function doubtAboutMinutes(text: string): string | undefined {
  const [, years, count] = /^(\d+\s*y[a-z]*\s*)?(\d+(?:\.\d+)?)\s*m$/i.exec(text.trim()) ?? [];
  if (!Number(count)) return undefined;
  const spelled = (unit: string) => `${years ?? ""}${count}${unit}`;
  const meaning = durationInWords(parseDuration(text));
  return `${text.trim()} means ${meaning}: write ${spelled("mo")} for months, or ${spelled("min")} if you mean minutes`;
}

/** UTC RFC 3339 with nine fractional digits, as Arvados writes it. */
export function formatTime(ms: number): string {
  return `${new Date(ms).toISOString().slice(0, -1)}000000Z`;
}

/** What `formatTime` gave, to the second: for people. */
export const toTheSecond = (time: string): string => `${time.slice(0, 19)}Z`;

export function formatOptionalTime(ms: number | null | undefined): string | null {
  return ms === null || ms === undefined ? null : formatTime(ms);
}

const TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)?\s?(Z|UTC|[+-]\d\d(?::?\d\d)?)?)?$/;

/** Unix milliseconds of an ISO 8601 date or time. Without a zone it is UTC; a date alone is its first instant. */
export function parseTime(text: string): number {
  const [, date, clock = "00:00", seconds = "00", fraction = "", zone = "Z"] =
    TIME.exec(text.trim().toUpperCase()) ?? [];
  const offset = /^[+-]/.test(zone) ? `${zone.slice(0, 3)}:${zone.length > 3 ? zone.slice(-2) : "00"}` : "Z";
  const ms = Date.parse(`${date}T${clock}:${seconds}.${fraction.padEnd(3, "0").slice(0, 3)}${offset}`);
  // Date.parse turns 30 February into a day in March.
  if (ms >= 0 && ms < Date.UTC(10_000) && new Date(`${date}T00:00Z`).toISOString().startsWith(`${date}`)) return ms;
  throw new KeepsweepError(
    "invalid",
    `${quote(text)} is not a time from 1970 to 9999: write it like 2030-01-31 or 2030-01-31T09:00:00Z`,
  );
}

export const toNanoseconds = (ms: number): bigint => BigInt(Math.floor(ms)) * 1_000_000n;
export const toMilliseconds = (ns: bigint): number => Number(ns / 1_000_000n);
