import pLimit from "p-limit";
import type { BlockId } from "../format/block-id.js";
import { inBatches } from "../service/pacing.js";
import type { MissingBlock } from "./plan/plan.js";
import type { SurveyedKeepstore } from "./survey.js";

const LOCATE_BATCH = 1000;
const UNTRASHES_AT_ONCE = 8;

/** Brings back wanted blocks that survive only in a trash, and returns how many. A dry run only counts them. */
export async function rescue(
  missing: readonly MissingBlock[],
  keepstores: readonly SurveyedKeepstore[],
  dryRun: boolean,
  signal: AbortSignal,
) {
  const rescued = new Set<string>();
  async function search({ link, state }: SurveyedKeepstore): Promise<void> {
    for await (const batch of inBatches(missing, LOCATE_BATCH)) {
      signal.throwIfAborted();
      const ids = batch.map(({ id }) => id);
      const found = state && (await link.locate(ids, false));
      // An Arvados keepstore can't say what its trash holds, only try.
      const worthTrying = (id: BlockId, at: number) =>
        found ? found[at]?.trashed.length : !dryRun && id.hash === "md5";
      await pLimit(UNTRASHES_AT_ONCE).map(ids.filter(worthTrying), async (id) => {
        if (dryRun || (await link.untrash(id).catch(() => false))) rescued.add(id.hex);
      });
    }
  }
  await Promise.allSettled(keepstores.filter(({ error }) => !error).map(search));
  signal.throwIfAborted();
  return rescued.size;
}
