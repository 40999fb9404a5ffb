import { KeepsweepError, messageOf, quote } from "../../base/error.js";
import { volumesOf } from "../../config/config.js";
import type { ControlsResult } from "../../format/api/status.js";
import type { Controls } from "../../format/wire/pass.js";
import { type Caller, requireAdmin } from "../accounts/access.js";
import { auditOrder } from "../audit.js";
import type { Catalog } from "../catalog.js";
import { readFact, writeFact } from "../facts.js";
import type { Transaction } from "../stores/transaction.js";

/** An operator's orders to the whole cluster. */

async function changeControls(
  catalog: Catalog,
  caller: Caller,
  action: string,
  target: string,
  change: (controls: Controls, transaction: Transaction) => Controls | Promise<Controls>,
): Promise<ControlsResult> {
  requireAdmin(caller);
  const [controls, pause_changed_at] = await catalog.store.write(async (transaction) => {
    const changed = await change(await readFact(transaction, "controls"), transaction);
    await writeFact(transaction, "controls", changed);
    await auditOrder(catalog, transaction, caller, action, target);
    return [changed, await readFact(transaction, "pause_changed_at")] as const;
  });
  const failures = await Promise.all(
    catalog.keepstores.map((keepstore) =>
      keepstore.setControls({ ...controls, pause_changed_at }).then(
        () => [],
        (error) => [{ url: keepstore.url, error: messageOf(error) }],
      ),
    ),
  );
  return { ...controls, unreached: failures.flat() };
}

export function setPaused(catalog: Catalog, caller: Caller, paused: boolean): Promise<ControlsResult> {
  const action = paused ? "gc.pause" : "gc.resume";
  return changeControls(catalog, caller, action, catalog.config.ClusterID, async (controls, transaction) => {
    const before = await readFact(transaction, "pause_changed_at");
    await writeFact(transaction, "pause_changed_at", Math.max(catalog.clock.now(), before + 1));
    return { ...controls, paused };
  });
}

function requireVolume({ config }: Catalog, uuid: string): void {
  if (config.Volumes.some((volume) => volume.uuid === uuid)) return;
  throw new KeepsweepError("not_found", `the config has no volume ${quote(uuid)}: see \`keepsweep status\``);
}

export function setDraining(
  catalog: Catalog,
  caller: Caller,
  uuid: string,
  draining: boolean,
): Promise<ControlsResult> {
  return changeControls(catalog, caller, draining ? "volume.drain" : "volume.undrain", uuid, (controls) => {
    if (!controls.draining.includes(uuid)) requireVolume(catalog, uuid);
    const others = controls.draining.filter((other) => other !== uuid);
    return { ...controls, draining: draining ? [...others, uuid] : others };
  });
}

export async function acceptVolume(catalog: Catalog, caller: Caller, uuid: string): Promise<void> {
  requireAdmin(caller);
  requireVolume(catalog, uuid);
  await catalog.store.write((transaction) => auditOrder(catalog, transaction, caller, "volume.accept", uuid));
  for (const keepstore of catalog.keepstores) {
    if (volumesOf(catalog.config, keepstore.url).some((volume) => volume.uuid === uuid)) {
      await keepstore.acceptVolume(uuid);
    }
  }
}
