import { messageOf } from "../base/error.js";
import type { PassReport, PassRequest } from "../format/wire/pass.js";
import type { Balancer } from "./balancer.js";
import { Progress } from "./progress.js";
import { commit } from "./steps/commit.js";
import { fence } from "./steps/fence.js";
import { gatherAndPlan } from "./steps/gather.js";
import { doubtsOfCluster, doubtsOfPlan, weigh } from "./steps/guard.js";
import { mend, wereBlocksReclaimed } from "./steps/mend.js";
import { type Findings, reportOf } from "./steps/report.js";
import { judgeStrangeVolumes } from "./steps/strange-volumes.js";
import { surveyCluster } from "./steps/survey.js";
import type { Task } from "./steps/task.js";

/** Runs one pass. A failure becomes its report's outcome, never an exception. */
export async function runPass(balancer: Balancer, request: PassRequest, signal: AbortSignal): Promise<PassReport> {
  const dryRun = request.dry_run === true;
  const progress = new Progress(balancer.clock, dryRun);
  const task: Task = {
    balancer,
    // Read before anything else: whatever is written or released later can't look old to this pass (invariant 1).
    startedAtMs: balancer.clock.now(),
    scope: { prefix: request.prefix ?? "" },
    dryRun,
    accept: request.accept ?? [],
    progress,
    signal,
    warnings: [],
    sent: { trash: 0, pull: 0, untrashed: 0, confirmed: 0 },
  };
  const found: Findings = {};
  balancer.progress = () => progress.snapshot();
  try {
    await takeSteps(task, found);
    return reportOf(task, found, undefined);
  } catch (error) {
    return reportOf(task, found, messageOf(signal.aborted ? signal.reason : error));
  } finally {
    found.planned?.inventory.close();
    balancer.progress = undefined;
  }
}

/** The numbers in brackets are the invariants of docs/safety.md. `found` is only written here, so that a failed pass reports how far it got. */
async function takeSteps(task: Task, found: Findings): Promise<void> {
  const { balancer, progress, dryRun } = task;

  // 1. Survey the clocks, marks and mounts, and fix the cutoff. Is this the right catalog, at the right time (8, 9, 14)?
  const survey = await progress.phase("survey", () => surveyCluster(task));
  const early = doubtsOfCluster(balancer, survey);
  const opening = weigh(early, task.accept);
  [found.survey, found.verdict] = [survey, opening];

  // 2. Fence off every earlier pass (6). A pass in doubt gets no mark, and freezes the keepstores instead.
  const mark = dryRun ? undefined : await progress.time("survey", () => fence(balancer, survey, opening));

  // 3 and 4. Gather the roots of one snapshot, then the replicas (2, 3, 7), and plan from those alone.
  found.planned = await gatherAndPlan(task, survey, mark);

  // 5. Mend, whatever the doubts: rescue from the trash, and read replicas of the wrong size (16). Then look again.
  if ((await mend(task, found.planned, mark && opening)) || (await wereBlocksReclaimed(task, found.planned))) {
    found.planned.inventory.close();
    found.planned = await gatherAndPlan(task, survey, mark);
  }
  const { planned } = found;

  // 6. Guard against the plan's own surprises (8, 9, 15). Whether to trash is decided here, from every doubt.
  const strange = judgeStrangeVolumes(task, planned);
  const verdict = weigh([...early, ...strange.doubts, ...doubtsOfPlan(balancer, planned)], task.accept);
  const trusted = verdict.waiting.length === 0;
  [found.verdict, found.acceptedVolumes] = [verdict, strange.accepted];

  // 7. Commit. Healing always goes ahead. Trashing needs trust, a mark, no pause, and the keepers read (6).
  if (dryRun) return;
  const mayTrash = trusted && !survey.catalog.controls.paused;
  found.drains = await progress.phase("commit", () => commit(task, planned, { mark, trusted, mayTrash }));
}
