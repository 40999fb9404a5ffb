import { KeepsweepError, quote } from "../../base/error.js";
import { MAX_PATH_BYTES } from "../manifest/grammar.js";
import { type BytePath, escapeName, TOP, unescapeName } from "../manifest/path.js";

/** What a manifest has no place for, a line for each entry. docs/snapshots.md gives the text. */

export interface Attributes {
  /** The twelve permission bits. */
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  readonly mtimeNs: bigint;
}

/** The files and links that follow it, up to the next folder, are its own. */
export interface ListedFolder {
  readonly kind: "folder";
  readonly path: BytePath;
  /** Absent at the top of a single file's snapshot. */
  readonly attributes: Attributes | undefined;
}

export interface ListedFile extends Attributes {
  readonly kind: "file";
  readonly name: BytePath;
  readonly size: number;
  /** Absent if the file may have changed since without a new ctime. */
  readonly ctimeNs: bigint | undefined;
  readonly inode: bigint;
  /** Only for a file with several names, which share this and the inode. */
  readonly device: bigint | undefined;
  /** Only for a file in a pack: the first 16 bytes of its SHA-256, in base64url. */
  readonly digest: string | undefined;
}

export interface ListedLink extends Attributes {
  readonly kind: "link";
  readonly name: BytePath;
  readonly target: BytePath;
}

export type Listed = ListedFolder | ListedFile | ListedLink;

const ATTRIBUTES = String.raw`([0-7]{1,4}) (\d{1,10}) (\d{1,10}) (-?\d{1,28})`;
const FOLDER_LINE = new RegExp(String.raw`^d \.(?:/([^ ]+))?(?: ${ATTRIBUTES})?$`);
const LINK_LINE = new RegExp(`^l ([^ ]+) ${ATTRIBUTES} ([^ ]+)$`);
const FILE_LINE = new RegExp(
  String.raw`^f ([^ ]+) ${ATTRIBUTES} (\d{1,15}) (-|-?\d{1,28}) (\d{1,20}) (-|\d{1,20}) (-|[\w-]{22})$`,
);
const BAD_PART = /(?:^|\/)\.{0,2}(?:\/|$)|\0/;

const spell = ({ mode, uid, gid, mtimeNs }: Attributes) => `${mode.toString(8)} ${uid} ${gid} ${mtimeNs}`;

export function writeLine(entry: Listed): string {
  if (entry.kind === "folder") {
    const { path, attributes } = entry;
    return `d .${path && `/${escapeName(path)}`}${attributes ? ` ${spell(attributes)}` : ""}`;
  }
  if (entry.kind === "link") return `l ${escapeName(entry.name)} ${spell(entry)} ${escapeName(entry.target)}`;
  const { name, size, mtimeNs, ctimeNs, inode, device = "-", digest = "-" } = entry;
  const ctime = ctimeNs === undefined ? "-" : ctimeNs - mtimeNs;
  return `f ${escapeName(name)} ${spell(entry)} ${size} ${ctime} ${inode} ${device} ${digest}`;
}

/** Anyone may have written the line, so every name is checked: none leads out of its folder. */
export function readLine(line: string): Listed {
  const match = FILE_LINE.exec(line) ?? FOLDER_LINE.exec(line) ?? LINK_LINE.exec(line);
  if (!match) throw badLine(line);
  const name = match[1] === undefined ? TOP : readPath(match[1], line);
  if (line.startsWith("d")) {
    return { kind: "folder", path: name, attributes: match[2] === undefined ? undefined : readAttributes(match) };
  }
  if (name.includes("/")) throw badLine(line);
  const { mode, uid, gid, mtimeNs } = readAttributes(match);
  if (line.startsWith("l")) {
    const target = unescapeName(match[6] ?? "");
    if (!target || target.includes("\0")) throw badLine(line);
    return { kind: "link", name, mode, uid, gid, mtimeNs, target };
  }
  const [size, ctime = "-", inode = "", device = "-", digest] = match.slice(6);
  return {
    kind: "file",
    name,
    mode,
    uid,
    gid,
    mtimeNs,
    size: Number(size),
    ctimeNs: ctime === "-" ? undefined : mtimeNs + BigInt(ctime),
    inode: BigInt(inode),
    device: device === "-" ? undefined : BigInt(device),
    digest: digest === "-" ? undefined : digest,
  };
}

function readAttributes([, , mode = "", uid, gid, mtimeNs = ""]: RegExpExecArray): Attributes {
  return { mode: Number.parseInt(mode, 8), uid: Number(uid), gid: Number(gid), mtimeNs: BigInt(mtimeNs) };
}

function readPath(spelled: string, line: string): BytePath {
  const path = unescapeName(spelled);
  if (path === undefined || path.length > MAX_PATH_BYTES || BAD_PART.test(path)) throw badLine(line);
  return path;
}

const badLine = (line: string) => damagedMetadata(`it has the line ${quote(line)}`);

export function damagedMetadata(problem: string): KeepsweepError {
  return new KeepsweepError("corrupt", `the snapshot's metadata is damaged (${problem}): use another snapshot`);
}
