import { BLOCK_STATES, type PassStatistics, type Tally } from "../../format/wire/pass.js";

const MOST_REPLICAS_COUNTED = 10;

export const emptyTally = (): Tally => ({ blocks: 0, replicas: 0, bytes: 0 });

export function emptyStatistics(): PassStatistics {
  return {
    ...(Object.fromEntries(BLOCK_STATES.map((state) => [state, emptyTally()])) as Record<
      (typeof BLOCK_STATES)[number],
      Tally
    >),
    roots: 0,
    reference_count: 0,
    collection_bytes: 0,
    referenced_blocks: 0,
    referenced_bytes: 0,
    by_replicas: new Array(MOST_REPLICAS_COUNTED + 1).fill(0),
    usage: {},
  };
}

/** Counts one block with this many replicas, unless that is none. */
export function count(tally: Tally, replicas: number, size: number): void {
  if (replicas <= 0) return;
  tally.blocks++;
  tally.replicas += replicas;
  tally.bytes += replicas * size;
}

export function countByReplicas({ by_replicas }: PassStatistics, replicas: number): void {
  const at = Math.min(replicas, MOST_REPLICAS_COUNTED);
  by_replicas[at] = (by_replicas[at] ?? 0) + 1;
}

export function usageOf({ usage }: PassStatistics, storageClass: string): PassStatistics["usage"][string] {
  const known = Object.hasOwn(usage, storageClass) && usage[storageClass];
  if (known) return known;
  const value = { needed: emptyTally(), unneeded: emptyTally(), pulling: emptyTally(), unachievable: emptyTally() };
  Object.defineProperty(usage, storageClass, { value, enumerable: true });
  return value;
}
