import { stat } from "node:fs/promises";
import { basename, dirname } from "node:path";
import { KeepsweepError, quote } from "../../base/error.js";
import { type BytePath, baseName, bytePath, pathBelow } from "../../format/manifest/path.js";
import { breathe, type TransferOptions } from "../transfer/parallel.js";
import type { Trust } from "./attributes.js";
import { Destination } from "./destination.js";
import { Failures, type GetResult } from "./failures.js";
import { fillTargets } from "./fetching.js";
import { type CollectionReader, isEmpty, noSuchPath, type Selection, selectAny } from "./reading.js";
import { hardLinkKey, type Restoration, readRestoration } from "./restoration.js";
import { InTheWayError, type Target } from "./target.js";

export interface GetOptions extends TransferOptions, Trust {
  /** One file or folder of the collection. The default is all of it. */
  readonly path?: string | Buffer;
  /** Replace local files that differ, rather than fail. The default is false. */
  readonly force?: boolean;
}

/** The destination, and where in it each path of the collection goes. */
interface Place {
  readonly destination: Destination;
  at(path: BytePath): BytePath;
}

/** Writes all that it can. If that isn't everything, it fails at the end with an `IncompleteGetError`. */
export async function download(reader: CollectionReader, local: string, options: GetOptions): Promise<GetResult> {
  if (local === "") throw new KeepsweepError("invalid", 'name a destination: "." is the current folder');
  if (options.owners && process.geteuid?.() !== 0) {
    throw new KeepsweepError(
      "invalid",
      "only root can give files their owners: run this as root, or leave out --owners",
    );
  }
  const failures = new Failures();
  const selection = selectAny(reader.record, options.path);
  const restoration = await readRestoration(reader, selection, failures, options.signal);
  if (isEmpty(selection) && !restoration.links.has(selection.root)) throw noSuchPath(reader.record, selection.root);
  const place = await openPlace(selection, local, reader.record.portable_data_hash, options);
  const { destination, at } = place;
  const { targets, firstNames } = await prepare(place, selection, restoration, failures, options.signal);

  // A further name needs no bytes of its own, unless there is a file to compare them with.
  const fetched = targets.filter((target) => !firstNames.has(target) || target.hasOld);
  const reusedBytes = await fillTargets(reader, fetched, failures, options);
  for (const [target, first] of firstNames) {
    const cause = failures.causeOf(first.file.path);
    if (cause && !first.isWhole && !target.isWhole) failures.add(target.file.path, cause);
    if (!first.isWhole || failures.has(target.file.path)) continue;
    await failures.attempt(target.file.path, target.path, () => target.linkTo(first));
  }
  for (const [path, link] of restoration.links) {
    await failures.attempt(path, destination.local(at(path)), () => destination.addLink(at(path), link));
  }
  // The deepest first, since a folder's mode may keep us out of it.
  for (const [path, attributes] of [...restoration.folders].sort(([a], [b]) => b.length - a.length)) {
    await failures.attempt(path, destination.local(at(path)), () => destination.closeFolder(at(path), attributes));
  }
  const whole = targets.filter(({ isWhole }) => isWhole);
  return failures.settle({
    files: whole.length,
    bytes: whole.reduce((sum, { file }) => sum + file.size, 0),
    reusedBytes,
    ...(reader.record.properties?.incomplete === true && { incomplete: true }),
  });
}

async function openPlace(selection: Selection, local: string, hash: string, options: GetOptions): Promise<Place> {
  const { root, files, metadata } = selection;
  const { force = false, owners, setId } = options;
  const open = (folder: string) =>
    new Destination(bytePath(folder), hash, { force, owners, setId, guarded: metadata !== undefined });
  if (!files.has(root) && !isEmpty(selection)) return { destination: open(local), at: (path) => pathBelow(root, path) };

  const found = await stat(local).catch(() => undefined);
  const isFolder = local.endsWith("/") || found?.isDirectory();
  // A file is renamed into place, so `force` would put it where the device was.
  if ((found && !isFolder && !found.isFile()) || local === "/dev/stdout") {
    throw new KeepsweepError("invalid", `${quote(local)} is a device or a pipe: give - to write to standard output`);
  }
  const name = isFolder ? baseName(root) : bytePath(basename(local));
  return { destination: open(isFolder ? local : dirname(local)), at: () => name };
}

/** Makes the folders. If something is in the way the destination may be the wrong one, so then nothing is fetched. */
async function prepare(
  { destination, at }: Place,
  { files, folders }: Selection,
  restoration: Restoration,
  failures: Failures,
  signal: AbortSignal | undefined,
) {
  const targets: Target[] = [];
  const byKey = new Map<string, Target>();
  /** For each further name of a file, its first. */
  const firstNames = new Map<Target, Target>();
  for (const path of [...folders, ...files.keys()]) {
    await breathe();
    signal?.throwIfAborted();
    try {
      const [file, listed] = [files.get(path), restoration.files.get(path)];
      if (!file) {
        destination.addFolder(at(path));
        continue;
      }
      const target = destination.addFile(at(path), file, listed);
      targets.push(target);
      const key = hardLinkKey(file, listed);
      const first = key === undefined ? undefined : byKey.get(key);
      if (first) firstNames.set(target, first);
      else if (key !== undefined) byKey.set(key, target);
    } catch (error) {
      if (error instanceof InTheWayError) throw error;
      failures.ofWrite(path, destination.local(at(path)), error);
    }
  }
  return { targets, firstNames };
}
