import pLimit from "p-limit";
import { formatCount } from "../../base/bytes.js";
import { messageOf } from "../../base/error.js";
import { inBatches } from "../../base/pacing.js";
import type { BlockId } from "../../format/block/block-id.js";
import { MAX_MISSING } from "../plan/decide.js";
import type { MissingBlock } from "../plan/plan.js";
import { freezeKeepstores } from "./fence.js";
import type { Planned } from "./gather.js";
import type { Verdict } from "./guard.js";
import type { SurveyedKeepstore } from "./survey.js";
import type { Task } from "./task.js";
import { verifyKeepers } from "./verify.js";

const LOCATE_BATCH = 1000;
const UNTRASHES_AT_ONCE = 8;
const MAX_REASON_CHARS = 1000;

interface Rescue {
  readonly blocks: number;
  /** Keepstores whose trash may still hold a wanted block, and why. */
  readonly unfinished: Map<SurveyedKeepstore, string>;
}

/**
 * Puts right at once what the plan shows to be wrong, and returns whether that changed any volume. `fenced` is the
 * verdict under which this pass got its mark, if it got one.
 */
export async function mend(task: Task, planned: Planned, fenced: Verdict | undefined): Promise<boolean> {
  const { plan, survey } = planned;
  const { dryRun, signal, warnings, sent } = task;
  const { blocks, unfinished } = await rescue(plan.missing, survey.keepstores, dryRun, signal);
  for (const [keepstore, why] of unfinished) {
    const problem = `its trash was not searched for every missing block (${why.slice(0, MAX_REASON_CHARS)})`;
    warnings.push(`Keepstore ${keepstore.link.url}: ${problem}.`);
    // Lists would thaw a frozen keepstore, so it is frozen anew. One that was sweeping goes on, or a full disk would stay full.
    if (fenced && (fenced.accepted.length > 0 || keepstore.state?.stopped)) {
      await freezeKeepstores([keepstore], `${problem}: run \`keepsweep gc\` again`);
    }
  }
  if (dryRun) {
    if (blocks > 0)
      warnings.push(`A real pass would bring ${formatCount(blocks, "missing block")} back from the trash.`);
    if (plan.misfits.length > 0) {
      warnings.push(
        `A real pass would read ${formatCount(plan.misfits.length, "replica")} whose size is not the manifest's.`,
      );
    }
    return false;
  }
  sent.untrashed = blocks;
  if (!(await readMisfits(task, planned))) return blocks > 0;
  // The block of a damaged replica may be whole in a trash.
  sent.untrashed += (await rescue(plan.misfits, survey.keepstores, false, signal)).blocks;
  return true;
}

/** A block that was reclaimed between the roots and the indexes looks lost. */
export async function wereBlocksReclaimed({ balancer }: Task, { plan, survey }: Planned): Promise<boolean> {
  const { lost, underreplicated } = plan.statistics;
  if (lost.blocks + underreplicated.blocks === 0 || survey.catalog.revocations === undefined) return false;
  return (await balancer.catalog.state()).revocations !== survey.catalog.revocations;
}

/** A keepstore sets aside what fails its hash, and then lists it no more. */
async function readMisfits({ balancer, signal, warnings }: Task, { plan, survey, layout }: Planned): Promise<boolean> {
  const misfits = plan.misfits.map((replica) => ({ ...replica, keepers: [replica.device], holders: [replica.device] }));
  const { doubtful } = await verifyKeepers(balancer, survey, layout, misfits, signal);
  if (doubtful.length > 0) warnings.push(`Found ${formatCount(doubtful.length, "damaged replica")} of the wrong size.`);
  return doubtful.length > 0;
}

/** Brings back wanted blocks that survive only in a trash. A dry run only counts them. */
export async function rescue(
  missing: readonly Pick<MissingBlock, "id">[],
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
