import { jsonAsText } from "../../base/json.js";
import { parseTime } from "../../base/time.js";
import type { Filter, ListQuery, Page } from "../../format/api/records.js";
import { type Caller, readableWorkspaces } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";
import type { Reader } from "../stores/reader.js";
import { type CollectionRow, collections, isCurrent } from "../tables.js";
import { compileFilters, compileOrder, type Fields, type Ordering, parseOrder } from "./filters.js";
import { isVisible } from "./find.js";
import { isTrashed } from "./lifecycle.js";
import {
  COLLECTION_FIELDS,
  checkSelection,
  LISTED_FIELDS,
  type PresentedCollection,
  presentCollection,
} from "./present.js";

export const DEFAULT_PAGE_ITEMS = 100;
export const MAX_PAGE_ITEMS = 1000;
/** A page with manifests ends early once it holds this much of them. */
const MAX_PAGE_MANIFEST_CHARS = 64 * 1024 * 1024;

/** An old version that went to the trash with its collection is no entry of its own there: it comes back with it. */
const trashedWithCollection = (row: CollectionRow, now: number) =>
  !isCurrent(row) && !row.trashed_alone && isTrashed(row, now);
const FILTERED_FIELDS: Fields<CollectionRow> = new Map(COLLECTION_FIELDS).set("trashed_with_collection", {
  type: "boolean",
  of: trashedWithCollection,
});

/** Rows that include every match. Those with `sortedBy` come in the order of the list's first key. */
interface Source {
  readonly batches: AsyncIterable<CollectionRow[]>;
  readonly sortedBy?: "created_at" | "modified_at";
}

export async function listCollections(
  catalog: Catalog,
  caller: Caller,
  query: ListQuery,
): Promise<Page<PresentedCollection>> {
  const { filters = [], offset = 0, select = LISTED_FIELDS, include_trash, include_old_versions } = query;
  const limit = Math.min(query.limit ?? DEFAULT_PAGE_ITEMS, MAX_PAGE_ITEMS);
  const asOf = catalog.clock.now();
  const order = parseOrder([...(query.order ?? []), "modified_at desc", "uuid desc"]);
  const passes = compileFilters(FILTERED_FIELDS, filters, asOf);
  const best = new Best(offset + limit, compileOrder(COLLECTION_FIELDS, order, asOf));
  const counts = query.count !== "none";
  checkSelection(select);

  return catalog.store.read(async (reader) => {
    const readable = await readableWorkspaces(reader, caller);
    const owners = readable && new Set(readable);
    const matches = (row: CollectionRow) =>
      (!owners || owners.has(row.owner_uuid)) &&
      (include_old_versions || isCurrent(row)) &&
      isVisible(row, asOf, include_trash) &&
      passes(row);
    let available = 0;
    for (const { batches, sortedBy } of sources(reader, query, order[0] as Ordering, readable)) {
      let found = 0;
      let boundary: number | undefined;
      for await (const batch of batches) {
        for (const row of batch.filter(matches)) {
          best.add(row);
          if (++found === offset + limit && sortedBy) boundary = row[sortedBy];
        }
        // Rows that tie with the last one needed may still outrank it on a later key.
        if (!counts && sortedBy && boundary !== undefined && batch.at(-1)?.[sortedBy] !== boundary) break;
      }
      available += found;
    }
    const items: PresentedCollection[] = [];
    let manifestChars = 0;
    for (const row of best.sorted().slice(offset)) {
      if (manifestChars >= MAX_PAGE_MANIFEST_CHARS) break;
      const item = await presentCollection(catalog, reader, caller, row, { asOf, select });
      manifestChars += (item.manifest_text?.length ?? 0) + (item.unsigned_manifest_text?.length ?? 0);
      items.push(item);
    }
    return { kind: "arvados#collectionList", items, ...(counts && { items_available: available }), offset, limit };
  });
}

/** Picks the narrowest index that the filters allow. */
function sources(reader: Reader, query: ListQuery, first: Ordering, readable: string[] | undefined): Source[] {
  const { filters = [] } = query;
  const choices = (attribute: string) => {
    const filter = filters.find(([name, operator]) => name === attribute && (operator === "=" || operator === "in"));
    return filter && [...new Set([filter[2]].flat().map(jsonAsText))];
  };
  const scan = (by: Parameters<typeof reader.batches<CollectionRow, keyof typeof collections.indexes>>[1]) => ({
    batches: reader.batches(collections, by),
  });
  async function* byUuid(uuids: string[], onlyCurrent: boolean): AsyncGenerator<CollectionRow[]> {
    yield (await reader.getMany(collections, uuids))
      .filter((row) => row !== undefined)
      .filter((row) => !onlyCurrent || isCurrent(row));
  }

  const [uuids, hashes, families] = ["uuid", "portable_data_hash", "current_version_uuid"].map(choices);
  if (uuids) return [{ batches: byUuid(uuids, false) }];
  if (hashes) return hashes.map((hash) => scan({ index: "portable_data_hash", equal: [hash] }));
  if (families) {
    return [{ batches: byUuid(families, true) }, ...families.map((uuid) => scan({ index: "versions", equal: [uuid] }))];
  }

  const owners = choices("owner_uuid")?.filter((uuid) => !readable || readable.includes(uuid)) ?? readable;
  const [name, ...otherNames] = choices("name") ?? [];
  if (owners && name && otherNames.length === 0 && !query.include_old_versions) {
    return owners.map((owner) => scan({ index: "name", equal: [owner, name] }));
  }
  if (filters.some(([field, operator, value]) => field === "is_trashed" && operator === "=" && value === true)) {
    return [scan({ index: "delete_at" })];
  }
  const sortedBy = first.field === "created_at" || first.field === "modified_at" ? first.field : undefined;
  const field = sortedBy ?? "modified_at";
  const range = { ...timeRange(filters, field), reverse: first.descending };
  if (owners) {
    return owners.map((owner) => ({ ...scan({ index: `owner_${field}`, equal: [owner], ...range }), sortedBy }));
  }
  const readsAll = (query.count !== "none" || !sortedBy) && range.from === undefined && range.before === undefined;
  return [readsAll ? scan({}) : { ...scan({ index: field, ...range }), sortedBy }];
}

function timeRange(filters: readonly Filter[], field: string): { from?: number; before?: number } {
  const bounds = (operators: string[]) =>
    filters
      .filter(([name, operator, value]) => name === field && operators.includes(operator) && typeof value === "string")
      .map(([, , value]) => parseTime(value as string));
  const [lower, upper] = [bounds(["=", ">", ">="]), bounds(["=", "<", "<="])];
  return {
    from: lower.length > 0 ? Math.max(...lower) : undefined,
    before: upper.length > 0 ? Math.min(...upper) + 1 : undefined,
  };
}

/** The first `count` of any number of items, in memory proportional to `count`. */
class Best<T> {
  #items: T[] = [];

  constructor(
    private readonly count: number,
    private readonly order: (a: T, b: T) => number,
  ) {}

  add(item: T): void {
    if (this.#items.push(item) > 2 * this.count + 256) this.#items = this.sorted();
  }

  sorted(): T[] {
    return this.#items.sort(this.order).slice(0, this.count);
  }
}
