import { KeepsweepError, quote } from "./error.js";

const PREFIXES = "KMGTP";

/** Bytes of `4096`, `20 MB` (powers of 1000) or `64MiB` (powers of 1024). */
export function parseBytes(text: string): number {
  const [, amount, prefix, binary] = /^(\d+(?:\.\d+)?)\s*(?:([KMGTP])(I)?)?B?$/.exec(text.trim().toUpperCase()) ?? [];
  const exact = Number(amount) * (binary ? 1024 : 1000) ** (prefix ? PREFIXES.indexOf(prefix) + 1 : 0);
  // `1.000` may mean a thousand, and a size that rounds to 0 would mean no limit.
  const isFraction = prefix ? exact > 0 && exact < 1 : amount?.includes(".");
  if (!isFraction && Number.isSafeInteger(Math.round(exact))) return Math.round(exact);
  throw new KeepsweepError(
    "invalid",
    `${quote(text)} is not a size from 0 to 9 PB in whole bytes: write it like 64MiB`,
  );
}

export function formatBytes(bytes: number): string {
  if (bytes < 1024) return `${bytes} B`;
  const power = Math.min(Math.floor(Math.log2(bytes) / 10), PREFIXES.length);
  return `${(bytes / 1024 ** power).toFixed(1)} ${PREFIXES[power - 1]}iB`;
}

/** `1 block`, `2,000 blocks`. */
export function formatCount(count: number, noun: string): string {
  return `${count.toLocaleString("en-US")} ${noun}${count === 1 ? "" : "s"}`;
}
