import { KeepsweepError, quote } from "../../base/error.js";
import { COPIES_NAMED, ownCopy } from "../../format/api/own-copy.js";
import type {
  CollectionAttributes,
  CollectionRecord,
  Filter,
  ListQuery,
  Page,
  UserRecord,
} from "../../format/api/records.js";
import { isUuid, UUID_TYPE } from "../../format/api/uuid.js";
import { isPortableDataHash } from "../../format/manifest/summary.js";
import { findInSeries, parseSeriesId } from "../snapshot/series.js";
import type { Catalog } from "./catalog.js";
import { PAGE_SIZE } from "./paging.js";

const ROUTE = "/arvados/v1/collections";

/** Checks an ID, which goes into a URL, and spells it as the catalog does. */
export function collectionId(text: string): string {
  const id = text.trim().toLowerCase();
  if (isUuid(id, UUID_TYPE.collection) || isPortableDataHash(id)) return id;
  if (parseSeriesId(text)) return text.trim();
  throw new KeepsweepError(
    "malformed",
    `${quote(text)} is not a collection's UUID or portable data hash, nor SERIES@latest or SERIES@DATE: \`keepsweep ls\` lists them`,
  );
}

/** Collection records. Wherever an `id` is asked for, a portable data hash does too: see `uuidOf`. */
export class Collections {
  constructor(private readonly catalog: Catalog) {}

  /** With its manifest, signed for this token. By hash, only the content's fields are meaningful. */
  async get(id: string, query: Pick<ListQuery, "select" | "include_trash"> = {}): Promise<CollectionRecord> {
    return this.catalog.call("GET", `${ROUTE}/${encodeURIComponent(await this.resolve(id))}`, { query });
  }

  /** One page. */
  list(query: ListQuery = {}): Promise<Page<CollectionRecord>> {
    return this.catalog.call("GET", ROUTE, { query });
  }

  /** Every match, newest first. It pages by key, so others' changes make it neither skip nor repeat a record. */
  async *all(query: Omit<ListQuery, "order" | "limit" | "offset" | "count"> = {}): AsyncGenerator<CollectionRecord> {
    const select = query.select && [...new Set([...query.select, "uuid", "created_at"])];
    const page = async (...position: Filter[]) => {
      const filters = [...(query.filters ?? []), ...position];
      const order = ["created_at desc", "uuid desc"];
      return (await this.list({ ...query, select, filters, order, limit: PAGE_SIZE, count: "none" })).items;
    };
    let items = await page();
    for (let last = items.at(-1); last; last = items.at(-1)) {
      yield* items;
      items = await page(["created_at", "=", last.created_at], ["uuid", "<", last.uuid]);
      if (items.length === 0) items = await page(["created_at", "<", last.created_at]);
    }
  }

  create(collection: CollectionAttributes, query: { ensure_unique_name?: boolean } = {}): Promise<CollectionRecord> {
    return this.catalog.call("POST", ROUTE, { query, json: { collection } });
  }

  async update(id: string, collection: CollectionAttributes): Promise<CollectionRecord> {
    return this.catalog.call("PUT", `${ROUTE}/${await this.uuidOf(id)}`, { json: { collection } });
  }

  /** It can be untrashed until its `delete_at`. */
  async trash(id: string): Promise<CollectionRecord> {
    return this.catalog.call("DELETE", `${ROUTE}/${await this.uuidOf(id)}`);
  }

  async untrash(id: string, query: { ensure_unique_name?: boolean } = {}): Promise<CollectionRecord> {
    return this.catalog.call("POST", `${ROUTE}/${await this.uuidOf(id, { trashed: true })}/untrash`, { query });
  }

  /** Turns `SERIES@latest` or `SERIES@DATE` into a UUID. Any other ID is only checked. */
  async resolve(text: string, { trashed = false } = {}): Promise<string> {
    const wanted = parseSeriesId(text);
    return wanted ? findInSeries(this.catalog, wanted, trashed) : collectionId(text);
  }

  /** A hash stands for the caller's own copy, by the catalog's rule. With `onlyToRead`, a sole copy may be anyone's. */
  async uuidOf(text: string, { trashed = false, onlyToRead = false } = {}): Promise<string> {
    const id = await this.resolve(text, { trashed });
    if (isUuid(id)) return id;
    const copiesWith = async (...more: Filter[]) => {
      const filters: Filter[] = [["portable_data_hash", "=", id], ["is_trashed", "=", trashed], ...more];
      const select = ["uuid", "owner_uuid", "modified_by_user_uuid"];
      return (await this.list({ filters, include_trash: trashed, select, limit: COPIES_NAMED, count: "none" })).items;
    };
    const copies = await copiesWith();
    if (onlyToRead && copies[0] && !copies[1]) return copies[0].uuid;
    const me = (await this.catalog.call<UserRecord>("GET", "/arvados/v1/users/current")).uuid;
    // Other people's copies may have crowded the caller's out of that page.
    for (const field of copies.length === COPIES_NAMED ? ["owner_uuid", "modified_by_user_uuid"] : []) {
      const own = await copiesWith([field, "=", me]);
      copies.push(...own.filter(({ uuid }) => !copies.some((known) => known.uuid === uuid)));
    }
    const copy = ownCopy(id, copies, me);
    if (copy) return copy.uuid;
    throw new KeepsweepError("not_found", `no ${trashed ? "trashed " : ""}collection has the content ${id}`);
  }
}
