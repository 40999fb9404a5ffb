import { KeepsweepError, quote } from "../../base/error.js";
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
import type { Catalog } from "./catalog.js";
import { PAGE_SIZE } from "./paging.js";

const ROUTE = "/arvados/v1/collections";

/** Checks an ID, which goes into a URL, and spells it as the catalog does. */
export function collectionId(text: string): string {
  const id = text.trim().toLowerCase();
  if (isUuid(id, UUID_TYPE.collection) || isPortableDataHash(id)) return id;
  throw new KeepsweepError(
    "malformed",
    `${quote(text)} is not a collection's UUID or portable data hash: \`keepsweep ls\` lists them`,
  );
}

/** Collection records. Wherever an `id` is asked for, a portable data hash does too: see `uuidOf`. */
export class Collections {
  constructor(private readonly catalog: Catalog) {}

  /** With its manifest, signed for this token. By hash, only the content's fields are meaningful. */
  async get(id: string, query: Pick<ListQuery, "select" | "include_trash"> = {}): Promise<CollectionRecord> {
    return this.catalog.call("GET", `${ROUTE}/${encodeURIComponent(collectionId(id))}`, { query });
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

  /**
   * A change must not hit a collection by chance, so a hash stands for one only if no other has that content. Anyone
   * can share a collection with anyone, so it must also be the caller's own: in their home, or last saved by them.
   */
  async uuidOf(text: string, { trashed = false, onlyToRead = false } = {}): Promise<string> {
    const id = collectionId(text);
    if (isUuid(id)) return id;
    const { uuid, owner_uuid, modified_by_user_uuid } = await this.#onlyOneWith(id, trashed);
    if (onlyToRead) return uuid;
    const caller = await this.catalog.call<UserRecord>("GET", "/arvados/v1/users/current");
    if (caller.uuid === owner_uuid || caller.uuid === modified_by_user_uuid) return uuid;
    throw new KeepsweepError(
      "invalid",
      `someone else saved the collection with the content ${id}, in workspace ${owner_uuid}: if you mean it, name it by its UUID (${uuid})`,
    );
  }

  async #onlyOneWith(hash: string, trashed: boolean): Promise<CollectionRecord> {
    const filters: Filter[] = [
      ["portable_data_hash", "=", hash],
      ["is_trashed", "=", trashed],
    ];
    const select = ["uuid", "owner_uuid", "modified_by_user_uuid"];
    const { items } = await this.list({ filters, include_trash: trashed, select, limit: 5, count: "none" });
    const [first, second] = items;
    if (first && !second) return first;
    const kind = trashed ? "trashed collection" : "collection";
    if (!first) throw new KeepsweepError("not_found", `no ${kind} has the content ${hash}`);
    const uuids = items.map(({ uuid }) => uuid).join(", ");
    throw new KeepsweepError(
      "invalid",
      `more than one ${kind} has the content ${hash}: name one by its UUID (${uuids})`,
    );
  }
}
