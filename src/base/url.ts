import { quote } from "./error.js";

/** One spelling for each service address: the origin and a slash. */
export function normalizeUrl(value: string): string {
  const url = URL.canParse(value.trim()) ? new URL(value.trim()) : undefined;
  if (url && /^https?:$/.test(url.protocol) && /^\/*$/.test(url.pathname) && !url.username) return `${url.origin}/`;
  const shown = value.replace(/\/\/.*@/, "//…@");
  throw new Error(`${quote(shown)} must be an address like http://127.0.0.1:25100/, without a path or a password`);
}
