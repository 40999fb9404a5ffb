import { z } from "zod";
import { parseBytes } from "../base/bytes.js";
import { messageOf, quote } from "../base/error.js";
import { formatDuration, parseDuration } from "../base/time.js";

/** A single value of a file. `parse` gets its text, and throws a message that says what would be right. */
export function scalar<T>(parse: (text: string) => T) {
  const error = (issue: { input?: unknown }) =>
    issue.input === undefined ? "is required" : "must be a single value, not a list or a section";
  return z.union([z.string(), z.number(), z.boolean()], { error }).transform((value, context) => {
    try {
      return parse(String(value));
    } catch (problem) {
      context.addIssue(messageOf(problem));
      return z.NEVER;
    }
  });
}

export const text = scalar((value) => value);

export const flag = scalar((value) => {
  if (/^(?:true|yes|on)$/i.test(value.trim())) return true;
  if (/^(?:false|no|off)$/i.test(value.trim())) return false;
  throw new Error(`${quote(value)} must be true or false`);
});

export function integer(min: number, max = Number.MAX_SAFE_INTEGER) {
  return scalar((value) => {
    const number = /^\d+$/.test(value.trim()) ? Number(value) : Number.NaN;
    if (number >= min && number <= max) return number;
    const range = max === Number.MAX_SAFE_INTEGER ? `${min} or more` : `from ${min} to ${max}`;
    throw new Error(`${quote(value)} must be a whole number, ${range}, in digits alone`);
  });
}

/** In milliseconds. */
export function duration(minMs = 0) {
  return scalar((value) => {
    const ms = parseDuration(value);
    if (ms < minMs) throw new Error(`${quote(value)} must be at least ${formatDuration(minMs)}`);
    return ms;
  });
}

export const byteSize = scalar(parseBytes);

export function oneOf<const T extends string>(...choices: T[]) {
  return scalar((value) => {
    const choice = choices.find((candidate) => candidate.toLowerCase() === value.trim().toLowerCase());
    if (choice === undefined) throw new Error(`${quote(value)} is not supported: use ${choices.join(" or ")}`);
    return choice;
  });
}
