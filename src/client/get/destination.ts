import { hash } from "node:crypto";
import { chmodSync, constants, mkdirSync, readlinkSync, rmSync, symlinkSync } from "node:fs";
import { KeepsweepError } from "../../base/error.js";
import { type BytePath, baseName, bytePath, joinPath, parentPath, pathBytes, TOP } from "../../format/manifest/path.js";
import type { ManifestFile } from "../../format/manifest/tree.js";
import type { Attributes, ListedLink } from "../../format/snapshot/listing.js";
import { fileError, quotePath, withFile } from "../transfer/local-file.js";
import { applyAttributes, applyToLink } from "./attributes.js";
import { InTheWayError, inspect, type Manner, Target } from "./target.js";

const { O_DIRECTORY, O_NOFOLLOW, O_RDONLY } = constants;

/** A local folder that a download fills. Nothing below it is reached through a symbolic link. */
export class Destination {
  /** Each folder that is ready, and whether we made it, in which case nothing is in the way inside. */
  readonly #isNew = new Map<BytePath, boolean>();

  constructor(
    private readonly root: BytePath,
    private readonly portableDataHash: string,
    private readonly manner: Manner,
  ) {
    try {
      this.#isNew.set(TOP, mkdirSync(pathBytes(root), { recursive: true }) !== undefined);
    } catch (error) {
      throw fileError("write", root, error);
    }
  }

  local(path: BytePath): BytePath {
    return joinPath(this.root, path);
  }

  addFolder(path: BytePath): void {
    if (this.#isNew.has(path)) return;
    const local = this.#prepare(path);
    const found = inspect(local);
    if (found && !found.isDirectory()) {
      const kind = found.isSymbolicLink() ? "a symbolic link" : "a file";
      throw new InTheWayError(local, `is ${kind}, and a folder belongs there: move it away`);
    }
    const { guarded } = this.manner;
    if (!found) mkdirSync(pathBytes(local), guarded ? 0o700 : 0o777);
    // An earlier run may have given it a mode that keeps us out.
    else if (guarded && (found.mode & 0o700) !== 0o700) chmodSync(pathBytes(local), found.mode | 0o700);
    this.#isNew.set(path, !found);
  }

  /** Fails if something is in the way. */
  addFile(path: BytePath, file: ManifestFile, attributes: Attributes | undefined): Target {
    const local = this.#prepare(path);
    // The content's hash is part of the name, so no file of the collection can have that name too.
    const key = hash("sha256", `${this.portableDataHash}/${file.path}/${baseName(path)}`).slice(0, 24);
    const partial = joinPath(parentPath(local), bytePath(`.keepsweep-${key}.part`));
    const target = new Target(local, partial, file, attributes, this.manner);
    if (!this.#isNew.get(parentPath(path))) target.survey();
    return target;
  }

  /** Links come after all files and folders, and never replace a folder, so nothing is written through one. */
  addLink(path: BytePath, link: ListedLink): void {
    const local = this.#prepare(path);
    const found = inspect(local);
    if (found?.isDirectory()) throw new InTheWayError(local, "is a folder, and a link belongs there: move it away");
    if (!found?.isSymbolicLink() || readlinkSync(pathBytes(local), "latin1") !== link.target) {
      if (found && !this.manner.force) throw new InTheWayError(local);
      if (found) rmSync(pathBytes(local));
      symlinkSync(pathBytes(link.target), pathBytes(local));
    }
    applyToLink(local, link, this.manner);
  }

  /** For a folder that is complete. The destination itself stays as it is, unless we made it. */
  async closeFolder(path: BytePath, attributes: Attributes): Promise<void> {
    if (path === TOP ? !this.#isNew.get(TOP) : !this.#isNew.has(path)) return;
    const flags = O_RDONLY | O_DIRECTORY | O_NOFOLLOW;
    await withFile(this.local(path), flags, (folder) => applyAttributes(folder, attributes, this.manner));
  }

  /** Makes the folders above a path, and gives its local name. */
  #prepare(path: BytePath): BytePath {
    if (path.includes("\0")) {
      throw new KeepsweepError("invalid", `${quotePath(path)} holds a NUL, which no file name can: get it by its path`);
    }
    this.addFolder(parentPath(path));
    return this.local(path);
  }
}
