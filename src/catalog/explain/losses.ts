import { formatCount } from "../../base/bytes.js";
import { forEachPaced, inBatches } from "../../base/pacing.js";
import type { CollectionExplanation } from "../../format/api/explain.js";
import { BlockId } from "../../format/block/block-id.js";
import { readManifest } from "../../format/manifest/grammar.js";
import { pathText } from "../../format/manifest/path.js";
import { TreeBuilder } from "../../format/manifest/tree.js";
import type { Catalog } from "../catalog.js";
import { loadManifest } from "../collections/manifests.js";
import type { Reader } from "../stores/reader.js";
import { blocksOf } from "./holders.js";
import { askKeepstores, LOCATE_BATCH, MAX_LOCATED } from "./replicas.js";

const MAX_FILES_NAMED = 1000;

type Losses = Pick<CollectionExplanation, "lost_block_count" | "damaged_file_count" | "damaged_files" | "caveats">;
export const NO_LOSSES: Losses = { lost_block_count: 0, damaged_file_count: 0, damaged_files: [], caveats: [] };

/** The files with a block that no volume has, even in its trash. While a volume can't be asked, nothing counts as lost. */
export async function findLosses(catalog: Catalog, reader: Reader, manifestId: string): Promise<Losses> {
  if (catalog.keepstores.length === 0) return NO_LOSSES;
  const blocks = new Set<string>();
  await blocksOf(reader, manifestId, (hex) => blocks.size < MAX_LOCATED && blocks.add(hex));
  const caveats =
    blocks.size < MAX_LOCATED ? [] : [`Only its first ${formatCount(MAX_LOCATED, "block")} were looked for.`];
  const lost = new Set<string>();
  for await (const batch of inBatches(blocks, LOCATE_BATCH)) {
    const sightings = await askKeepstores(
      catalog,
      batch.map((hex) => BlockId.fromHex(hex)),
      false,
    );
    const unseen = batch.filter(
      (_, at) => !sightings.blocks[at]?.some(({ live, trashed }) => live.length + trashed.length > 0),
    );
    if (unseen.length > 0 && sightings.caveats.length > 0) {
      return { ...NO_LOSSES, caveats: ["Some of its blocks are on no volume that answers.", ...sightings.caveats] };
    }
    for (const hex of unseen) lost.add(hex);
  }
  if (lost.size === 0) return { ...NO_LOSSES, caveats };
  const builder = new TreeBuilder();
  await forEachPaced(readManifest(await loadManifest(reader, manifestId)), (token) => builder.add(token));
  const damaged = [...builder.tree.files.values()].filter(({ extents }) =>
    extents.some(({ locator }) => lost.has(locator.id.hex)),
  );
  const damaged_files = damaged.slice(0, MAX_FILES_NAMED).map(({ path }) => pathText(path));
  return { lost_block_count: lost.size, damaged_file_count: damaged.length, damaged_files, caveats };
}
