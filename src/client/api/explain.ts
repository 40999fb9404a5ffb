import type { Explanation, Forecast, Freeing, Usage } from "../../format/api/explain.js";
import { withoutSignature } from "../../format/block/locator.js";
import { parseSeriesId } from "../snapshot/series.js";
import { type Catalog, PATIENT } from "./catalog.js";
import type { Collections } from "./collections.js";
import type { PreviewOptions } from "./retention.js";

/** Why something is kept, and when space comes back. */
export class Explain {
  constructor(
    private readonly catalog: Catalog,
    private readonly collections: Collections,
  ) {}

  /** Takes a block's name or locator, or a collection's UUID or portable data hash. */
  async why(text: string): Promise<Explanation> {
    const id = parseSeriesId(text) ? await this.collections.resolve(text) : text;
    return this.catalog.call("GET", `/keepsweep/v1/why/${encodeURIComponent(withoutSignature(id.trim()))}`);
  }

  async frees(given: readonly string[]): Promise<Freeing> {
    const ids = await Promise.all(given.map((id) => (parseSeriesId(id) ? this.collections.resolve(id) : id)));
    return this.catalog.call("POST", "/keepsweep/v1/frees", { json: { ids }, ...PATIENT });
  }

  forecast(options: Omit<PreviewOptions, "at"> & { readonly days?: number } = {}): Promise<Forecast> {
    return this.catalog.call("POST", "/keepsweep/v1/forecast", { json: options, ...PATIENT });
  }

  usage(): Promise<Usage> {
    return this.catalog.call("GET", "/keepsweep/v1/usage", PATIENT);
  }
}
