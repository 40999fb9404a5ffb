import { Counter, type Registry, Summary } from "prom-client";
import { parseTime } from "../base/time.js";
import { BLOCK_STATES, DOUBT_KINDS, type PassReport, type PassStatistics } from "../format/wire/pass.js";
import { observed, type Sample } from "../service/metrics.js";
import type { Balancer } from "./balancer.js";

const UNITS = ["blocks", "bytes", "replicas"] as const;
const OUTCOMES = ["done", "held", "paused", "failed"] as const;
/** keep-balance's summaries, and the step of ours that each times. */
const STEPS = {
  sweep: "total",
  get_state: "gather",
  changeset_compute: "plan",
  send_pull_lists: "send_pull_lists",
  send_trash_lists: "send_trash_lists",
  update_collections: "confirm",
};

/** Returns the function to tell of each pass. The gauges show the cluster's last pass, whichever balancer ran it. */
export function observeBalancer(
  balancer: Balancer,
  registry: Registry,
  dryRuns: boolean,
): (report: PassReport) => void {
  const { gauge } = observed(registry);
  let last: PassReport | undefined;
  let measured: PassReport | undefined;
  const note = (report: PassReport | undefined) => {
    last = report ?? last;
    if (report?.statistics) measured = report;
  };
  let asking: Promise<void> | undefined;
  const refresh = () => {
    asking ??= (dryRuns ? Promise.resolve(undefined) : balancer.catalog.lastReport())
      .then(note, () => {})
      .finally(() => {
        asking = undefined;
      });
    return asking;
  };
  const ofPass = (name: string, help: string, read: (report: PassReport) => number | Sample[], labels?: string[]) =>
    gauge(name, help, () => refresh().then(() => (last ? read(last) : [])), labels);
  const ofPlan = (
    name: string,
    help: string,
    read: (statistics: PassStatistics, report: PassReport) => number | Sample[],
    labels?: string[],
  ) => ofPass(name, help, () => (measured?.statistics ? read(measured.statistics, measured) : []), labels);

  for (const unit of UNITS) {
    for (const state of BLOCK_STATES) {
      const name = `${state === "unknown" ? "keepsweep" : "arvados_keep"}_${state}_${unit}`;
      ofPlan(name, `The ${unit} that the last pass counted as ${state}.`, (statistics) => statistics[state][unit]);
    }
    const usage = (statistics: PassStatistics) =>
      Object.entries(statistics.usage).flatMap(([storage_class, tallies]) =>
        Object.entries(tallies).map(([status, tally]): Sample => [{ storage_class, status }, tally[unit]]),
      );
    ofPlan(`arvados_keep_usage_${unit}`, `The ${unit} in each storage class.`, usage, ["storage_class", "status"]);
  }
  for (const name of ["collection_bytes", "referenced_bytes", "referenced_blocks", "reference_count"] as const) {
    ofPlan(`arvados_keep_${name}`, `The last pass's ${name.replace("_", " ")}.`, (statistics) => statistics[name]);
  }
  ofPlan(
    "arvados_keep_dedup_byte_ratio",
    "Bytes in collections for each byte of distinct blocks.",
    (all) => all.collection_bytes / all.referenced_bytes || 0,
  );
  ofPlan(
    "arvados_keep_dedup_block_ratio",
    "References for each distinct block.",
    (all) => all.reference_count / all.referenced_blocks || 0,
  );
  const byReplicas = ({ by_replicas }: PassStatistics) =>
    by_replicas.map((blocks, replicas): Sample => [{ replicas }, blocks]);
  ofPlan("arvados_keep_replicated_block_count", "Blocks by their number of replicas.", byReplicas, ["replicas"]);
  for (const kind of ["pull", "trash"] as const) {
    ofPlan(
      `arvados_keep_${kind}_entries_sent_count`,
      `Entries of the last pass's ${kind} lists.`,
      (_, { sent }) => sent[kind],
    );
    ofPlan(
      `arvados_keep_${kind}_entries_deferred_count`,
      "Entries left for a later pass.",
      (_, { plan }) => plan?.[kind].deferred ?? 0,
    );
  }

  const flags = <T extends string>(label: string, all: readonly T[], isSet: (value: T) => boolean) =>
    all.map((value): Sample => [{ [label]: value }, Number(isSet(value))]);
  ofPass(
    "keepsweep_balancer_last_pass_timestamp_seconds",
    "When the last pass began.",
    ({ started_at }) => parseTime(started_at) / 1000,
  );
  ofPass(
    "keepsweep_balancer_last_pass_outcome",
    "1 for how the last pass ended.",
    ({ outcome }) => flags("outcome", OUTCOMES, (one) => one === outcome),
    ["outcome"],
  );
  const held = ({ holds }: PassReport) =>
    flags("kind", DOUBT_KINDS, (kind) => holds.some((hold) => hold.kind === kind));
  ofPass("keepsweep_balancer_held", "1 for each kind of hold on the last pass.", held, ["kind"]);
  gauge("keepsweep_balancer_period_seconds", "BalancePeriod.", () => balancer.config.Collections.BalancePeriod / 1000);
  const phases = () =>
    flags("phase", ["survey", "gather", "plan", "commit"], (phase) => balancer.progress?.().phase === phase);
  gauge("keepsweep_balancer_phase", "1 for the phase that the running pass is in.", phases, ["phase"]);
  gauge(
    "keepsweep_balancer_progress_ratio",
    "The estimated share of the running pass that is done.",
    () => balancer.progress?.().fraction ?? 0,
  );
  gauge(
    "keepsweep_balancer_remaining_seconds",
    "The estimated time that the running pass still needs.",
    () => balancer.progress?.().seconds_left ?? 0,
  );

  const registers = [registry];
  const passes = new Counter({
    name: "keepsweep_balancer_passes_total",
    help: "Passes that this balancer has run.",
    labelNames: ["outcome"],
    registers,
  });
  for (const outcome of OUTCOMES) passes.inc({ outcome }, 0);
  const summaries = Object.entries(STEPS).map(
    ([name, step]) =>
      [
        new Summary({ name: `arvados_keepbalance_${name}_seconds`, help: `Time spent on ${name}.`, registers }),
        step,
      ] as const,
  );
  return (report) => {
    if (report.dry_run && !dryRuns) return;
    note(report);
    passes.inc({ outcome: report.outcome });
    for (const [summary, step] of summaries) {
      const seconds = report.seconds[step];
      if (seconds !== undefined) summary.observe(seconds);
    }
  };
}
