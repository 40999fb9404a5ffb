import { hash } from "node:crypto";
import { BlockId } from "../../src/format/block/block-id.js";
import type { Cluster, Slot } from "./cluster.js";
import { rowIn } from "./ledger.js";
import { short } from "./model.js";

const canTrash = ({ settings }: Slot) => !settings.ReadOnly || settings.AllowTrashWhenReadOnly;
const copiesOn = (slots: Slot[]) => slots.reduce((sum, { settings }) => sum + settings.Replication, 0);
const namesOf = (slots: Slot[]) => slots.map(({ name }) => name).join(" ");

/** Each way in which the volumes differ from exactly the wanted replicas. */
export function* differences(cluster: Cluster, draining: readonly string[]): Generator<string> {
  const { slots, model, database, world } = cluster;
  const wants = new Map<string, Map<string, number>>();
  for (const [uuid, { blocks, replication, classes }] of model.families) {
    if ((rowIn(database.contents, uuid).delete_at ?? Infinity) < world.nowMs) yield `${uuid} outlives its delete_at`;
    for (const hex of blocks) {
      const want = wants.get(hex) ?? new Map();
      for (const name of classes) want.set(name, Math.max(replication, want.get(name) ?? 0));
      wants.set(hex, want);
    }
  }
  for (const { device, name } of slots.filter(canTrash)) {
    for (const hex of device.trashed()) yield `${short(hex)} is still in the trash of ${name}`;
    for (const [hex, { aside }] of device.files ?? []) {
      const isElsewhere = slots.some((other) => other.device.live().includes(hex));
      if (aside && !wants.has(hex) && !isElsewhere) yield `a corrupt copy of garbage ${short(hex)} is still on ${name}`;
    }
    for (const hex of device.live()) {
      if (!wants.has(hex)) yield `garbage ${short(hex)} is still on ${name}`;
      else if (!device.hasIntact(hex)) yield `${short(hex)} is still corrupt on ${name}`;
    }
  }
  for (const key of database.contents.keys.filter((one) => one.startsWith("revocations.pending")))
    yield `${key} is not done`;
  const usable = slots.filter(({ settings }) => !draining.includes(settings.uuid));
  for (const [hex, want] of wants) {
    const holders = slots.filter(({ device }) => device.hasIntact(hex));
    if (holders.length === 0 && model.forfeited.has(hex)) continue;
    const problem = misplacement(cluster, hex, want, holders, usable);
    if (problem) yield `${short(hex)}, wanted as ${[...want]}, is on ${namesOf(holders)}: ${problem}`;
  }
}

function misplacement(cluster: Cluster, hex: string, want: Map<string, number>, holders: Slot[], usable: Slot[]) {
  const counted = holders.filter((slot) => usable.includes(slot));
  const inClass = (slots: Slot[], name: string) =>
    slots.filter(({ settings }) => settings.StorageClasses.includes(name));
  const possible = usable.filter((slot) => !slot.settings.ReadOnly || holders.includes(slot));
  for (const [name, copies] of want) {
    if (copiesOn(inClass(counted, name)) < Math.min(copies, copiesOn(inClass(possible, name))))
      return `too few in ${name}`;
  }
  // While a wish can't be met, every replica stays.
  if ([...want].some(([name, copies]) => copiesOn(inClass(possible, name)) < copies)) return undefined;
  const removable = holders.filter(canTrash);
  if (removable.some((slot) => !usable.includes(slot))) return "a draining volume still has it";
  if (removable.some(({ settings }) => !settings.StorageClasses.some((name) => want.has(name))))
    return "one is in no wanted class";
  if (removable.length > [...want.values()].reduce((sum, copies) => sum + copies)) return "too many";
  if (want.size > 1) return undefined;

  const [[name, copies]] = want;
  // The last replica to be chosen was needed. One before it may have been made up for by a volume that counts twice.
  if (copiesOn(removable) - Math.max(0, ...removable.map((slot) => copiesOn([slot]))) >= copies) return "too many";
  if (cluster.slots.length > cluster.keepstores.length) return undefined;
  const weight = (slot: Slot) =>
    hash("md5", BlockId.fromHex(hex).name + cluster.keepstores[cluster.slots.indexOf(slot)].uuid.slice(-15));
  const first = inClass(usable, name)
    .sort((a, b) => (weight(a) < weight(b) ? 1 : -1))
    .slice(0, copies);
  return first.every((slot) => holders.includes(slot)) ? undefined : `rendezvous order puts it on ${namesOf(first)}`;
}
