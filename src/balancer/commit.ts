import { isDeepStrictEqual } from "node:util";
import { formatCount } from "../format/bytes.js";
import { messageOf } from "../format/error.js";
import type { TrashRequest } from "../format/keepstore-state.js";
import type { Confirmation, Mark } from "../format/pass.js";
import { inBatches } from "../service/pacing.js";
import type { Balancer } from "./context.js";
import type { Inventory } from "./inventory/inventory.js";
import type { Layout } from "./plan/layout.js";
import type { Plan, PlannedReplica, ServerLists } from "./plan/plan.js";
import type { Survey, SurveyedKeepstore } from "./survey.js";
import { verifyKeepers } from "./verify.js";

const CONFIRMATIONS_PER_REQUEST = 2000;

/** A plan, and what it was made from. */
export interface Planned {
  readonly survey: Survey;
  readonly inventory: Inventory;
  readonly layout: Layout;
  readonly plan: Plan;
}

export interface Sending {
  /** Undefined in a pass that has fenced nobody. */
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
  let sent = 0;
  for (const [server, keepstore] of survey.keepstores.entries()) {
    signal.throwIfAborted();
    try {
      if (!keepstore.error) sent += await send(keepstore, plan.lists[server] as ServerLists);
    } catch (error) {
      warn(`Keepstore ${keepstore.link.url} did not take its ${kind} list: ${messageOf(error)}`);
    }
  }
  return sent;
}

export function sendPulls(planned: Planned, sending: Sending): Promise<number> {
  const { servers, devices } = planned.layout;
  return sendToEach(planned, sending, "pull", async ({ link, state }, { pulls }) => {
    // A held pass may be looking at another balancer's keepstores, and must not wipe its lists.
    if (pulls.length === 0 && !sending.mark) return 0;
    const requests = pulls.map(({ id, size, device, sources }) => ({
      id,
      size,
      mountUuid: devices[device]?.uuid as string,
      servers: sources.map((server) => servers[server]?.url as string),
    }));
    await link.sendPull(requests, state && sending.mark);
    return requests.length;
  });
}

export async function sendTrash(
  balancer: Balancer,
  planned: Planned,
  sending: Sending & { mark: Mark },
): Promise<number> {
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
  for (const { device } of doubtful) (plan.devices[device] as Plan["devices"][number]).dependants++;
  const verified = new Set(safe);
  const request = ({ id, size, mtimeNs, device }: PlannedReplica, reason: TrashRequest["reason"]) => ({
    id,
    size,
    mtimeNs,
    mountUuid: layout.devices[device]?.uuid as string,
    reason,
  });
  return sendToEach(planned, sending, "trash", async ({ link, state }, { garbage, surplus }) => {
    const surplusToGo = surplus.filter((replica) => verified.has(replica));
    // Lazy: to hold an object for every entry would cost more than planning them did.
    function* requests() {
      for (const replica of surplusToGo) yield request(replica, "surplus");
      for (const replica of garbage) yield request(replica, "garbage");
    }
    const entries = surplusToGo.length + garbage.length;
    if (entries > 0) await link.sendTrash({ [Symbol.iterator]: requests }, state && sending.mark);
    return entries;
  });
}

/** Writes back the confirmed replication of each collection for which it has changed. */
export async function confirmRoots(
  { catalog, config }: Balancer,
  { inventory, layout, plan }: Planned,
  signal: AbortSignal,
): Promise<number> {
  const someAway = layout.devices.some(({ presence }) => presence === "away");
  function* changes(): Generator<Confirmation> {
    for (
      let index = 0, left = config.Collections.BalanceUpdateLimit;
      index < plan.confirmed.length && left > 0;
      index++
    ) {
      const [root, replication] = [inventory.root(index), plan.confirmed[index] as number];
      const classes = replication > 0 ? root.classes : [];
      const unchanged = replication === root.confirmedReplication && isDeepStrictEqual(classes, root.confirmedClasses);
      // What seems to be missing may be on a volume that is briefly away.
      if (root.released || unchanged || (someAway && replication < root.replication)) continue;
      left--;
      yield { uuid: root.uuid, portable_data_hash: root.portableDataHash, replication, classes };
    }
  }
  let confirmed = 0;
  for await (const batch of inBatches(changes(), CONFIRMATIONS_PER_REQUEST)) {
    signal.throwIfAborted();
    confirmed += await catalog.confirm(batch);
  }
  return confirmed;
}
