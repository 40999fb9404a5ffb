import { basename, dirname } from "node:path";
import { type Call, decode } from "./trace.js";

/** A file or a folder, whatever its names. A folder has entries: those that the running program sees. */
export interface Inode {
  readonly entries?: Map<string, Inode>;
}

export type Effect =
  /** All of these or none. A name without an inode is removed. */
  | { readonly kind: "entries"; readonly names: readonly (readonly [string, Inode | undefined])[] }
  | { readonly kind: "write"; readonly offset: number; readonly bytes: Buffer }
  | { readonly kind: "truncate"; readonly size: number }
  | { readonly kind: "time"; readonly seconds: number };

/** A moment is a number of calls that have ended. */
export interface Change {
  readonly inode: Inode;
  readonly path: string;
  readonly effect: Effect;
  readonly madeAt: number;
  /** When a sync ended that had begun after it. */
  durableAt: number;
}

export interface History {
  readonly root: Inode;
  readonly changes: Change[];
  /** The lines that were written to the ledger. */
  readonly lines: { readonly madeAt: number; readonly text: string }[];
}

/**
 * What the calls did below an empty folder. A sync promises only what POSIX does: a file's covers none of its names, a
 * folder's covers neither its own name nor its files' data, and `fdatasync` covers no time.
 */
export function historyOf(calls: readonly Call[], rootPath: string, ledgerPath: string): History {
  const history: History = { root: { entries: new Map() }, changes: [], lines: [] };
  const opened = new Map<number, { inode: Inode; position: number; appends: boolean }>();
  const sizes = new Map<Inode, number>();
  const unsynced = new Map<Inode, Change[]>();
  let moment = 0;

  const isOurs = (path: string) => `${path}/`.startsWith(`${rootPath}/`);
  const find = (path: string): Inode | undefined =>
    path === rootPath ? history.root : find(dirname(path))?.entries.get(basename(path));

  function change(inode: Inode, path: string, effect: Effect): void {
    const made = { inode, path, effect, madeAt: moment, durableAt: Number.POSITIVE_INFINITY };
    history.changes.push(made);
    unsynced.set(inode, [...(unsynced.get(inode) ?? []), made]);
    if (effect.kind === "truncate") sizes.set(inode, effect.size);
    if (effect.kind === "write") sizes.set(inode, Math.max(sizes.get(inode) ?? 0, effect.offset + effect.bytes.length));
  }

  /** The paths are in one folder. */
  function name(...paths: [path: string, inode: Inode | undefined][]): void {
    const folder = find(dirname(paths[0][0]));
    const names = paths.map(([path, inode]) => [basename(path), inode] as const);
    for (const [entry, inode] of names) inode ? folder.entries.set(entry, inode) : folder.entries.delete(entry);
    change(folder, paths[0][0], { kind: "entries", names });
  }

  function onPaths({ name: call, rest, result }: Call, path: string, to: string): void {
    if (call.startsWith("open")) {
      if (!find(path)) name([path, {}]);
      else if (rest.includes("O_TRUNC")) change(find(path), path, { kind: "truncate", size: 0 });
      opened.set(result, { inode: find(path), position: 0, appends: rest.includes("O_APPEND") });
    } else if (call.startsWith("rename") && dirname(path) === dirname(to)) {
      name([to, find(path)], [path, undefined]);
    } else if (call.startsWith("rename")) {
      name([to, find(path)]);
      name([path, undefined]);
    } else if (call.startsWith("link")) name([to, find(path)]);
    else if (call.startsWith("mkdir")) name([path, { entries: new Map() }]);
    else if (call === "utimensat") change(find(path), path, timeIn(rest));
    else name([path, undefined]);
  }

  function onFile({ name: call, rest, strings, file: { fd, path }, result, began }: Call): void {
    const file = opened.get(fd);
    const lastNumber = Number(/\d+$/.exec(rest));
    if (call.includes("write")) {
      const bytes = decode(strings.join("")).subarray(0, result);
      const next = file.appends ? (sizes.get(file.inode) ?? 0) : file.position;
      if (call.startsWith("write")) file.position = next + result;
      change(file.inode, path, { kind: "write", offset: call.startsWith("write") ? next : lastNumber, bytes });
    } else if (call === "ftruncate") change(file.inode, path, { kind: "truncate", size: lastNumber });
    else if (call === "utimensat") change(file.inode, path, timeIn(rest));
    else if (call.endsWith("sync")) {
      const covers = ({ madeAt, effect }: Change) => madeAt <= began && (call === "fsync" || effect.kind !== "time");
      const waiting = unsynced.get(file.inode) ?? [];
      for (const made of waiting.filter(covers)) made.durableAt = moment;
      unsynced.set(
        file.inode,
        waiting.filter((made) => !covers(made)),
      );
    } else throw new Error(`the model of the disk lacks ${call} on an open folder`);
  }

  for (const call of calls) {
    moment++;
    if (call.file?.path === ledgerPath) history.lines.push({ madeAt: moment, text: String(decode(call.strings[0])) });
    else if (call.file && isOurs(call.file.path)) onFile(call);
    else if (!call.file && call.strings.length > 0) {
      const [path, to] = call.strings.map((hex) => String(decode(hex)).replace(/\/+$/, ""));
      if (isOurs(path)) onPaths(call, path, to);
    }
  }
  return history;
}

function timeIn(rest: string): Effect {
  const [, seconds, nanoseconds] = [...rest.matchAll(/tv_sec=(\d+), tv_nsec=(\d+)/g)].at(-1);
  return { kind: "time", seconds: Number(seconds) + Number(nanoseconds) / 1e9 };
}
