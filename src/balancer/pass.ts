import { formatCount } from "../base/bytes.js";
import { KeepsweepError, messageOf } from "../base/error.js";
import { formatTime } from "../base/time.js";
import { safetyMarginMs, trashCutoff } from "../format/block/signature.js";
import type { Doubt, Mark, PassReport, PassRequest } from "../format/wire/pass.js";
import type { Balancer } from "./balancer.js";
import { Inventory } from "./inventory/inventory.js";
import { planPass } from "./plan/plan-pass.js";
import { Progress } from "./progress.js";
import { confirmRoots, type Planned, sendPulls, sendTrash } from "./steps/commit.js";
import { buildLayout, type Sighting, sightVolumes } from "./steps/devices.js";
import { fenceKeepstores, freezeKeepstores } from "./steps/fence.js";
import { gather } from "./steps/gather.js";
import { cutoffFor, doubts, guard } from "./steps/guard.js";
import { reportMounts, sampleLost, summarizePlan, warningsOf, writeLostReport } from "./steps/report.js";
import { type Rescue, rescue } from "./steps/rescue.js";
import { judgeStrangeVolumes } from "./steps/strange-volumes.js";
import { type Survey, surveyCluster } from "./steps/survey.js";

const MAX_REASON_CHARS = 1000;

/** Runs one pass. A failure becomes its report's outcome, never an exception. */
export async function runPass(balancer: Balancer, request: PassRequest, signal: AbortSignal): Promise<PassReport> {
  const pass = new Pass(balancer, request, signal);
  balancer.progress = () => pass.progress.snapshot();
  try {
    await pass.run();
    return pass.report(undefined);
  } catch (error) {
    return pass.report(messageOf(signal.aborted ? signal.reason : error));
  } finally {
    pass.close();
    balancer.progress = undefined;
  }
}

class Pass {
  readonly progress: Progress;
  /** Read before anything else: whatever is written or released after it can't look old to this pass. */
  readonly #startedAt: number;
  readonly #dryRun: boolean;
  readonly #holds: Doubt[] = [];
  readonly #accepted: Doubt[] = [];
  readonly #warnings: string[] = [];
  readonly #sent = { trash: 0, pull: 0, untrashed: 0, confirmed: 0 };
  #cutoffMs: number;
  #mark: Mark | undefined;
  #trusted = false;
  #paused = false;
  #volumes: Sighting[][] = [];
  #inventory: Inventory | undefined;
  #planned: Planned | undefined;
  #acceptedVolumes: Map<string, boolean> | undefined;

  constructor(
    private readonly balancer: Balancer,
    private readonly request: PassRequest,
    private readonly signal: AbortSignal,
  ) {
    this.#startedAt = balancer.clock.now();
    this.#cutoffMs = trashCutoff(this.#startedAt, balancer.config.Collections.BlobSigningTTL);
    this.#dryRun = request.dry_run === true;
    this.progress = new Progress(balancer.clock, this.#dryRun);
  }

  async run(): Promise<void> {
    const survey = await this.progress.phase("survey", () => this.#begin());
    let planned = await this.#gatherAndPlan(survey);
    const { blocks: inTrash, unfinished } = await rescue(
      planned.plan.missing,
      survey.keepstores,
      this.#dryRun,
      this.signal,
    );
    await this.#mindUnfinished(unfinished);
    if (inTrash > 0 && this.#dryRun) {
      this.#warnings.push(`A real pass would bring ${formatCount(inTrash, "missing block")} back from the trash.`);
    } else if (inTrash > 0) {
      this.#sent.untrashed = inTrash;
      planned = await this.#gatherAndPlan(survey);
    }
    if (this.balancer.catalog.keepsMarks) this.#weighStrangeVolumes(planned);
    this.#weigh(guard(this.balancer, planned.plan));
    if (this.#dryRun) return;
    await this.progress.phase("commit", () => this.#commit(planned));
    const path = this.balancer.config.Collections.BlobMissingReport;
    if (path) {
      await writeLostReport(path, planned).catch((error) =>
        this.#warnings.push(`BlobMissingReport was not written: ${messageOf(error)}`),
      );
    }
  }

  async #begin(): Promise<Survey> {
    const { balancer } = this;
    this.progress.last = await balancer.catalog.lastReport();
    const survey = await surveyCluster(balancer);
    // Only now, because a clock that was set right during the survey shows no skew, and still gave a wrong cutoff.
    balancer.clockJumpMs = balancer.clockWatch.takeJump() || balancer.clockJumpMs;
    this.#cutoffMs = cutoffFor(this.#startedAt, survey, balancer.config);
    this.#paused = survey.catalog.controls.paused;
    this.#weigh(doubts(balancer, survey));
    this.#trusted = this.#holds.length === 0;
    if (this.#dryRun) return survey;
    // Also for a doubt that was accepted: the sweepers then wait until this pass has searched their trash.
    const doubt = this.#holds[0] ?? this.#accepted[0];
    const [missed] = doubt ? await freezeKeepstores(survey.keepstores, doubt.message) : [];
    if (missed && this.#trusted) {
      const what = `keepstore ${missed.link.url} could not be told to spare its trash (${missed.error})`;
      throw new KeepsweepError("unavailable", `${what}: accept again once it answers`);
    }
    const accepted = this.#accepted.map(({ kind }) => kind);
    if (this.#trusted) this.#mark = await fenceKeepstores(balancer, survey, accepted);
    return survey;
  }

  /** Lists would end a keepstore's hold, so it is renewed. One that was sweeping goes on, or a full disk would stay full. */
  async #mindUnfinished(unfinished: Rescue["unfinished"]): Promise<void> {
    for (const [keepstore, why] of unfinished) {
      const problem = `its trash was not searched for every missing block (${why.slice(0, MAX_REASON_CHARS)})`;
      this.#warnings.push(`Keepstore ${keepstore.link.url}: ${problem}.`);
      if (this.#mark && (this.#accepted.length > 0 || keepstore.state?.stopped)) {
        await freezeKeepstores([keepstore], `${problem}: run \`keepsweep gc\` again`);
      }
    }
  }

  #weigh(holds: Doubt[]): void {
    for (const hold of holds) {
      const approved = hold.kind !== "no_collections" && this.request.accept?.includes(hold.kind);
      (approved ? this.#accepted : this.#holds).push(hold);
    }
  }

  #weighStrangeVolumes(planned: Planned): void {
    const approved = this.request.accept?.includes("adopted_volume") === true;
    const { accepted, holds } = judgeStrangeVolumes(
      planned,
      this.balancer.config,
      this.#history().lastMounts,
      approved,
    );
    this.#acceptedVolumes = accepted;
    this.#weigh(holds);
    this.#trusted &&= this.#holds.length === 0;
  }

  async #gatherAndPlan(survey: Survey): Promise<Planned> {
    const { config, catalog, spillFolder } = this.balancer;
    const { progress, signal } = this;
    const [prefix, cutoffMs] = [this.request.prefix ?? "", this.#cutoffMs];
    this.close();
    this.#planned = undefined;
    const inventory = new Inventory({ memoryBytes: config.Keepsweep.BalanceMemory, spillFolder, prefix });
    this.#inventory = inventory;
    this.#volumes = sightVolumes(survey, config);
    const listed = await progress.phase("gather", () => {
      progress.records = () => inventory.records;
      return gather(inventory, (until) => catalog.roots(cutoffMs, this.#mark, until), this.#volumes, prefix, signal);
    });
    const layout = buildLayout({ survey, volumes: this.#volumes, listed, ...this.#history() }, config);
    const limits = {
      cutoffMs,
      sameWriteMs: safetyMarginMs(config.Collections.BlobSigningTTL) / 2,
      trashLimit: config.Collections.BalanceTrashLimit,
      pullLimit: config.Collections.BalancePullLimit,
    };
    const plan = await progress.phase("plan", () => {
      progress.expectedRecords = inventory.records;
      return planPass(inventory, layout, limits, (records) => {
        signal.throwIfAborted();
        progress.records = () => records;
      });
    });
    this.#planned = { survey, inventory, layout, plan };
    return this.#planned;
  }

  async #commit(planned: Planned): Promise<void> {
    const { balancer, progress, signal } = this;
    const mark = this.#mark;
    const warn = (message: string) => {
      this.#warnings.push(message);
      // A refused list may mean that a newer pass knows better, so this one calls no volume safe to remove.
      this.#trusted = false;
    };
    const sending = { mark, signal, warn };
    this.#sent.pull = await progress.time("send_pull_lists", () => sendPulls(planned, sending));
    if (mark && this.#holds.length === 0 && !this.#paused) {
      this.#sent.trash = await progress.time("send_trash_lists", () =>
        sendTrash(balancer, planned, { ...sending, mark }),
      );
    }
    // A pass over one prefix has seen only some of each collection's blocks.
    if (this.request.prefix) return;
    try {
      this.#sent.confirmed = await progress.time("confirm", () => confirmRoots(balancer, planned, signal));
    } catch (error) {
      sending.warn(`Confirmed replication was not recorded: ${messageOf(error)}`);
    }
  }

  #history() {
    return { lastMounts: this.progress.last?.mounts ?? [], nowMs: this.#startedAt };
  }

  #mounts(): PassReport["mounts"] {
    const [planned, history] = [this.#planned, this.#history()];
    if (!planned) return history.lastMounts;
    return reportMounts(planned, history, this.#trusted && !this.request.prefix).map((mount) => {
      const accepted = this.#acceptedVolumes?.get(mount.uuid);
      return accepted === undefined ? mount : { ...mount, accepted };
    });
  }

  report(error: string | undefined): PassReport {
    const planned = this.#planned;
    const now = this.balancer.clock.now();
    const held = this.#holds.length > 0;
    return {
      format: 1,
      started_at: formatTime(this.#startedAt),
      finished_at: formatTime(now),
      dry_run: this.#dryRun,
      outcome: error !== undefined ? "failed" : held ? "held" : this.#paused ? "paused" : "done",
      error: error ?? null,
      holds: this.#holds,
      accepted: this.#accepted,
      warnings: [...(planned ? warningsOf(planned, this.#volumes) : []), ...this.#warnings],
      cutoff: formatTime(Math.max(0, this.#cutoffMs)),
      statistics: planned?.plan.statistics ?? null,
      plan: planned ? summarizePlan(planned) : null,
      sent: this.#sent,
      lost: planned ? sampleLost(planned) : [],
      mounts: this.#mounts(),
      seconds: { ...this.progress.seconds, total: Math.max(0, now - this.#startedAt) / 1000 },
    };
  }

  close(): void {
    this.#inventory?.close();
  }
}
