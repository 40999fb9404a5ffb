import type { Row } from "./rig/bench.js";
import { passAgainst, saveAgainst } from "./rows/against.js";
import { crowd, large, small } from "./rows/blocks.js";
import { catalog } from "./rows/catalog.js";
import { limits } from "./rows/limits.js";
import { manifest } from "./rows/manifest.js";
import { memory } from "./rows/memory.js";
import { packing } from "./rows/packing.js";
import { pass, passHuge, passSmall } from "./rows/passes.js";
import { retention } from "./rows/retention.js";
import { snapshot, snapshotMemory } from "./rows/snapshot.js";
import { index, latency, sweep, trash } from "./rows/volumes.js";
import { why } from "./rows/why.js";

/** These run when no row is named. */
export const USUAL_ROWS: Record<string, Row> = {
  pass,
  "pass-1m": passSmall,
  index,
  trash,
  large,
  small,
  latency,
  crowd,
  manifest,
  sweep,
};

/** These run instead when `--against` is given. */
export const COMPARING_ROWS: Record<string, Row> = { "pass-against": passAgainst, "save-against": saveAgainst };

export const ROWS: Record<string, Row> = {
  ...USUAL_ROWS,
  ...COMPARING_ROWS,
  "pass-50m": passHuge,
  catalog,
  limits,
  memory,
  packing,
  retention,
  snapshot,
  "snapshot-memory": snapshotMemory,
  why,
};
