import { randomBytes } from "node:crypto";

/** A source of random bytes. A simulation passes a seeded one. */
export type Random = (bytes: number) => Buffer;
export const secureRandom: Random = (bytes) => randomBytes(bytes);

export const UUID_TYPE = {
  collection: "4zz18",
  user: "tpzed",
  workspace: "j7d0g",
  keepstore: "bi6l4",
  token: "gj3su",
  bundle: "bundl",
  bundleItem: "bitem",
  run: "wkrun",
} as const;

/** Lower-case letters and digits. */
export function randomText(length: number, random: Random): string {
  const bytes = random(2 * length);
  return Array.from({ length }, (_, at) => (bytes.readUInt16BE(2 * at) % 36).toString(36)).join("");
}

export function newUuid(clusterId: string, type: string, random: Random): string {
  return `${clusterId}-${type}-${randomText(15, random)}`;
}

export function isUuid(text: string, type?: string): boolean {
  return /^[0-9a-z]{5}-[0-9a-z]{5}-[0-9a-z]{15}$/.test(text) && (type === undefined || text.slice(6, 11) === type);
}
