import { KeepsweepError, quote } from "../../base/error.js";
import { isUuid } from "../../format/api/uuid.js";
import type { Catalog } from "./catalog.js";

export const PAGE_SIZE = 1000;

/** Every record of a list that pages by UUID. */
export async function* everyRecord<T extends { uuid: string }>(catalog: Catalog, path: string, query: object = {}) {
  for (let after: string | undefined; ; ) {
    const page: { items: T[] } = await catalog.call("GET", path, { query: { ...query, after, limit: PAGE_SIZE } });
    yield* page.items;
    if (page.items.length < PAGE_SIZE) return;
    after = page.items.at(-1)?.uuid;
  }
}

/** Checks a UUID that goes into a URL. */
export function uuidIn(text: string, noun: string): string {
  const uuid = text.trim().toLowerCase();
  if (isUuid(uuid)) return uuid;
  throw new KeepsweepError("malformed", `${quote(text)} is not a ${noun}'s UUID: see \`keepsweep ${noun} list\``);
}
