import pLimit from "p-limit";
import { messageOf } from "../../base/error.js";
import { inBatches } from "../../base/pacing.js";
import type { BlockId } from "../../format/block/block-id.js";
import { MAX_MISSING } from "../plan/decide.js";
import type { MissingBlock } from "../plan/plan.js";
import type { SurveyedKeepstore } from "./survey.js";

const LOCATE_BATCH = 1000;
const UNTRASHES_AT_ONCE = 8;

export interface Rescue {
  readonly blocks: number;
  /** Keepstores whose trash may still hold a wanted block, and why. */
  readonly unfinished: Map<SurveyedKeepstore, string>;
}

/** Brings back wanted blocks that survive only in a trash. A dry run only counts them. */
export async function rescue(
  missing: readonly MissingBlock[],
  keepstores: readonly SurveyedKeepstore[],
  dryRun: boolean,
  signal: AbortSignal,
): Promise<Rescue> {
  const rescued = new Set<string>();
  const unfinished: Rescue["unfinished"] = new Map();
  const noteFailure = (keepstore: SurveyedKeepstore) => (error: unknown) => {
    unfinished.set(keepstore, messageOf(error));
    return false;
  };
  async function search(keepstore: SurveyedKeepstore): Promise<void> {
    const { link, state } = keepstore;
    if (missing.length >= MAX_MISSING) unfinished.set(keepstore, `a pass looks for at most ${MAX_MISSING} blocks`);
    for await (const batch of inBatches(missing, LOCATE_BATCH)) {
      signal.throwIfAborted();
      const ids = batch.map(({ id }) => id);
      const found = state && (await link.locate(ids, false));
      // An Arvados keepstore can't say what its trash holds, only try.
      const worthTrying = (id: BlockId, at: number) =>
        found ? found[at]?.trashed.length : !dryRun && id.hash === "md5";
      await pLimit(UNTRASHES_AT_ONCE).map(ids.filter(worthTrying), async (id) => {
        if (dryRun || (await link.untrash(id).catch(noteFailure(keepstore)))) rescued.add(id.hex);
      });
    }
  }
  await Promise.all(keepstores.filter(({ error }) => !error).map((one) => search(one).catch(noteFailure(one))));
  signal.throwIfAborted();
  return { blocks: rescued.size, unfinished };
}
