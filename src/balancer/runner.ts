import pLimit from "p-limit";
import { KeepsweepError, messageOf } from "../base/error.js";
import { formatDuration, parseTime } from "../base/time.js";
import type { PassReport, PassRequest } from "../format/wire/pass.js";
import { nextRun, runPeriodically, type Stoppable } from "../service/periodic.js";
import type { Balancer } from "./balancer.js";
import { runPass } from "./pass.js";

const MAX_WAITING_PASSES = 8;
const TURN_WAIT_MS = 30_000;
const TURN_POLL_MS = 250;
const RETRY_FAILED_MS = 10 * 60_000;

/** Runs a balancer's passes one at a time, in turn with other balancers, and records them. */
export class PassRunner {
  /** Told of each pass that this balancer has run. */
  onReport: (report: PassReport) => void = () => {};
  readonly #oneAtATime = pLimit(1);
  readonly #stopping = new AbortController();

  constructor(private readonly balancer: Balancer) {}

  /** A pass that starts after this call. */
  async runNow(request: PassRequest): Promise<PassReport> {
    const { catalog, clock } = this.balancer;
    if (this.#oneAtATime.pendingCount >= MAX_WAITING_PASSES) {
      throw new KeepsweepError("unavailable", "too many passes are waiting: try again later");
    }
    return this.#oneAtATime(async () => {
      const { signal } = this.#stopping;
      if (request.dry_run) return this.#run(request, signal);
      for (let waitedMs = 0; waitedMs <= TURN_WAIT_MS && !signal.aborted; waitedMs += TURN_POLL_MS) {
        const report = await catalog.duringTurn((lost) => this.#run(request, lost));
        if (report) return report;
        await clock.sleep(TURN_POLL_MS, signal);
      }
      throw new KeepsweepError("unavailable", "another balancer is in a pass: try again when it has ended");
    });
  }

  /** The schedule follows the last recorded pass, so it survives restarts and a standby runs only what is overdue. */
  schedule(request: PassRequest = {}): Stoppable {
    const { catalog, config, clock } = this.balancer;
    const intervalMs = config.Collections.BalancePeriod;
    let lastUnrecorded: number | undefined;
    const lastStart = async () => {
      if (!isRecorded(request)) return lastUnrecorded;
      const last = await catalog.lastReport();
      return (
        last && parseTime(last.started_at) - (last.outcome === "failed" ? Math.max(0, intervalMs - RETRY_FAILED_MS) : 0)
      );
    };
    const runIfDue = async (lost: AbortSignal) => {
      const [last, now] = [await lastStart(), clock.now()];
      if (nextRun(last, intervalMs, now) > now) return;
      lastUnrecorded = now;
      await this.#run(request, lost);
    };
    const run = (signal: AbortSignal) =>
      this.#oneAtATime(() => (request.dry_run ? runIfDue(signal) : catalog.duringTurn(runIfDue)));
    return runPeriodically({ name: "pass", intervalMs, lastStart, run }, this.balancer);
  }

  /** Cuts the running pass short. That is safe at any point. */
  async stop(): Promise<void> {
    this.#stopping.abort(new KeepsweepError("unavailable", "the balancer is stopping"));
    await this.#oneAtATime(() => {});
  }

  async #run(request: PassRequest, lost: AbortSignal): Promise<PassReport> {
    const { catalog, clock, config, log } = this.balancer;
    const timeoutMs = config.Collections.BalanceTimeout;
    const cutShort = new AbortController();
    const ended = new AbortController();
    for (const source of [lost, this.#stopping.signal]) {
      if (source.aborted) cutShort.abort(source.reason);
      source.addEventListener("abort", () => cutShort.abort(source.reason), { signal: ended.signal });
    }
    void clock.sleep(timeoutMs, ended.signal).then(() => {
      if (!ended.signal.aborted) {
        cutShort.abort(
          new KeepsweepError("failed", `it took longer than BalanceTimeout, ${formatDuration(timeoutMs)}`),
        );
      }
    });
    const report = await runPass(this.balancer, request, cutShort.signal).finally(() => ended.abort());

    const { outcome, dry_run, error, holds, warnings, sent, seconds } = report;
    const level = outcome === "failed" ? "error" : holds.length + warnings.length > 0 ? "warn" : "info";
    log[level](
      {
        outcome,
        dry_run,
        error,
        holds,
        warnings,
        ...sent,
        lost: report.statistics?.lost.blocks,
        seconds: seconds.total,
      },
      "pass finished",
    );
    if (isRecorded(request) && !this.#stopping.signal.aborted) {
      await this.balancer.troubles
        .minding("recording a pass's report", catalog.saveReport(report))
        .catch((failure) => log.error({ error: messageOf(failure) }, "the pass's report was not recorded"));
    }
    this.onReport(report);
    return report;
  }
}

const isRecorded = ({ dry_run, prefix }: PassRequest) => !dry_run && !prefix;
