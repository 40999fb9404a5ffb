import { hash } from "node:crypto";
import { constants, createReadStream, createWriteStream } from "node:fs";
import { lstat, mkdir, open, rename, rm } from "node:fs/promises";
import { pipeline } from "node:stream/promises";
import { ignoring, KeepsweepError } from "../../base/error.js";
import { type BytePath, baseName, joinPath, parentPath, pathBytes } from "../../format/manifest/path.js";
import type { ManifestFile } from "../../format/manifest/tree.js";
import { cannot, quotePath, readFully, withFile, writeFully } from "../transfer/local-file.js";

const { O_CREAT, O_EXCL, O_NOFOLLOW, O_RDONLY, O_WRONLY } = constants;
const COMPARE_BYTES = 1024 * 1024;

const inspect = (path: BytePath) => lstat(pathBytes(path)).catch(ignoring("ENOENT"));

/** A local folder that a download fills. Nothing below it is reached through a symbolic link. */
export class Destination {
  /** Each folder that is ready, and whether we made it, in which case nothing is in the way inside. */
  readonly #isNew = new Map<BytePath, boolean>();

  private constructor(
    private readonly root: BytePath,
    private readonly portableDataHash: string,
    private readonly force: boolean,
  ) {}

  static async open(root: BytePath, portableDataHash: string, force: boolean): Promise<Destination> {
    await mkdir(pathBytes(root), { recursive: true }).catch(cannot("write", root));
    const destination = new Destination(root, portableDataHash, force);
    destination.#isNew.set("" as BytePath, false);
    return destination;
  }

  async addFolder(path: BytePath): Promise<void> {
    if (this.#isNew.has(path)) return;
    await this.addFolder(parentPath(path));
    const local = this.#local(path);
    const found = await inspect(local).catch(cannot("write", local));
    if (found && !found.isDirectory()) {
      const kind = found.isSymbolicLink() ? "a symbolic link" : "a file";
      throw new KeepsweepError("failed", `${quotePath(local)} is ${kind}, and a folder belongs there: move it away`);
    }
    if (!found) await mkdir(pathBytes(local)).catch(cannot("write", local));
    this.#isNew.set(path, !found);
  }

  /** Its folder must have been added. Fails if something is in the way. */
  async addFile(path: BytePath, file: ManifestFile): Promise<Target> {
    const local = this.#local(path);
    // The content's hash is part of the name, so no file of the collection can have that name too.
    const key = hash("sha256", `${this.portableDataHash}/${file.path}/${baseName(path)}`).slice(0, 24);
    const target = new Target(
      local,
      joinPath(parentPath(local), `.keepsweep-${key}.part` as BytePath),
      file,
      this.force,
    );
    if (!this.#isNew.get(parentPath(path))) await target.survey().catch(cannot("write", local));
    return target;
  }

  #local(path: BytePath): BytePath {
    const local = joinPath(this.root, path);
    if (!path.includes("\0")) return local;
    throw new KeepsweepError("invalid", `${quotePath(path)} holds a NUL, which no file name can: get it by its path`);
  }
}

/** One file of a download. It grows under a partial name, and takes its own only when it is whole. */
export class Target {
  /** Where an earlier run may have left some of the right bytes. */
  #earlier: BytePath | undefined;
  /** Set once the partial file exists, or is being made. Until then a file under the final name may prove right. */
  #partialReady: Promise<void> | undefined;
  #missingBytes: number;

  constructor(
    private readonly path: BytePath,
    private readonly partial: BytePath,
    readonly file: ManifestFile,
    private readonly force: boolean,
  ) {
    this.#missingBytes = file.size;
  }

  async survey(): Promise<void> {
    const [found, partial] = [await inspect(this.path), await inspect(this.partial)];
    if (found?.isDirectory()) {
      throw new KeepsweepError("failed", `${quotePath(this.path)} is a folder, and a file belongs there: move it away`);
    }
    const mayBeRight = found?.isFile() && found.size === this.file.size;
    if (found && !mayBeRight && !this.force) throw this.#inTheWay();
    // A second hard link could lie outside the destination.
    if (partial?.isFile() && partial.nlink === 1 && partial.size <= this.file.size && !mayBeRight) {
      this.#earlier = this.partial;
      this.#partialReady = Promise.resolve();
      return;
    }
    if (partial) await rm(pathBytes(this.partial));
    if (mayBeRight) this.#earlier = this.path;
  }

  /** Whether bytes of an earlier run filled `into`. They are unchecked. */
  async recall(into: Buffer, position: number): Promise<boolean> {
    if (this.#earlier === undefined) return false;
    const opening = open(pathBytes(this.#earlier), O_RDONLY | O_NOFOLLOW);
    return withFile(opening, (file) => readFully(file, into, position)).catch(cannot("read", this.#earlier));
  }

  /** Takes verified bytes. `recalled` says that they are the ones that `recall` gave for this place. */
  async accept(bytes: Buffer, position: number, recalled: boolean): Promise<void> {
    try {
      const inPlace = recalled || (this.#earlier === this.path && (await this.#holds(bytes, position)));
      if (!inPlace) await this.#write(bytes, position);
      this.#missingBytes -= bytes.length;
      if (this.#missingBytes === 0 && this.#partialReady) await this.#publish();
    } catch (error) {
      cannot("write", this.path)(error);
    }
  }

  async #holds(bytes: Buffer, position: number): Promise<boolean> {
    const found = Buffer.allocUnsafe(Math.min(bytes.length, COMPARE_BYTES));
    for (let at = 0; at < bytes.length; at += COMPARE_BYTES) {
      const wanted = bytes.subarray(at, at + COMPARE_BYTES);
      const part = found.subarray(0, wanted.length);
      if (!(await this.recall(part, position + at)) || !part.equals(wanted)) return false;
    }
    return true;
  }

  async #write(bytes: Buffer, position: number): Promise<void> {
    const partial = pathBytes(this.partial);
    if (this.#earlier === this.path) {
      if (!this.force) throw this.#inTheWay();
      // The parts that proved right are in the old file only.
      this.#partialReady ??= pipeline(
        createReadStream(pathBytes(this.path)),
        createWriteStream(partial, { flags: "wx" }),
      );
    }
    const write = (flags: number) => withFile(open(partial, flags), (file) => writeFully(file, bytes, position));
    if (this.#partialReady) {
      await this.#partialReady;
      // Never made anew: if it has been taken away, what we wrote before is gone too.
      await write(O_WRONLY | O_NOFOLLOW);
    } else {
      this.#partialReady = write(O_WRONLY | O_CREAT | O_EXCL);
      await this.#partialReady;
    }
  }

  async #publish(): Promise<void> {
    // It may have appeared since the survey, or be another of our files on a file system that ignores letter case.
    if (!this.force && (await inspect(this.path))) throw this.#inTheWay();
    await rename(pathBytes(this.partial), pathBytes(this.path));
  }

  #inTheWay(): KeepsweepError {
    return new KeepsweepError(
      "failed",
      `${quotePath(this.path)} exists and differs: move it away, or replace it with --force`,
    );
  }
}
