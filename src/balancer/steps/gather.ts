import { messageOf } from "../../base/error.js";
import { MAX_LEAD_MS } from "../../format/block/postdated.js";
import { safetyMarginMs } from "../../format/block/signature.js";
import type { Mark } from "../../format/wire/pass.js";
import { type Root, RootsIncomplete } from "../../format/wire/roots.js";
import { Inventory } from "../inventory/inventory.js";
import type { Layout } from "../plan/layout.js";
import type { Plan } from "../plan/plan.js";
import { planPass } from "../plan/planner.js";
import { buildLayout, type Sighting, sightVolumes } from "./devices.js";
import type { Survey } from "./survey.js";
import type { Task } from "./task.js";

/** A plan, and what it was made from. Close its inventory when done. */
export interface Planned {
  readonly survey: Survey;
  readonly volumes: readonly Sighting[][];
  readonly inventory: Inventory;
  readonly layout: Layout;
  readonly plan: Plan;
  /** What is damaged in the catalog. The plan then lacks some roots, and is good only for healing. */
  readonly damage: string | undefined;
}

export async function gatherAndPlan(task: Task, survey: Survey, mark: Mark | undefined): Promise<Planned> {
  const { balancer, scope, progress, signal } = task;
  const { config, catalog, spillFolder } = balancer;
  const { cutoffMs, lastMounts } = survey;
  const inventory = new Inventory({ memoryBytes: config.Keepsweep.BalanceMemory, spillFolder, ...scope });
  try {
    const volumes = sightVolumes(survey, config);
    let damage: string | undefined;
    async function* roots(until: AbortSignal): AsyncGenerator<Root[]> {
      try {
        yield* catalog.roots(cutoffMs, mark, until);
      } catch (error) {
        if (!(error instanceof RootsIncomplete)) throw error;
        ({ damage } = error);
      }
    }
    const listed = await progress.phase("gather", () => {
      progress.records = () => inventory.records;
      return gather(inventory, roots, volumes, scope.prefix, signal);
    });
    const layout = buildLayout({ survey, volumes, listed, lastMounts, nowMs: task.startedAtMs }, config);
    const limits = {
      futureMs: balancer.clock.now() + MAX_LEAD_MS,
      cutoffMs,
      sameWriteMs: safetyMarginMs(config.Collections.BlobSigningTTL) / 2,
      trashLimit: config.Collections.BalanceTrashLimit,
      pullLimit: config.Collections.BalancePullLimit,
      firstParts: layout.devices.map(
        ({ uuid }) => lastMounts.find((last) => last.uuid === uuid)?.drain_check?.next_part ?? 0,
      ),
    };
    const plan = await progress.phase("plan", () => {
      progress.expectedRecords = inventory.records;
      return planPass(inventory, layout, limits, (records) => {
        signal.throwIfAborted();
        progress.records = () => records;
      });
    });
    return { survey, volumes, inventory, layout, plan, damage };
  } catch (error) {
    inventory.close();
    throw error;
  }
}

/**
 * Reads the roots and every volume's index into the inventory, and returns which volumes were read whole. Any trouble
 * with the roots throws. A volume that can't be listed only becomes unknown.
 */
async function gather(
  inventory: Inventory,
  roots: (signal: AbortSignal) => AsyncIterable<Root[]>,
  volumes: readonly Sighting[][],
  prefix: string,
  passSignal: AbortSignal,
): Promise<boolean[]> {
  const failed = new AbortController();
  const signal = AbortSignal.any([passSignal, failed.signal]);
  // Indexes start once the snapshot has been taken: a block that was written after its index would look lost.
  let listings: Promise<boolean[]> | undefined;
  const listAll = () =>
    Promise.all(volumes.map((sightings, device) => listVolume(inventory, device, sightings, prefix, signal)));
  try {
    for await (const batch of roots(signal)) {
      listings ??= listAll();
      for (const root of batch) inventory.addRoot(root);
    }
  } catch (error) {
    failed.abort();
    await listings;
    throw error;
  }
  const listed = await (listings ?? listAll());
  signal.throwIfAborted();
  return listed;
}

async function listVolume(
  inventory: Inventory,
  device: number,
  sightings: Sighting[],
  prefix: string,
  signal: AbortSignal,
): Promise<boolean> {
  // Ours first, because an Arvados keepstore leaves SHA-256 blocks out.
  const usable = sightings
    .filter(({ problem }) => !problem)
    .sort((a, b) => Number(!a.keepstore.state) - Number(!b.keepstore.state));
  for (const sighting of usable) {
    const { link, state } = sighting.keepstore;
    try {
      for await (const batch of link[state ? "index" : "textIndex"](sighting.mount.uuid, prefix, signal)) {
        inventory.addReplicas(device, batch);
      }
      return true;
    } catch (error) {
      // A stream that breaks off can't say why, but the keepstore remembers.
      const now = state && !signal.aborted ? await link.state().catch(() => undefined) : undefined;
      const cause = now?.mounts
        .find(({ uuid }) => uuid === sighting.mount.uuid)
        ?.warnings.find((text) => text.includes("last list"));
      sighting.problem = cause ?? `its index could not be read: ${messageOf(error)}`;
    }
  }
  return false;
}
