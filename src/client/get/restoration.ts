import { KeepsweepError } from "../../base/error.js";
import { type BytePath, isWithin } from "../../format/manifest/path.js";
import type { ManifestFile } from "../../format/manifest/tree.js";
import type { Attributes, ListedFile, ListedLink } from "../../format/snapshot/listing.js";
import { readMetadata } from "../../format/snapshot/metadata.js";
import type { Failures } from "./failures.js";
import { streamFile } from "./file-range.js";
import type { CollectionReader, Selection } from "./reading.js";

/** What a snapshot's metadata says of a selection, by path in the collection. Other collections have none of it. */
export interface Restoration {
  readonly files: Map<BytePath, ListedFile>;
  readonly folders: Map<BytePath, Attributes>;
  readonly links: Map<BytePath, ListedLink>;
}

const nothing = (): Restoration => ({ files: new Map(), folders: new Map(), links: new Map() });

/** Metadata that can't be read is one more failure: the files are worth having without it. */
export async function readRestoration(
  reader: CollectionReader,
  { root, files, metadata }: Selection,
  failures: Failures,
  signal: AbortSignal | undefined,
): Promise<Restoration> {
  const restoration = nothing();
  if (!metadata || metadata.path === root) return restoration;
  try {
    await readMetadata(streamFile(reader, metadata, {}, signal), (entry, path) => {
      if (!isWithin(root, path)) return;
      if (entry.kind === "folder" && entry.attributes) restoration.folders.set(path, entry.attributes);
      else if (entry.kind === "file" && files.has(path)) restoration.files.set(path, entry);
      else if (entry.kind === "link" && !files.has(path)) restoration.links.set(path, entry);
    });
    return restoration;
  } catch (error) {
    if (signal?.aborted || !(error instanceof KeepsweepError)) throw error;
    const message = `modes, times and links are not restored, because ${error.message}`;
    failures.add(metadata.path, new KeepsweepError(error.code, message, { cause: error }));
    return nothing();
  }
}

/** Equal for the names of one file. The content counts too, since the file may have changed between two of them. */
export function hardLinkKey({ extents }: ManifestFile, listed: ListedFile | undefined): string | undefined {
  if (listed?.device === undefined) return undefined;
  const content = extents.map(({ locator, offset, size }) => `${locator.id}:${offset}:${size}`);
  return `${listed.device}:${listed.inode}:${content}`;
}
