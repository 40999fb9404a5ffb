import { hash } from "node:crypto";
import type { CategoryPolicy } from "../format/api/retention-policy.js";
import { inTrash, type Version } from "./records.js";

const LONGEST_PLAIN_VALUE = 44;

export function newestFirst(a: Version, b: Version): number {
  return b.created_at - a.created_at || (b.sequence ?? 0) - (a.sequence ?? 0) || (a.uuid < b.uuid ? 1 : -1);
}

/** The property whose values divide a category into groups. */
export const groupedBy = (category: string, { count_per }: CategoryPolicy) =>
  count_per ?? (category === "snapshot" ? "series" : undefined);

/** Such a collection lacks files that it should have, so it never pushes out a complete one. */
export const isIncomplete = ({ properties }: Version) => properties.incomplete === true;

/** Collections with the same key are one group. Those without the `count_per` property share one. */
export function countKey({ owner_uuid, category, properties }: Version, policy: CategoryPolicy): string {
  const count_per = groupedBy(category, policy);
  const has = count_per !== undefined && Object.hasOwn(properties, count_per);
  const value = has ? JSON.stringify(properties[count_per]) : "";
  return [owner_uuid, category, value.length > LONGEST_PLAIN_VALUE ? hash("sha256", value, "base64") : value].join(" ");
}

/** Counts collections that are shown to it newest first. Held ones count like any other, and trashed ones don't. */
export class Census {
  readonly #counts = new Map<string, { all: number; complete: number }>();

  /** How many newer ones it has seen. */
  count(collection: Version, policy: CategoryPolicy, now: number): number {
    if (!policy.max_count || inTrash(collection, now)) return 0;
    const key = countKey(collection, policy);
    const { all, complete } = this.#counts.get(key) ?? { all: 0, complete: 0 };
    const incomplete = isIncomplete(collection);
    this.#counts.set(key, { all: all + 1, complete: complete + Number(!incomplete) });
    return incomplete ? all : complete;
  }
}
