import { accessSync, constants, ftruncateSync, linkSync, lstatSync, renameSync, rmSync, type Stats } from "node:fs";
import { KeepsweepError } from "../../base/error.js";
import { type BytePath, pathBytes } from "../../format/manifest/path.js";
import type { ManifestFile } from "../../format/manifest/tree.js";
import type { Attributes } from "../../format/snapshot/listing.js";
import { quotePath, readInto, withFile } from "../transfer/local-file.js";
import { applyAttributes, hasAttributes, inheritAttributes, type Trust } from "./attributes.js";
import { copySparse, holds, MIN_HOLE_BYTES, writeSparse } from "./sparse.js";

const { O_CREAT, O_EXCL, O_NOFOLLOW, O_RDONLY, O_RDWR, O_WRONLY } = constants;
const [READ, CHANGE, CREATE] = [O_RDONLY | O_NOFOLLOW, O_RDWR | O_NOFOLLOW, O_WRONLY | O_CREAT | O_EXCL];

export interface Manner extends Trust {
  readonly force: boolean;
  /** A snapshot's files and folders are their owner's alone until they get their modes. */
  readonly guarded: boolean;
}

/** Something local that `get` won't replace. */
export class InTheWayError extends KeepsweepError {
  constructor(path: BytePath, problem = "exists and differs: move it away, or replace it with --force") {
    super("failed", `${quotePath(path)} ${problem}`);
  }
}

export const inspect = (path: BytePath): Stats | undefined => lstatSync(pathBytes(path), { throwIfNoEntry: false });

/** One file of a download. It grows under a partial name, and takes its own only when it is whole. */
export class Target {
  /** Where an earlier run may have left some of the right bytes. */
  #earlier: BytePath | undefined;
  /** Set once the partial file exists, or is being made. Until then a file under the final name may prove right. */
  #partialReady: Promise<void> | undefined;
  /** The file that has the final name now. */
  #old: Stats | undefined;
  #missingBytes: number;
  #isWhole = false;

  constructor(
    readonly path: BytePath,
    private readonly partial: BytePath,
    readonly file: ManifestFile,
    private readonly attributes: Attributes | undefined,
    private readonly manner: Manner,
  ) {
    this.#missingBytes = file.size;
  }

  /** Whether its bytes are under its name. Its attributes may have failed all the same. */
  get isWhole(): boolean {
    return this.#isWhole;
  }

  get hasOld(): boolean {
    return this.#old !== undefined;
  }

  survey(): void {
    const [found, partial] = [inspect(this.path), inspect(this.partial)];
    if (found?.isDirectory()) throw new InTheWayError(this.path, "is a folder, and a file belongs there: move it away");
    if (found?.isFile()) this.#old = found;
    const mayBeRight = this.#old?.size === this.file.size && mayAccess(this.path, constants.R_OK);
    if (found && !mayBeRight && !this.manner.force) throw new InTheWayError(this.path);
    // A second hard link could lie outside the destination.
    const isOurs = partial?.isFile() && partial.nlink === 1 && mayAccess(this.partial, constants.R_OK | constants.W_OK);
    if (partial && isOurs && partial.size <= this.file.size && !mayBeRight) {
      this.#earlier = this.partial;
      this.#partialReady = Promise.resolve();
      return;
    }
    if (partial) this.discard();
    if (mayBeRight) this.#earlier = this.path;
  }

  get mayRecall(): boolean {
    return this.#earlier !== undefined;
  }

  /** Whether bytes of an earlier run filled `into`. They are unchecked. */
  async recall(into: Buffer, position: number): Promise<boolean> {
    if (this.#earlier === undefined) return false;
    const filling = withFile(this.#earlier, READ, (file) => readInto(file, into, position));
    return (await filling.catch(() => undefined)) === into.length;
  }

  /** Takes verified bytes. `recalled` says that they are the ones that `recall` gave for this place. */
  async accept(bytes: Buffer, position: number, recalled: boolean): Promise<void> {
    if (bytes.length === this.file.size && this.#earlier === undefined) {
      // Most files arrive in one piece, and need only one opening.
      const writeWhole = (file: number) => writeSparse(file, bytes, 0, true).then(() => this.#seal(file));
      return this.#publish(await this.#create(writeWhole));
    }
    const inPlace =
      recalled ||
      (this.#earlier === this.path && (await withFile(this.path, READ, (file) => holds(file, bytes, position))));
    if (!inPlace) await this.#write(bytes, position);
    this.#missingBytes -= bytes.length;
    if (this.#missingBytes === 0) await this.#finish();
  }

  /** Makes it another name of a whole file with the same content, or a copy where the file system has no links. */
  async linkTo(first: Target): Promise<void> {
    const [own, wanted] = [inspect(this.path), inspect(first.path)];
    if (own && own.ino === wanted?.ino && own.dev === wanted.dev) return;
    this.discard();
    try {
      linkSync(pathBytes(first.path), pathBytes(this.partial));
    } catch {
      if (this.#isWhole) return;
      this.#partialReady = this.#copyFrom(first.path);
      return this.#finish();
    }
    this.#publish();
  }

  /** Removes the partial file. */
  discard(): void {
    rmSync(pathBytes(this.partial), { force: true });
  }

  async #write(bytes: Buffer, position: number): Promise<void> {
    if (this.#earlier === this.path) {
      if (!this.manner.force) throw new InTheWayError(this.path);
      // The parts that proved right are in the old file only.
      this.#partialReady ??= this.#copyFrom(this.path);
    }
    const write = (file: number) => writeSparse(file, bytes, position, this.#earlier === undefined);
    if (this.#partialReady) {
      await this.#partialReady;
      // Never made anew: if it has been taken away, what we wrote before is gone too.
      await withFile(this.partial, CHANGE, write);
    } else {
      this.#partialReady = this.#create(write);
      await this.#partialReady;
    }
  }

  #create<T>(fill: (file: number) => Promise<T>): Promise<T> {
    return withFile(this.partial, CREATE, fill, this.manner.guarded || this.#old ? 0o600 : 0o666);
  }

  #copyFrom(source: BytePath): Promise<void> {
    return withFile(source, READ, (from) => this.#create((to) => copySparse(from, to)));
  }

  async #finish(): Promise<void> {
    const { attributes, manner } = this;
    const old = this.#old;
    if (!this.#partialReady && old) {
      this.#isWhole = true;
      if (!attributes || hasAttributes(old, attributes, manner)) return;
      if (old.nlink === 1) return withFile(this.path, READ, (file) => applyAttributes(file, attributes, manner));
      // Its other names may lie outside the destination, and must keep their mode and time.
      this.#partialReady = this.#copyFrom(this.path);
    }
    await this.#partialReady;
    this.#publish(await withFile(this.partial, CHANGE, (file) => this.#seal(file)));
  }

  /** Gives the partial file its size and attributes. A failure of the latter is returned: the bytes are worth having. */
  #seal(file: number): unknown {
    if (this.file.size >= MIN_HOLE_BYTES) ftruncateSync(file, this.file.size);
    try {
      if (this.attributes) applyAttributes(file, this.attributes, this.manner);
      else if (this.#old) inheritAttributes(file, this.#old);
      return undefined;
    } catch (error) {
      return error;
    }
  }

  #publish(failure?: unknown): void {
    // It may have appeared since the survey, or be another of our files on a file system that ignores letter case.
    if (!this.manner.force && !this.#isWhole && inspect(this.path)) throw new InTheWayError(this.path);
    renameSync(pathBytes(this.partial), pathBytes(this.path));
    this.#isWhole = true;
    if (failure) throw failure;
  }
}

function mayAccess(path: BytePath, mode: number): boolean {
  try {
    accessSync(pathBytes(path), mode);
    return true;
  } catch {
    return false;
  }
}
