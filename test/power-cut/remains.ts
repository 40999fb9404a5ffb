import { closeSync, ftruncateSync, futimesSync, linkSync, mkdirSync, openSync, writeSync } from "node:fs";
import { join } from "node:path";
import { groupBy } from "../../src/base/grouping.js";
import type { Dice } from "../simulation/dice.js";
import type { Change, Effect, History, Inode } from "./history.js";

const SECTOR_BYTES = 512;

export interface Cut {
  readonly moment: number;
  /** The chance that a change of a folder's entries is lost, if it was not synced. Each falls by itself. */
  readonly entryLoss: number;
  /** Likewise for a change of a file. */
  readonly dataLoss: number;
  /** These are lost for certain, if they were not synced. */
  readonly loses?: (change: Change) => boolean;
}

/** Makes the folder `path`, as the disk could be after this cut. */
export function writeRemains(path: string, history: History, cut: Cut, dice: Dice): void {
  const made = history.changes.filter(({ madeAt }) => madeAt <= cut.moment);
  const changesOf = groupBy(made, ({ inode }) => inode);
  const written = new Map<Inode, string>();
  const isLost = (change: Change, loss: number) =>
    change.durableAt > cut.moment && (cut.loses?.(change) || dice.chance(loss));

  function writeFolder(folder: Inode, path: string): void {
    mkdirSync(path);
    const kept = (changesOf.get(folder) ?? []).filter((change) => !isLost(change, cut.entryLoss));
    for (const [name, inode] of new Map(kept.flatMap(({ effect }) => effect.names))) {
      if (inode?.entries) writeFolder(inode, join(path, name));
      else if (written.has(inode)) linkSync(written.get(inode), join(path, name));
      else if (inode) writeFile(inode, join(path, name));
    }
  }

  function writeFile(inode: Inode, path: string): void {
    const file = openSync(path, "wx");
    let size = 0;
    for (const change of changesOf.get(inode) ?? []) {
      for (const effect of isLost(change, cut.dataLoss) ? shreds(change.effect, size, dice) : [change.effect]) {
        if (effect.kind === "time") futimesSync(file, effect.seconds, effect.seconds);
        else if (effect.kind === "truncate") {
          size = effect.size;
          ftruncateSync(file, size);
        } else {
          size = Math.max(size, effect.offset + effect.bytes.length);
          writeSync(file, effect.bytes, 0, effect.bytes.length, effect.offset);
        }
      }
    }
    closeSync(file);
    written.set(inode, path);
  }

  writeFolder(history.root, path);
}

/** What is left of a lost write: nothing, its start, its length filled with zeros, or some of its sectors. */
function shreds(effect: Effect, size: number, dice: Dice): Effect[] {
  if (effect.kind !== "write") return [];
  const { offset, bytes } = effect;
  const part = (from: number, to: number): Effect => {
    return { kind: "write", offset: from, bytes: bytes.subarray(from - offset, to - offset) };
  };
  const zeros: Effect = { kind: "truncate", size: Math.max(size, offset + bytes.length) };
  const start = part(offset, offset + dice.below(bytes.length));
  const step = SECTOR_BYTES * Math.ceil(bytes.length / SECTOR_BYTES / 16);
  const sectors: Effect[] = [];
  for (let at = offset - (offset % step); at < offset + bytes.length; at += step) {
    if (dice.chance(0.5)) sectors.push(part(Math.max(at, offset), at + step));
  }
  return dice.pick([[], [start], [zeros], [zeros, ...sectors]]);
}
