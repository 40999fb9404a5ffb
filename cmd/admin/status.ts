import type { Command } from "commander";
import { formatBytes, formatCount } from "../../src/base/bytes.js";
import { type ClusterStatus, describeFullness } from "../../src/format/api/status.js";
import type { ListReport, MountState } from "../../src/format/wire/keepstore.js";
import { askCatalog, type ClientFlags, defineClient, route } from "../cli/connect.js";
import { report, shortTime, table } from "../cli/output.js";
import { describeProgress, drainLines, statisticsTable } from "../cli/pass.js";

export function register(program: Command): void {
  defineClient(program, "status", "Show the cluster at a glance, and what needs a person.", "keepsweep status --check")
    .option("--check", "exit with 1 if there is a problem, for cron and monitors")
    .action(async (flags: ClientFlags & { readonly check?: boolean }) => {
      const status = await askCatalog<ClusterStatus>(flags, "GET", route("status"));
      report(flags, status, describe);
      if (flags.check && status.problems.length > 0) process.exitCode = 1;
    });
}

function* describe(status: ClusterStatus): Generator<string> {
  const { problems, warnings = [], last_pass: last, running_pass: running } = status;
  yield `Cluster ${status.cluster_id} ${problems.length === 0 ? "is healthy." : `has ${formatCount(problems.length, "problem")}:`}`;
  for (const problem of problems) yield `  ! ${problem}`;
  for (const warning of warnings) yield `  Warning: ${warning}`;
  yield "";
  yield* volumeTable(status);
  if (status.reclaimable_bytes)
    yield `\`keepsweep reclaim\` would free about ${formatBytes(status.reclaimable_bytes)}.`;
  yield* drainLines(last?.mounts ?? []);
  if (last?.mounts.some(({ drain }) => drain?.safe_to_remove)) {
    yield `The other replicas were read at ${shortTime(last.started_at)}: run \`keepsweep gc\` just before you remove it.`;
  }
  for (const { url, state } of status.keepstores) {
    yield* describeList(`Last trash list of ${url}`, state?.trash_list);
    yield* describeList(`Last pull list of ${url}`, state?.pull_list);
  }
  yield "";
  const next = running ? `Running now, ${describeProgress(running)}.` : `Next: ${shortTime(status.next_pass_at)}.`;
  yield `${last ? `Last pass: ${shortTime(last.started_at)}, ${last.outcome}.` : "No pass has run yet."} ${next}`;
  if (last?.statistics) yield* statisticsTable(last.statistics);
}

function volumeTable({ keepstores, last_pass, volumes }: ClusterStatus): string[] {
  const rows = keepstores.flatMap(({ url, state, error }) => {
    if (!state) return [["-", url, error ? "unreachable" : "Arvados", "-", "-", "-", "-"]];
    return state.mounts.map((mount) => {
      const stored = last_pass?.mounts.find(({ uuid, online }) => uuid === mount.uuid && online)?.bytes;
      const sizes = [stored, mount.trash.reduce((sum, { bytes }) => sum + bytes, 0), mount.free_bytes];
      return [
        mount.uuid,
        url,
        conditionOf(mount),
        ...sizes.map((bytes) => (typeof bytes === "number" ? formatBytes(bytes) : "-")),
        describeFullness(volumes?.find(({ uuid }) => uuid === mount.uuid)),
      ];
    });
  });
  return table([["VOLUME", "KEEPSTORE", "STATE", "AT LAST PASS", "IN TRASH", "FREE", "FULL"], ...rows]);
}

function conditionOf({ offline, draining, allow_write, full, set_aside_blocks }: MountState): string {
  const condition = offline ? "offline" : draining ? "draining" : !allow_write ? "read-only" : full ? "full" : "ok";
  return set_aside_blocks > 0 ? `${condition}, ${set_aside_blocks} corrupt set aside` : condition;
}

function* describeList(name: string, list: ListReport | null | undefined): Generator<string> {
  if (!list?.entries) return;
  const counts = Object.entries({ ...list.outcomes, pending: list.pending }).filter(([, count]) => count > 0);
  yield `${name}: ${counts.map(([outcome, count]) => `${count} ${outcome.replaceAll("_", " ")}`).join(", ")}.`;
}
