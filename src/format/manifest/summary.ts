import { createHash } from "node:crypto";
import { KeepsweepError, quote } from "../../base/error.js";
import { SplitMap } from "../../base/split-map.js";
import { type ManifestToken, replaceHints } from "./grammar.js";
import { type BytePath, parentPath, pathText } from "./path.js";

const MAX_PATHS = 4_000_000;
/** A stream's name is written once and is part of every path in it, so a short text can name gigabytes of paths. */
const MAX_BYTES_OF_PATHS = 256 * 1024 * 1024;

export interface ManifestSummary {
  readonly portableDataHash: string;
  readonly fileCount: number;
  readonly fileSizeTotal: number;
}

/** Takes a manifest's tokens, and then its pieces, one at a time, so that a caller can pause inside a long one. */
export class ManifestSummarizer {
  readonly #md5 = createHash("md5");
  readonly #isFile = new SplitMap<boolean>();
  #hashedBytes = 0;
  #pathBytes = 0;
  #fileCount = 0;
  #fileSizeTotal = 0;

  /** Throws if the token makes one path both a file and a folder. */
  add(token: ManifestToken): void {
    if (token.kind === "segment") {
      this.#fileSizeTotal += token.size;
      if (!this.#claim(token.path, true)) return;
      this.#fileCount++;
      this.#addFolder(parentPath(token.path));
    } else if (token.kind !== "block") {
      this.#addFolder(token.path);
    }
  }

  addPiece(piece: string): void {
    const bare = replaceHints(piece, () => "");
    this.#md5.update(bare);
    this.#hashedBytes += Buffer.byteLength(bare);
  }

  finish(): ManifestSummary {
    return {
      portableDataHash: `${this.#md5.digest("hex")}+${this.#hashedBytes}`,
      fileCount: this.#fileCount,
      fileSizeTotal: this.#fileSizeTotal,
    };
  }

  #addFolder(path: BytePath): void {
    for (let folder = path; folder !== "" && this.#claim(folder, false); ) folder = parentPath(folder);
  }

  /** Whether the path is new. */
  #claim(path: BytePath, isFile: boolean): boolean {
    const known = this.#isFile.get(path);
    if (isFile || known === undefined) this.#pathBytes += path.length;
    if (this.#pathBytes > MAX_BYTES_OF_PATHS) {
      throw new KeepsweepError("invalid", "manifest: its paths add up to over 256 MiB: split the collection");
    }
    if (known === isFile) return false;
    if (known !== undefined) {
      throw new KeepsweepError("invalid", `manifest: ${quote(pathText(path))} is both a file and a folder: rename one`);
    }
    if (this.#isFile.size >= MAX_PATHS) {
      throw new KeepsweepError("invalid", `manifest: over ${MAX_PATHS} files and folders: split the collection`);
    }
    this.#isFile.set(path, isFile);
    return true;
  }
}

export function isPortableDataHash(text: string): boolean {
  return /^[0-9a-f]{32}\+\d+$/.test(text);
}
