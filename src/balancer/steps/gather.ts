import { messageOf } from "../../base/error.js";
import type { Root } from "../../format/wire/roots.js";
import type { Inventory } from "../inventory/inventory.js";
import type { Sighting } from "./devices.js";

/**
 * Reads the roots and every volume's index into the inventory, and returns which volumes were read whole. Any trouble
 * with the roots throws. A volume that can't be listed only becomes unknown.
 */
export async function gather(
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
      sighting.problem = `its index could not be read: ${messageOf(error)}`;
    }
  }
  return false;
}
