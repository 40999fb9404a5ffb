import { randomInt } from "node:crypto";
import { existsSync, lstatSync, readdirSync, realpathSync, renameSync, rmSync, statSync, unlinkSync } from "node:fs";
import { join } from "node:path";
import { hasCode, messageOf } from "../../../base/error.js";
import { DIGEST_BYTES, HASH_NAMES, type HashName } from "../../../format/block/block-id.js";
import { RECORD_BYTES, writeReplica } from "../../../format/wire/replica-records.js";
import type { TrashOutcome } from "../volume.js";
import { FOLDER_NAME, folderOf, livePath, MARKER_NAME, REPLICA_NAME, RESERVE_NAME, trashPath } from "./layout.js";
import { callOnSmallFiles } from "./small-files.js";

/** Work on many files at once. The calls are synchronous, a third of the cost of awaited ones, and run in a worker. */

/** A folder that changed this recently may change again without its time moving. */
const SETTLING_MS = 2000;
const ABANDONED_MS = 24 * 3_600_000;
const EXACT = { bigint: true, throwIfNoEntry: false } as const;

export type FolderRecords = Record<HashName, Uint8Array>;

export interface ScanRequest {
  readonly folder: string;
  /** Records that still hold if the file is still there, but for the digests in `changed`. */
  readonly known?: FolderRecords;
  readonly changed?: ReadonlySet<string>;
}

export interface FolderScan {
  readonly records: FolderRecords;
  readonly trash: [hex: string, deadlineSeconds: number, size: number][];
  readonly setAside: number;
  /** The names in it that are links into a volume. */
  readonly borrowed: string[];
}

export const asBuffer = (bytes: Uint8Array) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

/** Whether a link leads into a volume, whose root is this many levels above its target. That volume lists it already. */
function leadsIntoVolume(link: string, levels: 1 | 2): boolean {
  return existsSync(link) && existsSync(join(realpathSync(link), "../".repeat(levels), MARKER_NAME));
}

/** Each block folder with a stamp that changes when its entries do; undefined while it is too fresh to rely on. */
function stampFolders(root: string, prefix: string) {
  const stamps: [folder: string, stamp: string | undefined][] = [];
  const borrowed: string[] = [];
  const folders = readdirSync(root).filter((name) => FOLDER_NAME.test(name) && name.startsWith(folderOf(prefix)));
  for (const folder of folders.sort()) {
    const path = `${root}/${folder}`;
    const entry = lstatSync(path, { bigint: true });
    const found = entry.isSymbolicLink() ? statSync(path, { bigint: true }) : entry;
    const settled = Date.now() - Number(found.ctimeMs) > SETTLING_MS;
    if (entry.isSymbolicLink() && leadsIntoVolume(path, 1)) borrowed.push(folder);
    else if (found.isDirectory()) stamps.push([folder, settled ? `${found.ino}/${found.ctimeNs}` : undefined]);
  }
  return { stamps, borrowed };
}

function scanFolders(root: string, requests: ScanRequest[], mayTidy: boolean): FolderScan[] {
  return requests.map((request) => scanFolder(root, request, mayTidy));
}

function scanFolder(root: string, { folder, known, changed }: ScanRequest, mayTidy: boolean): FolderScan {
  const names = readdirSync(`${root}/${folder}`, { withFileTypes: true });
  const reusable = recordsByDigest(known);
  const buffers = {
    md5: Buffer.alloc(names.length * RECORD_BYTES.md5),
    sha256: Buffer.alloc(names.length * RECORD_BYTES.sha256),
  };
  const ends = { md5: 0, sha256: 0 };
  const trash: FolderScan["trash"] = [];
  let setAside = 0;
  const borrowed: string[] = [];
  for (const entry of names) {
    const { name } = entry;
    const path = `${root}/${folder}/${name}`;
    const [, hex, deadline, corrupt] = REPLICA_NAME.exec(name) ?? [];
    if (hex === undefined || !hex.startsWith(folder)) {
      if (mayTidy && name.startsWith("tmp")) removeIfAbandoned(path);
      continue;
    }
    if (entry.isSymbolicLink() && leadsIntoVolume(path, 2)) {
      borrowed.push(name);
      continue;
    }
    const hash = hex.length === 32 ? "md5" : "sha256";
    const record = changed?.has(name) ? undefined : reusable.get(name);
    if (record) {
      ends[hash] += record.copy(buffers[hash], ends[hash]);
      continue;
    }
    const found = statSync(path, EXACT);
    if (!found?.isFile()) continue;
    if (corrupt) setAside++;
    else if (deadline) trash.push([hex, Number(deadline), Number(found.size)]);
    else ends[hash] = writeReplica(buffers[hash], ends[hash], hex, Number(found.size), found.mtimeNs);
  }
  const filled = (hash: HashName) => new Uint8Array(buffers[hash].subarray(0, ends[hash]));
  return { records: { md5: filled("md5"), sha256: filled("sha256") }, trash, setAside, borrowed };
}

function recordsByDigest(known: FolderRecords | undefined): Map<string, Buffer> {
  const byDigest = new Map<string, Buffer>();
  for (const hash of known ? HASH_NAMES : []) {
    const records = asBuffer((known as FolderRecords)[hash]);
    for (let at = 0; at < records.length; at += RECORD_BYTES[hash]) {
      byDigest.set(records.toString("hex", at, at + DIGEST_BYTES[hash]), records.subarray(at, at + RECORD_BYTES[hash]));
    }
  }
  return byDigest;
}

/** Arvados writes its temporary files into the block folders. */
function removeIfAbandoned(path: string): void {
  try {
    const found = statSync(path);
    if (found.isFile() && Date.now() - found.ctimeMs > ABANDONED_MS) unlinkSync(path);
  } catch {
    // Left for the next scan. A listing must not fail over litter.
  }
}

export const TRASH_OUTCOMES: readonly TrashOutcome[] = ["trashed", "absent", "changed", "failed"];
type TrashResult = { readonly outcome: TrashOutcome; readonly size: number };

/** Digests come joined by spaces, and outcomes go as places in `TRASH_OUTCOMES`: a message costs by its number of values. */
function trashFiles(
  root: string,
  digests: string,
  mtimesNs: BigUint64Array,
  deadlineSeconds: number,
  forGood: boolean,
) {
  const [outcomes, sizes] = [new Uint8Array(mtimesNs.length), new Float64Array(mtimesNs.length)];
  let failure: string | undefined;
  digests.split(" ", mtimesNs.length).forEach((hex, at) => {
    let result: TrashResult;
    try {
      // A name of its own, long due: under a shared one we could unlink a new write that another keepstore must put back.
      result = trashFile(root, hex, mtimesNs[at] as bigint, forGood ? randomInt(1, 1e9) : deadlineSeconds, forGood);
    } catch (error) {
      result = { outcome: hasCode(error, "ENOENT") ? "absent" : "failed", size: 0 };
      if (result.outcome === "failed") failure = messageOf(error);
    }
    outcomes[at] = TRASH_OUTCOMES.indexOf(result.outcome);
    sizes[at] = result.size;
  });
  return { outcomes, sizes, failure };
}

/**
 * Needs no lock against another process. A write or touch that came before the rename shows in the second look, and
 * the file goes back. One that comes after it finds no file, and writes its own.
 */
function trashFile(root: string, hex: string, mtimeNs: bigint, deadlineSeconds: number, forGood: boolean): TrashResult {
  const [live, trashed] = [livePath(root, hex), trashPath(root, hex, deadlineSeconds)];
  const before = statSync(live, EXACT);
  if (before?.mtimeNs !== mtimeNs) return { outcome: before ? "changed" : "absent", size: 0 };
  try {
    renameSync(live, trashed);
  } catch (error) {
    // The longer name may need another block of the folder.
    if (!hasCode(error, "ENOSPC", "EDQUOT")) throw error;
    rmSync(`${root}/${RESERVE_NAME}`, { force: true });
    renameSync(live, trashed);
  }
  if (statSync(trashed, EXACT)?.mtimeNs !== mtimeNs) {
    if (!existsSync(live)) renameSync(trashed, live);
    return { outcome: "changed", size: 0 };
  }
  if (forGood) unlinkSync(trashed);
  return { outcome: "trashed", size: Number(before.size) };
}

export const BULK_JOBS = { stampFolders, scanFolders, trashFiles, callOnSmallFiles };
