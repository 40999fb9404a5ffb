import { ignoring, KeepsweepError, quote } from "../../base/error.js";
import type { Explanation } from "../../format/api/explain.js";
import { isUuid } from "../../format/api/uuid.js";
import { tryParseLocator, withoutSignature } from "../../format/block/locator.js";
import { isPortableDataHash } from "../../format/manifest/summary.js";
import type { Caller } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";
import { Timetable } from "./departure.js";
import { Foresight } from "./foresight.js";
import { explainBlock } from "./why-block.js";
import { explainCollection } from "./why-collection.js";

/** Why a block or a collection is still there, or when and how it went. */
export async function explain(catalog: Catalog, caller: Caller, id: string): Promise<Explanation> {
  const locator = tryParseLocator(id);
  if (!locator && !isUuid(id)) {
    throw new KeepsweepError(
      "invalid",
      `${quote(withoutSignature(id))} is neither a block nor a collection: give a hash, a locator or a UUID`,
    );
  }
  const timetable = await Timetable.read(catalog);
  return catalog.store.read(async (reader) => {
    const foresight = new Foresight(catalog, reader, caller, catalog.clock.now());
    // A portable data hash looks like a locator.
    const collection = isPortableDataHash(id)
      ? await explainCollection(catalog, foresight, timetable, id).catch(ignoring("not_found"))
      : undefined;
    const explanation =
      collection ??
      (await (locator
        ? explainBlock(catalog, foresight, timetable, locator.id)
        : explainCollection(catalog, foresight, timetable, id)));
    if (explanation) return explanation;
    throw new KeepsweepError("not_found", `none of your collections names block ${locator?.id}: ask an administrator`);
  });
}
