import { InvalidArgumentError } from "commander";
import { formatBytes, formatCount } from "../../src/base/bytes.js";
import { formatDuration } from "../../src/base/time.js";
import {
  BLOCK_STATES,
  DOUBT_KINDS,
  type DoubtKind,
  type MountReport,
  type PassProgress,
  type PassReport,
  type PassStatistics,
} from "../../src/format/wire/pass.js";
import { report, shortTime, table } from "./output.js";

export interface PassFlags {
  readonly dryRun?: boolean;
  readonly accept?: true | DoubtKind[];
  readonly json?: boolean;
}

function parseKinds(text: string): DoubtKind[] {
  const kinds = text.split(",") as DoubtKind[];
  if (kinds.every((kind) => DOUBT_KINDS.includes(kind))) return kinds;
  throw new InvalidArgumentError(`Use some of ${DOUBT_KINDS.join(",")}.`);
}

export const ACCEPT_OPTION = [
  "--accept [kinds]",
  "approve what holds the pass back: everything, or these kinds of hold",
  parseKinds,
] as const;

export const acceptedBy = ({ accept }: PassFlags) => (accept === true ? DOUBT_KINDS : (accept ?? []));

const MEANINGS: Partial<Record<(typeof BLOCK_STATES)[number], string>> = {
  total: "stored",
  balanced: "wanted, with the right replicas",
  overreplicated: "replicas beyond the wanted",
  underreplicated: "replicas missing",
  unachievable: "more wanted than the volumes allow",
  transient: "unreferenced, too new to trash",
  garbage: "unreferenced, past the TTL",
  lost: "wanted, and found nowhere",
  unknown: "wanted, perhaps on a volume that is away",
};

export function statisticsTable(statistics: PassStatistics): string[] {
  const shown = BLOCK_STATES.filter((state) => MEANINGS[state] && (statistics[state].blocks > 0 || state === "total"));
  const rows = shown.map((state) => {
    const { blocks, replicas, bytes } = statistics[state];
    return [
      `  ${state}`,
      blocks.toLocaleString("en-US"),
      replicas.toLocaleString("en-US"),
      formatBytes(bytes),
      MEANINGS[state] ?? "",
    ];
  });
  return table([["", "BLOCKS", "REPLICAS", "SIZE", ""], ...rows]);
}

export function* drainLines(mounts: readonly MountReport[]): Generator<string> {
  for (const { uuid, drain, online } of mounts) {
    if (drain?.safe_to_remove) yield `Volume ${uuid} is drained, and safe to remove.`;
    else if (drain?.remaining === 0 && online) {
      yield `Volume ${uuid} is draining, and not yet safe to remove: mend any problem, and run \`keepsweep gc\`.`;
    } else if (drain) {
      yield `Volume ${uuid} is draining: ${online ? `it is still needed for ${formatCount(drain.remaining, "block")}` : "it is offline"}.`;
    }
  }
}

export function describeProgress({ phase, fraction, seconds_left, records }: PassProgress): string {
  const known = [
    records > 0 && formatCount(records, "record"),
    fraction !== null && `${Math.floor(100 * fraction)}%`,
    seconds_left !== null && `about ${formatDuration(seconds_left * 1000, 2)} left`,
  ].filter(Boolean);
  return known.length > 0 ? `${phase}: ${known.join(", ")}` : phase;
}

function* describePass(pass: PassReport): Generator<string> {
  const { dry_run, outcome, statistics, plan, sent } = pass;
  const took = formatDuration((pass.seconds.total ?? 0) * 1000, 2);
  yield `${dry_run ? "Dry run" : "Pass"} ${outcome} in ${took}. What was written or released after ${shortTime(pass.cutoff)} stays.`;
  if (statistics) yield* statisticsTable(statistics);
  if (plan) {
    const list = (name: string, { replicas, bytes, deferred }: typeof plan.trash) =>
      `${name} ${formatCount(replicas, "replica")} (${formatBytes(bytes)}${deferred > 0 ? `; ${deferred} more in a later pass` : ""})`;
    yield `Plan: ${list("trash", plan.trash)}, ${list("pull", plan.pull)}.`;
    for (const { locator, mount, reason } of plan.sample) yield `  trash ${locator} on ${mount}: ${reason}`;
    if (plan.trash.replicas > plan.sample.length) yield `  and ${plan.trash.replicas - plan.sample.length} more`;
  }
  yield dry_run
    ? "Nothing was changed."
    : `Sent: ${sent.trash} to trash, ${sent.pull} to pull. Untrashed: ${sent.untrashed}.`;
  for (const { block, needed_by } of pass.lost) yield `Lost: ${block}, needed by ${needed_by.join(", ")}`;
  yield* drainLines(pass.mounts);
  for (const warning of pass.warnings) yield `Warning: ${warning}`;
  for (const { message } of pass.accepted) yield `Accepted: ${message.split(/, so /)[0]}.`;
  for (const { message } of pass.holds) yield `Held: ${message}`;
  if (outcome === "paused") yield "Nothing is trashed until `keepsweep resume`.";
  if (pass.error) yield `Failed: ${pass.error}`;
}

/** A real pass that was held has not done its job, so it counts as failed. */
export function reportPass(flags: PassFlags, pass: PassReport): void {
  report(flags, pass, describePass);
  if (pass.outcome === "failed" || (pass.outcome === "held" && !pass.dry_run)) process.exitCode = 1;
}
