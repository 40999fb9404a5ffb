import { KeepsweepError, messageOf, quote } from "../../base/error.js";
import { forEachPaced } from "../../base/pacing.js";
import { type BlockReader, type ByteRange, streamFile } from "../../client/get/file-range.js";
import { readManifest } from "../../format/manifest/grammar.js";
import { bytePath } from "../../format/manifest/path.js";
import { type ManifestFile, TreeBuilder } from "../../format/manifest/tree.js";
import type { Caller } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";
import { findCollection } from "../collections/find.js";
import { loadManifest } from "../collections/manifests.js";
import { lease, releaseHold, renewLease, SHORT_LEASE_MS } from "../retention/holds/holds.js";
import { recordUses, usedBy } from "../retention/revisions.js";
import type { CollectionRow } from "../tables.js";

/** In whole blocks, that is 6 TiB. */
const MAX_DOWNLOAD_EXTENTS = 100_000;

export interface StoredFile {
  readonly row: CollectionRow;
  /** As it was asked for: a hash must lease no stranger's copy. */
  readonly id: string;
  readonly file: ManifestFile;
  /** The versions of which a download of it is a use. */
  readonly used: readonly string[];
}

export function findFile(catalog: Catalog, caller: Caller, id: string, path: Buffer): Promise<StoredFile> {
  return catalog.store.read(async (reader) => {
    const row = await findCollection(reader, caller, id, { now: catalog.clock.now() });
    const wanted = bytePath(path);
    const manifest = await loadManifest(reader, row.manifest_id);
    const builder = new TreeBuilder((found) => found === wanted, MAX_DOWNLOAD_EXTENTS);
    await forEachPaced(readManifest(manifest), (token) => builder.add(token));
    const file = builder.tree.files.get(wanted);
    if (file) return { row, id, file, used: await usedBy(catalog, reader, caller, id, row) };
    throw new KeepsweepError("not_found", `${id} holds no file ${quote(path.toString())}: see \`keepsweep ls ${id}\``);
  });
}

/** It is a use, and holds a lease until it ends. `blocks` reads with `SystemRootToken`. */
export async function* downloadFile(
  catalog: Catalog,
  caller: Caller,
  { row, id, file, used }: StoredFile,
  { blocks, range, signal }: { blocks: BlockReader; range: ByteRange; signal?: AbortSignal },
): AsyncGenerator<Buffer> {
  const { clock, signer, config, log } = catalog;
  // A catalog that can't write, as on a full disk, still serves its files.
  const doWithout = (error: unknown) => {
    log.warn({ uuid: row.uuid, error: messageOf(error) }, "a download goes on without its lease");
    return undefined;
  };
  const signing: BlockReader = {
    read({ locator, ...extent }, into) {
      const hints = [signer.hint(locator.id, config.SystemRootToken, clock.now() + signer.ttlMs)];
      return blocks.read({ ...extent, locator: { ...locator, hints } }, into, signal);
    },
  };
  const hold = await lease(catalog, caller, id, { reason: "download" }).catch(doWithout);
  try {
    await recordUses(catalog, caller, used);
    let renewedAt = clock.now();
    for await (const chunk of streamFile(signing, file, range)) {
      if (hold && clock.now() - renewedAt >= SHORT_LEASE_MS / 3) {
        renewedAt = clock.now();
        await renewLease(catalog, caller, hold.id).catch(doWithout);
      }
      yield chunk;
    }
  } finally {
    // If this fails, the lease times out.
    if (hold) await releaseHold(catalog, caller, hold.id).catch(() => {});
  }
}
