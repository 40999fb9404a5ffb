import { mkdir } from "node:fs/promises";
import { dirname } from "node:path";
import { formatCount } from "../../base/bytes.js";
import { messageOf } from "../../base/error.js";
import { itemAt } from "../../base/lists.js";
import { inBatches } from "../../base/pacing.js";
import { formatTime } from "../../base/time.js";
import { postdatedWarning } from "../../format/block/postdated.js";
import { trashCutoff } from "../../format/block/signature.js";
import type { MountReport, PassReport, PlanSummary } from "../../format/wire/pass.js";
import { replaceFile } from "../../service/storage/disk.js";
import type { PlannedReplica } from "../plan/packed-replicas.js";
import type { MissingBlock } from "../plan/plan.js";
import { downSince } from "./devices.js";
import type { Drains } from "./drains.js";
import type { Planned } from "./gather.js";
import type { Verdict } from "./guard.js";
import type { Survey } from "./survey.js";
import type { Task } from "./task.js";

const SAMPLE_ENTRIES = 20;
const HASHES_PER_SAMPLE = 10;

/** What the steps of a pass returned, as far as it got. */
export interface Findings {
  survey?: Survey;
  verdict?: Verdict;
  planned?: Planned;
  acceptedVolumes?: ReadonlyMap<string, boolean>;
  drains?: Drains;
}

export function reportOf(task: Task, found: Findings, error: string | undefined): PassReport {
  const { balancer, startedAtMs, progress } = task;
  const { survey, planned, verdict: { waiting = [], accepted = [] } = {} } = found;
  const now = balancer.clock.now();
  const stopped = waiting.length > 0 ? "held" : survey?.catalog.controls.paused ? "paused" : undefined;
  const cutoffMs = survey?.cutoffMs ?? trashCutoff(startedAtMs, balancer.config.Collections.BlobSigningTTL);
  return {
    format: 1,
    started_at: formatTime(startedAtMs),
    finished_at: formatTime(now),
    dry_run: task.dryRun,
    outcome: error !== undefined ? "failed" : (stopped ?? "done"),
    error: error ?? null,
    holds: waiting,
    accepted,
    warnings: [...(planned ? warningsOf(planned) : []), ...task.warnings],
    cutoff: formatTime(Math.max(0, cutoffMs)),
    statistics: planned?.plan.statistics ?? null,
    postdated: planned?.plan.postdated.blocks ? planned.plan.postdated : undefined,
    plan: planned ? summarizePlan(planned) : null,
    sent: task.sent,
    lost: planned ? sampleLost(planned) : [],
    mounts: planned ? reportMounts(task, planned, found) : (progress.last?.mounts ?? []).map(withoutVerdict),
    seconds: { ...progress.seconds, total: Math.max(0, now - startedAtMs) / 1000 },
  };
}

/** A pass that saw nothing carries the volumes' history on, but can't vouch for any of them. */
const withoutVerdict = (mount: MountReport): MountReport => ({
  ...mount,
  drain: mount.drain && { ...mount.drain, safe_to_remove: false },
});

function summarizePlan({ plan, layout }: Planned): PlanSummary {
  const sum = (values: number[]) => values.reduce((total, value) => total + value, 0);
  const [surplus, pulls] = [plan.lists.flatMap((list) => list.surplus), plan.lists.flatMap((list) => list.pulls)];
  const trashed = sum(plan.lists.map(({ garbage }) => garbage.length)) + surplus.length;
  const sample: PlanSummary["sample"][number][] = [];
  const show = (replicas: Iterable<PlannedReplica>, reason: string) => {
    for (const { id, size, device } of replicas) {
      if (sample.length === SAMPLE_ENTRIES) return;
      sample.push({ locator: `${id}+${size}`, mount: itemAt(layout.devices, device).uuid, reason });
    }
  };
  for (const { garbage } of plan.lists) show(garbage, "garbage");
  show(surplus, "surplus");
  return {
    trash: {
      replicas: trashed,
      bytes: sum(plan.lists.map(({ garbage }) => garbage.bytes)) + sum(surplus.map(({ size }) => size)),
      deferred: plan.trashWanted.replicas - trashed,
    },
    pull: {
      replicas: pulls.length,
      bytes: sum(pulls.map(({ size }) => size)),
      deferred: plan.pullWanted.replicas - pulls.length,
    },
    surplus: surplus.length,
    sample,
  };
}

function reportMounts({ startedAtMs }: Task, { plan, layout, survey }: Planned, found: Findings): MountReport[] {
  const facts = { lastMounts: survey.lastMounts, nowMs: startedAtMs };
  return layout.devices.map((device, at) => {
    const { replicas, bytes, dependants } = itemAt(plan.devices, at);
    const online = device.presence === "online";
    const [check, accepted] = [found.drains?.get(device.uuid), found.acceptedVolumes?.get(device.uuid)];
    return {
      uuid: device.uuid,
      keepstores: device.mounts.map(({ server }) => itemAt(layout.servers, server).url),
      replication: device.replication,
      storage_classes: device.classes,
      online,
      down_since: online ? null : formatTime(downSince(facts, device.uuid)),
      replicas,
      bytes,
      drain: device.draining ? { remaining: dependants, safe_to_remove: check?.read_through === true } : null,
      drain_check: check,
      accepted,
    };
  });
}

function* warningsOf({ survey, inventory, volumes, plan }: Planned): Generator<string> {
  const expected = survey.catalog.signing_fingerprint;
  for (const { link, error, state } of survey.keepstores) {
    if (error) yield `Keepstore ${link.url} took no part, so its replicas count as unknown: ${error}`;
    for (const { uuid } of state?.mounts.filter((mount) => mount.allow_write) ?? []) {
      if (survey.catalog.controls.draining.includes(uuid)) {
        yield `Keepstore ${link.url} has not heard that volume ${uuid} is draining: run \`keepsweep volume drain ${uuid}\` again.`;
      }
    }
    if (state && expected && state.signing_fingerprint !== expected) {
      yield `Keepstore ${link.url} has another BlobSigningKey or BlobSigningTTL than the catalog: give every daemon the same config.`;
    }
    const failed = (state?.trash_list?.outcomes.failed ?? 0) + (state?.pull_list?.outcomes.failed ?? 0);
    if (failed > 0) {
      yield `Keepstore ${link.url} failed at ${formatCount(failed, "request")} of its last lists: see \`keepsweep status\`.`;
    }
  }
  for (const { keepstore, mount, problem } of volumes.flat()) {
    if (problem && !keepstore.error) yield `Volume ${mount.uuid} on ${keepstore.link.url} was left out: ${problem}`;
  }
  const { blocks, latest_ms } = plan.postdated;
  if (blocks > 0)
    yield postdatedWarning(`${formatCount(blocks, "unreferenced block")} ${blocks === 1 ? "is" : "are"}`, latest_ms);
  if (inventory.spill.failure) {
    yield `The pass went over BalanceMemory, because it can't write to DataDir: ${messageOf(inventory.spill.failure)}`;
  }
}

/** While a volume can't be seen, a block without a replica is unknown rather than lost. */
const lostBlocks = ({ plan }: Planned) => (plan.statistics.lost.blocks > 0 ? plan.missing : []);

const neededBy = ({ inventory }: Planned, { roots }: MissingBlock) =>
  [...new Set(roots.map((root) => inventory.roots.names(root).portableDataHash))].sort();

function sampleLost(planned: Planned): PassReport["lost"] {
  const describe = (block: MissingBlock) => ({
    block: block.id.name,
    needed_by: neededBy(planned, block).slice(0, HASHES_PER_SAMPLE),
  });
  return lostBlocks(planned).slice(0, SAMPLE_ENTRIES).map(describe);
}

/** `BlobMissingReport`: a line for each lost block, with its hash and the portable data hashes that need it. */
export async function writeLostReport(path: string, planned: Planned): Promise<void> {
  async function* lines(): AsyncGenerator<string> {
    for await (const batch of inBatches(lostBlocks(planned), 1000)) {
      yield batch.map((block) => `${[block.id.name, ...neededBy(planned, block)].join(" ")}\n`).join("");
    }
  }
  await mkdir(dirname(path), { recursive: true });
  await replaceFile(path, lines(), 0o644);
}
