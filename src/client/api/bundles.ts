import type { BundleItemRecord, BundlePeriods, BundleRecord } from "../../format/api/retention.js";
import type { Catalog } from "./catalog.js";
import type { Collections } from "./collections.js";
import { everyRecord, uuidIn } from "./paging.js";

const ROUTE = "/keepsweep/v1/bundles";
const pathOf = (uuid: string) => `${ROUTE}/${uuidIn(uuid, "bundle")}`;

/** Named sets of items with a history. Without a workspace's UUID, the caller's home is meant. */
export class Bundles {
  constructor(
    private readonly catalog: Catalog,
    private readonly collections: Collections,
  ) {}

  create(bundle: { name: string; workspace?: string } & Partial<BundlePeriods>): Promise<BundleRecord> {
    return this.catalog.call("POST", ROUTE, { json: bundle });
  }

  all(query: { workspace?: string } = {}): AsyncGenerator<BundleRecord> {
    return everyRecord(this.catalog, ROUTE, query);
  }

  async get(uuid: string): Promise<BundleRecord> {
    return this.catalog.call("GET", pathOf(uuid));
  }

  async update(uuid: string, periods: Partial<BundlePeriods>): Promise<BundleRecord> {
    return this.catalog.call("PATCH", pathOf(uuid), { json: periods });
  }

  /** With its history. Its holds end at once. */
  async delete(uuid: string): Promise<BundleRecord> {
    return this.catalog.call("DELETE", pathOf(uuid));
  }

  /** With the removed ones. */
  items(uuid: string): AsyncGenerator<BundleItemRecord> {
    return everyRecord(this.catalog, `${pathOf(uuid)}/items`);
  }

  async add(uuid: string, name: string, collectionId: string, properties?: object): Promise<BundleItemRecord> {
    const json = { name, collection_uuid: await this.collections.uuidOf(collectionId), properties };
    return this.catalog.call("POST", `${pathOf(uuid)}/items`, { json });
  }

  async remove(uuid: string, name: string): Promise<BundleItemRecord> {
    return this.catalog.call("DELETE", `${pathOf(uuid)}/items`, { query: { name } });
  }
}
