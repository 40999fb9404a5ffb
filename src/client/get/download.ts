import { stat } from "node:fs/promises";
import { basename, dirname } from "node:path";
import { KeepsweepError, quote } from "../../base/error.js";
import type { SizedLocator } from "../../format/block/locator.js";
import { type BytePath, baseName, bytePath, parentPath } from "../../format/manifest/path.js";
import { identify } from "../transfer/blocks.js";
import { FILES_AT_ONCE, inParallel, Lanes, type TransferOptions } from "../transfer/parallel.js";
import { Destination, type Target } from "./destination.js";
import { type CollectionReader, type Selection, select } from "./reading.js";

export interface GetOptions extends TransferOptions {
  /** One file or folder of the collection, rather than all of it. */
  readonly path?: string | Buffer;
  /** Replace local files that differ, rather than fail. */
  readonly force?: boolean;
}

export interface GetResult {
  readonly files: number;
  readonly bytes: number;
  /** The part of `bytes` that was in the destination already. */
  readonly reusedBytes: number;
}

/** `size` bytes from `offset` in a block, which belong at `position` in a file. */
interface Piece {
  readonly target: Target;
  readonly position: number;
  readonly offset: number;
  readonly size: number;
}

interface WantedBlock {
  readonly locator: SizedLocator;
  readonly pieces: Piece[];
}

/** Fetches each block once, however many files draw on it, and not at all if the destination holds its bytes. */
export async function download(reader: CollectionReader, local: string, options: GetOptions): Promise<GetResult> {
  if (local === "") throw new KeepsweepError("invalid", 'name a destination: "." is the current folder');
  const lanes = new Lanes(options.signal);
  const targets = await prepare(select(reader.record, options.path), local, reader.record.portable_data_hash, options);
  const totalBytes = targets.reduce((sum, { file }) => sum + file.size, 0);
  let [doneBytes, reusedBytes] = [0, 0];
  options.onProgress?.({ doneBytes, totalBytes });

  const empty = targets.filter(({ file }) => file.size === 0);
  await inParallel(empty, FILES_AT_ONCE, (target) => target.accept(Buffer.alloc(0), 0, false));
  await lanes.each(groupByBlock(targets), async (block, buffer) => {
    const { locator, pieces } = block;
    const recalled = await recall(block, buffer);
    if (!recalled) await reader.read({ locator, offset: 0, size: locator.size }, buffer, lanes.signal);
    await inParallel(pieces, FILES_AT_ONCE, async (piece) => {
      const isRecalled = recalled?.has(piece) ?? false;
      await piece.target.accept(buffer.subarray(piece.offset, piece.offset + piece.size), piece.position, isRecalled);
      doneBytes += piece.size;
      if (recalled) reusedBytes += piece.size;
    });
    options.onProgress?.({ doneBytes, totalBytes });
  });
  return { files: targets.length, bytes: totalBytes, reusedBytes };
}

/** Makes the folders, and finds what is in the way before anything is fetched. */
async function prepare(selection: Selection, local: string, portableDataHash: string, options: GetOptions) {
  const { root, files, folders } = selection;
  const open = (folder: string) => Destination.open(bytePath(folder), portableDataHash, options.force ?? false);
  const single = files.get(root);
  if (single) {
    const found = await stat(local).catch(() => undefined);
    const isFolder = local.endsWith("/") || found?.isDirectory();
    // A file is renamed into place, so `force` would put it where the device was.
    if ((found && !isFolder && !found.isFile()) || local === "/dev/stdout") {
      throw new KeepsweepError("invalid", `${quote(local)} is a device or a pipe: give - to write to standard output`);
    }
    const destination = await open(isFolder ? local : dirname(local));
    return [await destination.addFile(isFolder ? baseName(root) : bytePath(basename(local)), single)];
  }

  const destination = await open(local);
  const below = (path: BytePath) => (root === "" ? path : (path.slice(root.length + 1) as BytePath));
  for (const folder of folders) await destination.addFolder(below(folder));
  for (const path of files.keys()) await destination.addFolder(parentPath(below(path)));
  const targets: Target[] = new Array(files.size);
  await inParallel([...files.values()].entries(), FILES_AT_ONCE, async ([at, file]) => {
    options.signal?.throwIfAborted();
    targets[at] = await destination.addFile(below(file.path), file);
  });
  return targets;
}

function groupByBlock(targets: readonly Target[]): Iterable<WantedBlock> {
  const blocks = new Map<string, WantedBlock>();
  for (const target of targets) {
    let position = 0;
    for (const { locator, offset, size } of target.file.extents) {
      // With the size, so that a locator that claims a wrong one fails rather than borrows another's bytes.
      const key = `${locator.id}+${locator.size}`;
      const block = blocks.get(key) ?? { locator, pieces: [] };
      blocks.set(key, block);
      block.pieces.push({ target, position, offset, size });
      position += size;
    }
  }
  return blocks.values();
}

/** Rebuilds a block in `buffer` from what an earlier run left. If it matches its hash, gives the pieces that made it. */
async function recall({ locator, pieces }: WantedBlock, buffer: Buffer): Promise<Set<Piece> | undefined> {
  const used = new Set<Piece>();
  let filled = 0;
  for (const piece of pieces.toSorted((a, b) => a.offset - b.offset)) {
    if (piece.offset !== filled) continue;
    if (!(await piece.target.recall(buffer.subarray(filled, filled + piece.size), piece.position))) continue;
    filled += piece.size;
    used.add(piece);
  }
  if (filled < locator.size) return undefined;
  return (await identify(buffer.subarray(0, filled), locator.id.hash)).hex === locator.id.hex ? used : undefined;
}
