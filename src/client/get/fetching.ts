import { hasCode, KeepsweepError } from "../../base/error.js";
import type { SizedLocator } from "../../format/block/locator.js";
import { identify } from "../transfer/blocks.js";
import { breathe, Lanes, type TransferOptions } from "../transfer/parallel.js";
import type { Failures } from "./failures.js";
import type { CollectionReader } from "./reading.js";
import type { Target } from "./target.js";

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

/**
 * Fetches each block once, however many files draw on it, and not at all if the destination holds its bytes. A block
 * that can't be read costs only its own files. Resolves to the bytes that were there already.
 */
export async function fillTargets(
  reader: CollectionReader,
  targets: readonly Target[],
  failures: Failures,
  { signal, onProgress }: TransferOptions,
): Promise<number> {
  const lanes = new Lanes(signal);
  const totalBytes = targets.reduce((sum, { file }) => sum + file.size, 0);
  let [doneBytes, reusedBytes] = [0, 0];
  onProgress?.({ doneBytes, totalBytes });

  async function give({ target, position }: Pick<Piece, "target" | "position">, bytes: Buffer, recalled: boolean) {
    if (failures.has(target.file.path)) return;
    await target
      .accept(bytes, position, recalled)
      .catch((error) => failures.ofWrite(target.file.path, target.path, error));
    await breathe();
  }

  /** Gives the blocks that couldn't be read. Once one has waited for a keepstore in vain, the others don't wait. */
  async function fetchAll(blocks: Iterable<WantedBlock>): Promise<Map<WantedBlock, KeepsweepError>> {
    const unread = new Map<WantedBlock, KeepsweepError>();
    let patient = true;
    await lanes.each(blocks, async (block, buffer) => {
      const { locator, pieces } = block;
      if (pieces.every(({ target }) => failures.has(target.file.path))) return;
      const recalled = await recall(block, buffer);
      try {
        if (!recalled) await reader.read({ locator, offset: 0, size: locator.size }, buffer, lanes.signal, patient);
      } catch (error) {
        if (lanes.signal.aborted || !(error instanceof KeepsweepError)) throw error;
        if (hasCode(error, "unavailable")) patient = false;
        else for (const { target } of pieces) failures.add(target.file.path, error);
        unread.set(block, error);
        return;
      }
      for (const piece of pieces) {
        await give(piece, buffer.subarray(piece.offset, piece.offset + piece.size), recalled?.has(piece) ?? false);
        doneBytes += piece.size;
        if (recalled) reusedBytes += piece.size;
      }
      onProgress?.({ doneBytes, totalBytes });
    });
    return unread;
  }

  for (const target of targets) {
    signal?.throwIfAborted();
    if (target.file.size === 0) await give({ target, position: 0 }, Buffer.alloc(0), false);
  }
  // A keepstore that was away may be back by the second round.
  const unread = await fetchAll((await fetchAll(groupByBlock(targets))).keys());
  for (const [{ pieces }, error] of unread) for (const { target } of pieces) failures.add(target.file.path, error);
  for (const target of targets) {
    // What has arrived is worth keeping only if the next run can get the rest.
    if (failures.has(target.file.path) && !failures.mayPass(target.file.path)) {
      await failures.attempt(target.file.path, target.path, () => target.discard());
    }
  }
  return reusedBytes;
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
  for (const piece of pieces.filter(({ target }) => target.mayRecall).sort((a, b) => a.offset - b.offset)) {
    if (piece.offset !== filled) continue;
    if (!(await piece.target.recall(buffer.subarray(filled, filled + piece.size), piece.position))) continue;
    filled += piece.size;
    used.add(piece);
    await breathe();
  }
  if (filled < locator.size) return undefined;
  return (await identify(buffer.subarray(0, filled), locator.id.hash)).hex === locator.id.hex ? used : undefined;
}
