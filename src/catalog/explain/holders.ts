import { collect } from "../../base/pacing.js";
import { BlockId, DIGEST_BYTES } from "../../format/block/block-id.js";
import { forEachBlock } from "../../format/manifest/blocks.js";
import { fingerprintOf, loadManifest } from "../collections/manifests.js";
import { type RootRow, rootRows } from "../roots.js";
import type { Reader } from "../stores/reader.js";
import { fingerprints } from "../tables.js";

/** Calls `visit` with the hex digest and size of each block of a stored manifest whose fingerprint `wanted` accepts. */
export async function blocksOf(
  reader: Reader,
  manifestId: string,
  visit: (hex: string, size: number) => void,
  wanted = (_print: number) => true,
) {
  forEachBlock(await loadManifest(reader, manifestId), (hash, digest, size) => {
    if (size > 0 && wanted(digest.getInt32(0)))
      visit(Buffer.from(digest.buffer, digest.byteOffset, DIGEST_BYTES[hash]).toString("hex"), size);
  });
}

export interface Holding {
  /** The roots that share one manifest. */
  readonly roots: RootRow[];
  /** Those of the blocks asked about that it names, with the size that it gives. */
  readonly blocks: Map<string, number>;
}

/** Finds the roots that name any of these hex digests. It reads four bytes for each reference, and only likely manifests. */
export async function* findHolders(
  reader: Reader,
  digests: Pick<Set<string>, "keys" | "has">,
  cutoffMs: number,
): AsyncGenerator<Holding> {
  const prints = new Set(Array.from(digests.keys(), (hex) => fingerprintOf(BlockId.fromHex(hex)) | 0));
  // Most references miss, and a table of bytes says so several times as fast as a set.
  const likely = new Uint8Array(2 ** 20);
  for (const print of prints) likely[print & 0xfffff] = 1;
  const wanted = (print: number) => likely[print & 0xfffff] === 1 && prints.has(print);
  const mayName = ({ buffer, byteOffset, length }: Buffer) => {
    const view = new DataView(buffer, byteOffset, length);
    for (let at = 0; at < length; at += 4) if (wanted(view.getInt32(at, true))) return true;
    return false;
  };
  if (prints.size === 0) return;
  for await (const batch of reader.batches(fingerprints, { whole: true })) {
    for (const { id } of batch.filter(({ bytes }) => mayName(bytes))) {
      const roots = (await collect(rootRows(reader, cutoffMs, { manifestId: id }))).flat();
      const blocks = new Map<string, number>();
      if (roots.length > 0)
        await blocksOf(reader, id, (hex, size) => digests.has(hex) && blocks.set(hex, size), wanted);
      if (blocks.size > 0) yield { roots, blocks };
    }
  }
}
