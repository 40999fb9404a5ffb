import { hasCode, KeepsweepError, messageOf } from "../../base/error.js";
import { BlockId } from "../../format/block/block-id.js";
import type { SizedLocator } from "../../format/block/locator.js";
import { rendezvousOrder } from "../../format/block/rendezvous.js";
import type { Extent } from "../../format/manifest/tree.js";
import type { Catalog } from "../catalog.js";

/** Bytes of a block, from `start` up to `end`. */
export interface Span {
  readonly start: number;
  end: number;
}

/** In order, and none touching another. */
export function merged(extents: readonly Pick<Extent, "offset" | "size">[]): Span[] {
  const spans: Span[] = [];
  for (const { offset, size } of extents.toSorted((a, b) => a.offset - b.offset)) {
    const last = spans.at(-1);
    if (last && offset <= last.end) last.end = Math.max(last.end, offset + size);
    else spans.push({ start: offset, end: offset + size });
  }
  return spans;
}

export interface Wish {
  readonly replication: number;
  readonly classes: readonly string[];
}

/** Writes a block that has only these spans of another, and returns where each extent within them now is. */
export async function repack(catalog: Catalog, old: SizedLocator, spans: readonly Span[], wish: Wish) {
  const whole = await readBlock(catalog, old);
  const bytes = Buffer.concat(spans.map(({ start, end }) => whole.subarray(start, end)));
  const locator = { id: BlockId.of(bytes, old.id.hash), size: bytes.length, hints: [] };
  await writeBlock(catalog, locator.id, bytes, wish);
  let dropped = 0;
  const shifts = spans.map(({ start }, at) => {
    dropped += start - (spans[at - 1]?.end ?? 0);
    return dropped;
  });
  return ({ offset, size }: Extent): Extent => ({
    locator,
    offset: offset - (shifts[spans.findLastIndex(({ start }) => start <= offset)] ?? 0),
    size,
  });
}

/** It may come from a trash. The error is `not_found` only if every keepstore has said that it lacks the block. */
export async function readBlock({ keepstores, signer, config, clock }: Catalog, { id, size }: SizedLocator) {
  const signature = signer.hint(id, config.SystemRootToken, clock.now() + signer.ttlMs);
  let failure: unknown;
  for (const mayUntrash of [false, true]) {
    for (const link of rendezvousOrder(id, keepstores)) {
      try {
        if (mayUntrash && !(await link.untrash(id))) continue;
        const bytes = await link.read(`${id}+${size}+${signature}`);
        if (BlockId.of(bytes, id.hash).hex === id.hex) return bytes;
      } catch (error) {
        if (!hasCode(error, "not_found")) failure = error;
      }
    }
  }
  const what = `block ${id}, which other files share, ${failure ? `can't be read (${messageOf(failure)})` : "is lost"}`;
  const remedy = "see `keepsweep status`, or erase the whole collection";
  throw new KeepsweepError(failure ? "invalid" : "not_found", `nothing was erased, because ${what}: ${remedy}`);
}

/** One replica is enough only where a keepstore is away: the next pass makes the others. */
export async function writeBlock({ keepstores }: Catalog, id: BlockId, bytes: Buffer, { replication, classes }: Wish) {
  let [stored, failure]: [number, unknown] = [0, undefined];
  for (const link of rendezvousOrder(id, keepstores)) {
    if (stored >= replication) return;
    stored += await link.write(id, bytes, classes).catch((error) => {
      failure = error;
      return 0;
    });
  }
  if (stored > 0) return;
  const what = `the files that share its blocks could not be stored anew (${messageOf(failure)})`;
  throw new KeepsweepError("invalid", `nothing was erased, because ${what}: see \`keepsweep status\``);
}
