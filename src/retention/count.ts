import { hash } from "node:crypto";
import type { CategoryPolicy } from "../format/api/retention-policy.js";
import { inTrash, type Version } from "./records.js";

const LONGEST_PLAIN_VALUE = 44;

export function newestFirst(a: Version, b: Version): number {
  return b.created_at - a.created_at || (b.sequence ?? 0) - (a.sequence ?? 0) || (a.uuid < b.uuid ? 1 : -1);
}

/** Collections with the same key count toward one `max_count`. Those without the `count_per` property share one. */
export function countKey({ owner_uuid, category, properties }: Version, { count_per }: CategoryPolicy): string {
  const has = count_per !== undefined && Object.hasOwn(properties, count_per);
  const value = has ? JSON.stringify(properties[count_per]) : "";
  return [owner_uuid, category, value.length > LONGEST_PLAIN_VALUE ? hash("sha256", value, "base64") : value].join(" ");
}

/** Counts collections that are shown to it newest first. Held ones count like any other, and trashed ones don't. */
export class Census {
  readonly #counts = new Map<string, number>();

  /** How many newer ones it has seen. */
  count(collection: Version, policy: CategoryPolicy, now: number): number {
    if (!policy.max_count || inTrash(collection, now)) return 0;
    const key = countKey(collection, policy);
    const newer = this.#counts.get(key) ?? 0;
    this.#counts.set(key, newer + 1);
    return newer;
  }
}
