import pLimit from "p-limit";
import { formatCount } from "../../base/bytes.js";
import { messageOf } from "../../base/error.js";
import { groupBy } from "../../base/grouping.js";
import { itemAt } from "../../base/lists.js";
import { inBatches } from "../../base/pacing.js";
import type { Confirmation, Mark } from "../../format/wire/pass.js";
import { packReplicas } from "../../format/wire/replica-records.js";
import type { TrashBatch } from "../../format/wire/work-lists.js";
import type { Balancer } from "../balancer.js";
import { sameNames } from "../inventory/root-list.js";
import type { ServerLists } from "../plan/plan.js";
import { type Drains, judgeDrains } from "./drains.js";
import type { Planned } from "./gather.js";
import { writeLostReport } from "./report.js";
import type { SurveyedKeepstore } from "./survey.js";
import type { Task } from "./task.js";
import { verifyKeepers } from "./verify.js";

const LISTS_AT_ONCE = 8;
const CONFIRMATIONS_PER_REQUEST = 2000;

interface Mandate {
  /** Undefined in a pass that has fenced nobody. */
  readonly mark: Mark | undefined;
  readonly trusted: boolean;
  readonly mayTrash: boolean;
}

/** Carries a plan out, and returns the draining volumes that nothing depends on any more. */
export async function commit(task: Task, planned: Planned, { mark, trusted, mayTrash }: Mandate): Promise<Drains> {
  const { balancer, scope, progress, signal, sent, warnings } = task;
  const warningsBefore = warnings.length;
  const sending = { mark, signal, warn: (message: string) => void warnings.push(message) };
  sent.pull = await progress.time("send_pull_lists", () => sendPulls(planned, sending));
  if (mark && mayTrash) {
    sent.trash = await progress.time("send_trash_lists", () => sendTrash(balancer, planned, { ...sending, mark }));
  }
  // A pass over one prefix has seen only some of each collection's blocks, and of each volume's.
  if (!scope.prefix) {
    await progress
      .time("confirm", () => confirmRoots(balancer, planned, signal))
      .then(
        (confirmed) => {
          sent.confirmed = confirmed;
        },
        (error) => warnings.push(`Confirmed replication was not recorded: ${messageOf(error)}`),
      );
  }
  // A refused list may mean that a newer pass knows better, so this one then calls no volume safe to remove.
  const drains =
    trusted && !scope.prefix && warnings.length === warningsBefore ? await judgeDrains(task, planned) : new Map();
  const path = balancer.config.Collections.BlobMissingReport;
  if (path) {
    await writeLostReport(path, planned).catch((error) =>
      warnings.push(`BlobMissingReport was not written: ${messageOf(error)}`),
    );
  }
  return drains;
}

interface Sending {
  readonly mark: Mark | undefined;
  readonly signal: AbortSignal;
  warn(message: string): void;
}

/** Sends each keepstore its list, and returns how many entries were taken. One refusal doesn't stop the others. */
async function sendToEach(
  { survey, plan }: Planned,
  { signal, warn }: Sending,
  kind: string,
  send: (keepstore: SurveyedKeepstore, lists: ServerLists) => Promise<number>,
): Promise<number> {
  const sent = await pLimit(LISTS_AT_ONCE).map(survey.keepstores, async (keepstore, server) => {
    if (signal.aborted) return undefined;
    try {
      return keepstore.error ? 0 : await send(keepstore, itemAt(plan.lists, server));
    } catch (error) {
      warn(`Keepstore ${keepstore.link.url} did not take its ${kind} list: ${messageOf(error)}`);
      return 0;
    }
  });
  if (sent.includes(undefined)) signal.throwIfAborted();
  return sent.reduce((sum: number, entries = 0) => sum + entries, 0);
}

function sendPulls(planned: Planned, sending: Sending): Promise<number> {
  const { servers, devices } = planned.layout;
  return sendToEach(planned, sending, "pull", async ({ link, state }, { pulls }) => {
    // A held pass may be looking at another balancer's keepstores, and must not wipe its lists.
    if (pulls.length === 0 && !sending.mark) return 0;
    const requests = pulls.map(({ id, size, device, sources }) => ({
      id,
      size,
      mountUuid: itemAt(devices, device).uuid,
      servers: sources.map((server) => itemAt(servers, server).url),
    }));
    await link.sendPull(requests, state && sending.mark);
    return requests.length;
  });
}

async function sendTrash(balancer: Balancer, planned: Planned, sending: Sending & { mark: Mark }): Promise<number> {
  const { survey, layout, plan } = planned;
  const { safe, doubtful } = await verifyKeepers(
    balancer,
    survey,
    layout,
    plan.lists.flatMap(({ surplus }) => surplus),
    sending.signal,
  );
  if (doubtful.length > 0) {
    sending.warn(
      `${formatCount(doubtful.length, "surplus replica")} stayed, because the replicas that replace them could not be verified.`,
    );
  }
  for (const { device } of doubtful) itemAt(plan.devices, device).dependants++;
  const verified = new Set(safe);
  const uuidOf = (device: number) => itemAt(layout.devices, device).uuid;
  return sendToEach(planned, sending, "trash", async ({ link, state }, { garbage, surplus }) => {
    const surplusToGo = surplus.filter((replica) => verified.has(replica));
    const batches: TrashBatch[] = [
      ...[...groupBy(surplusToGo, ({ device }) => device)].flatMap(([device, replicas]) =>
        packReplicas(replicas).map((batch) => ({ ...batch, mountUuid: uuidOf(device), reason: "surplus" }) as const),
      ),
      ...garbage.batches().map((batch) => ({ ...batch, mountUuid: uuidOf(batch.device), reason: "garbage" }) as const),
    ];
    if (batches.length > 0) await link.sendTrash(batches, state && sending.mark);
    return surplusToGo.length + garbage.length;
  });
}

/** Writes back the confirmed replication of each collection for which it has changed. */
async function confirmRoots(
  { catalog, config }: Balancer,
  { inventory, layout, plan }: Planned,
  signal: AbortSignal,
): Promise<number> {
  const someAway = layout.devices.some(({ presence }) => presence === "away");
  function* changes(): Generator<Confirmation> {
    let left = config.Collections.BalanceUpdateLimit;
    for (let index = 0; index < plan.confirmed.length && left > 0; index++) {
      const [terms, replication] = [inventory.roots.terms(index), itemAt(plan.confirmed, index)];
      const classes = replication > 0 ? terms.classes : [];
      const unchanged = replication === terms.confirmedReplication && sameNames(classes, terms.confirmedClasses);
      // What seems to be missing may be on a volume that is briefly away.
      if (terms.released || unchanged || (someAway && replication < terms.replication)) continue;
      left--;
      const { uuid, portableDataHash } = inventory.roots.names(index);
      yield { uuid, portable_data_hash: portableDataHash, replication, classes };
    }
  }
  let confirmed = 0;
  for await (const batch of inBatches(changes(), CONFIRMATIONS_PER_REQUEST)) {
    signal.throwIfAborted();
    confirmed += await catalog.confirm(batch);
  }
  return confirmed;
}
