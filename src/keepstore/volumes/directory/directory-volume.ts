import { randomUUID } from "node:crypto";
import {
  link,
  lstat,
  mkdir,
  readdir,
  readFile,
  realpath,
  rename,
  rm,
  stat,
  unlink,
  utimes,
  writeFile,
} from "node:fs/promises";
import { basename, dirname } from "node:path";
import type { Clock } from "../../../base/clock.js";
import { hasCode, ignoring, KeepsweepError, messageOf } from "../../../base/error.js";
import { toNanoseconds } from "../../../base/time.js";
import { BlockId } from "../../../format/block/block-id.js";
import type { Replica } from "../../../format/wire/replica-records.js";
import { isDiskFull, makeFolder, Reserve, syncPath } from "../../../service/storage/disk.js";
import type { Draft, ReplicaContent, SeenFiles, TrashedReplica, TrashOutcome, Volume, VolumeUsage } from "../volume.js";
import type { FolderScan } from "./bulk.js";
import { BulkWorkers } from "./bulk-workers.js";
import { FileDraft, readContent } from "./files.js";
import { FolderIndex, type IndexOptions } from "./folder-index.js";
import type { IndexStore } from "./index-store.js";
import * as layout from "./layout.js";
import { QuickLane } from "./quick-lane.js";
import { Room } from "./room.js";

const RESERVE_BYTES = 1024 * 1024;
const absent = ignoring("ENOENT");
const statExactly = (path: string) => stat(path, { bigint: true }).catch(absent);

/** Only where it has the block's own name: any other file is not ours to delete. */
async function targetOfLink(path: string): Promise<string | undefined> {
  const isLink = (await lstat(path).catch(absent))?.isSymbolicLink();
  const target = isLink ? await realpath(path).catch(absent) : undefined;
  return target && basename(path).split(".")[0] === basename(target).split(".")[0] ? target : undefined;
}

export interface DirectoryOptions extends IndexOptions {
  readonly sync: boolean;
}

export class DirectoryVolume implements Volume {
  readonly #root: string;
  readonly #workers = new BulkWorkers();
  readonly #lane = new QuickLane();
  readonly #index: FolderIndex;
  readonly #room: Room;
  readonly #reserve: Reserve;
  /** Block folders whose own entry is known to be durable. */
  readonly #folders = new Map<string, Promise<void>>();
  readonly #draftPrefix = `tmp-${randomUUID()}-`;
  #drafts = 0;
  #identity = "";
  #hasDraftFolder = false;
  #warming: Promise<void> | undefined;

  constructor(
    private readonly options: DirectoryOptions,
    private readonly store: IndexStore,
    private readonly clock: Clock,
  ) {
    this.#root = options.root;
    this.#index = new FolderIndex(options, store, this.#workers, clock);
    this.#room = new Room(options.root);
    this.#reserve = new Reserve(`${options.root}/${layout.RESERVE_NAME}`, RESERVE_BYTES);
  }

  readMarker(): Promise<string | undefined> {
    return readFile(`${this.#root}/${layout.MARKER_NAME}`, "utf8").catch(absent);
  }

  async createMarker(text: string): Promise<string> {
    const [marker, temporary] = [
      `${this.#root}/${layout.MARKER_NAME}`,
      `${this.#root}/${this.#draftPrefix}${this.#drafts++}`,
    ];
    await makeFolder(this.#root);
    try {
      await writeFile(temporary, text, { flush: true });
      // Of two keepstores that share a new volume, only one can make the link.
      await link(temporary, marker).catch(async (error) => {
        if (!hasCode(error, "EEXIST") && !(await statExactly(marker))) await rename(temporary, marker);
      });
    } finally {
      await rm(temporary, { force: true });
    }
    await syncPath(this.#root);
    return readFile(marker, "utf8");
  }

  async holdsBlocks(): Promise<boolean> {
    for (const folder of (await readdir(this.#root).catch(absent)) ?? []) {
      const names = layout.FOLDER_NAME.test(folder)
        ? await readdir(`${this.#root}/${folder}`).catch(ignoring("ENOTDIR"))
        : [];
      if (names?.some((name) => layout.REPLICA_NAME.test(name))) return true;
    }
    return false;
  }

  async mountPoint(): Promise<string | undefined> {
    let folder = await realpath(this.#root).catch(absent);
    const device = folder && (await stat(folder)).dev;
    while (folder && folder !== "/" && (await stat(dirname(folder))).dev === device) folder = dirname(folder);
    return folder;
  }

  readNote(): Promise<string | undefined> {
    return readFile(`${this.#root}/${layout.NOTE_NAME}`, "utf8").catch(absent);
  }

  async writeNote(text: string): Promise<void> {
    const draft = this.#draftPath();
    try {
      await this.#reserve.backing(async () => {
        await writeFile(draft, text, { flush: this.options.sync });
        await rename(draft, `${this.#root}/${layout.NOTE_NAME}`);
      });
    } catch (error) {
      this.#hasDraftFolder = false;
      await rm(draft, { force: true });
      throw error;
    }
    if (this.options.sync) await syncPath(this.#root);
  }

  async attach(identity: string): Promise<void> {
    if (identity !== this.#identity) {
      this.#identity = identity;
      this.#hasDraftFolder = false;
      this.#folders.clear();
      this.#index.forget();
      // A failure here is met again by the first listing, which reports it.
      this.#warming = this.#index.refresh().catch(() => {});
    }
    if (!this.options.writable) return;
    // Not at every check: a volume that has gone since its marker was read would leave it on the bare mount point.
    this.#hasDraftFolder ||= await mkdir(layout.draftFolder(this.#root, identity))
      .catch(ignoring("EEXIST"))
      .then(
        () => true,
        (error) => ignoring("ENOSPC", "EDQUOT", "EROFS")(error) ?? false,
      );
    await this.#reserve.fill().catch(ignoring("EROFS"));
  }

  async stat(id: BlockId) {
    if (this.#index.isBorrowed(id.hex)) return undefined;
    const found = await statExactly(layout.livePath(this.#root, id.hex));
    // Not the device's number, which differs from host to host for a disk that is shared.
    return found && { size: Number(found.size), mtimeNs: found.mtimeNs, file: `${found.ino}/${found.ctimeNs}` };
  }

  read(id: BlockId): Promise<ReplicaContent | undefined> {
    return readContent(layout.livePath(this.#root, id.hex), id.hash, this.#lane).catch(absent);
  }

  async draft(): Promise<Draft> {
    const full = (cause?: unknown) =>
      new KeepsweepError("full", "the volume is full: free some space, or add a volume", { cause });
    if (await this.isFull(this.clock.now())) throw full();
    const path = this.#draftPath();
    return FileDraft.create(path, {
      sync: this.options.sync,
      lane: this.#lane,
      publish: (id) => this.#publish(path, id),
      publishSmall: async (id, bytes, nowMs) => {
        const { hex } = id;
        this.#requireOwnFolder(id);
        await this.#lane.run("publish", path, bytes, nowMs, layout.livePath(this.#root, hex));
        this.#index.noteChange(hex);
      },
      noteFull: () => this.#room.noteFull(this.clock.now()),
    }).catch((error) => {
      this.#hasDraftFolder = false;
      throw isDiskFull(error) ? full(error) : error;
    });
  }

  async touch(id: BlockId, nowMs: number): Promise<boolean> {
    if (this.#index.isBorrowed(id.hex)) return false;
    const [path, folder] = [layout.livePath(this.#root, id.hex), `${this.#root}/${layout.folderOf(id.hex)}`];
    try {
      await utimes(path, nowMs / 1000, nowMs / 1000);
      // The name must still be there afterwards: only then will a racing trash see the new time.
      await (this.options.sync ? syncPath(path) : stat(path));
    } catch (error) {
      return absent(error) ?? false;
    } finally {
      this.#index.noteChange(id.hex);
    }
    // The other keepstores' indexes watch only the folder.
    if (this.options.shared) await utimes(folder, new Date(), new Date()).catch(ignoring("EPERM"));
    // Whoever wrote the file may have died before it synced the folder.
    if (this.options.sync) await this.#ensureFolder(id).then(() => syncPath(folder));
    return true;
  }

  async trash(
    replicas: readonly Replica[],
    deadlineMs: number | undefined,
    onFailure?: (cause: unknown) => void,
  ): Promise<TrashOutcome[]> {
    const deadline = Math.ceil((deadlineMs ?? this.clock.now()) / 1000);
    let outcomes: TrashOutcome[] = [];
    await this.#index.trashing(async () => {
      const results = await this.#workers.trash(this.#root, replicas, deadline, deadlineMs === undefined);
      const trashed: FolderScan["trash"] = [];
      ({ outcomes } = results);
      if (results.failure) onFailure?.(results.failure);
      replicas.forEach(({ id: { hex } }, at) => {
        if (outcomes[at] === "changed") this.#index.noteChange(hex);
        if (outcomes[at] === "trashed" && deadlineMs !== undefined)
          trashed.push([hex, deadline, results.sizes[at] as number]);
      });
      return trashed;
    });
    return outcomes;
  }

  async remove(id: BlockId, { mtimeNs, trashDeadlinesMs, setAside }: SeenFiles): Promise<boolean> {
    const trashed = trashDeadlinesMs.map((deadlineMs) => this.#trashPath({ id, size: 0, deadlineMs }));
    const names = [layout.livePath(this.#root, id.hex), layout.setAsidePath(this.#root, id.hex), ...trashed];
    const targets = await Promise.all(names.map(targetOfLink));
    if (mtimeNs !== undefined) {
      let failure: unknown;
      const [outcome] = await this.trash([{ id, size: 0, mtimeNs }], undefined, (cause) => {
        failure = cause;
      });
      if (outcome === "failed") throw new KeepsweepError("failed", messageOf(failure));
      if (outcome === "changed") return false;
    }
    for (const replica of await this.findTrashed(id)) {
      if (trashDeadlinesMs.includes(replica.deadlineMs)) await this.deleteTrashed(replica, Number.MAX_SAFE_INTEGER);
    }
    if (setAside) await this.discardSetAside(id);
    // Removing a link leaves its bytes.
    for (const [at, target] of targets.entries()) {
      if (target && !(await statExactly(names[at] ?? target))) await rm(target, { force: true });
    }
    if (this.options.sync) await syncPath(`${this.#root}/${layout.folderOf(id.hex)}`).catch(absent);
    return true;
  }

  async untrash(id: BlockId, nowMs: number): Promise<boolean> {
    const replica = (await this.findTrashed(id)).at(-1);
    if (!replica) return false;
    if (await this.touch(id, nowMs)) return true;
    await utimes(this.#trashPath(replica), nowMs / 1000, nowMs / 1000).catch(absent);
    await this.#bringBack(replica);
    return this.touch(id, nowMs);
  }

  async findTrashed(id: BlockId): Promise<TrashedReplica[]> {
    const folder = `${this.#root}/${layout.folderOf(id.hex)}`;
    const found: TrashedReplica[] = [];
    for (const name of (await readdir(folder).catch(absent)) ?? []) {
      const [, hex, deadline] = (name.startsWith(id.hex) && layout.REPLICA_NAME.exec(name)) || [];
      const file = hex === id.hex && deadline && (await statExactly(`${folder}/${name}`));
      if (file) found.push({ id, size: Number(file.size), deadlineMs: Number(deadline) * 1000 });
    }
    return found.sort((a, b) => a.deadlineMs - b.deadlineMs);
  }

  dueTrash(nowMs: number): AsyncIterable<TrashedReplica[]> {
    return this.#index.dueTrash(nowMs);
  }

  async deleteTrashed(replica: TrashedReplica, writtenBeforeMs: number): Promise<boolean> {
    const found = await statExactly(this.#trashPath(replica));
    if (found && found.mtimeNs > toNanoseconds(writtenBeforeMs)) {
      const live = await this.stat(replica.id);
      if (!live || live.mtimeNs < found.mtimeNs) return this.#bringBack(replica).then(() => false);
    }
    const deleted = found !== undefined && (await unlink(this.#trashPath(replica)).then(() => true, absent)) === true;
    this.#index.noteLeftTrash(replica, deleted);
    return deleted;
  }

  async setAside(id: BlockId, mtimeNs: bigint): Promise<boolean> {
    const [live, aside] = [layout.livePath(this.#root, id.hex), layout.setAsidePath(this.#root, id.hex)];
    if ((await this.stat(id))?.mtimeNs !== mtimeNs) return false;
    const replaces = await this.isSetAside(id);
    if (!(await rename(live, aside).then(() => true, absent))) return false;
    // As with trashing, another keepstore may have written it between the look and the rename.
    if ((await statExactly(aside))?.mtimeNs !== mtimeNs) return rename(aside, live).then(() => false);
    if (!replaces) this.#index.noteSetAside(id.hex, 1);
    return true;
  }

  async isSetAside(id: BlockId): Promise<boolean> {
    return (await statExactly(layout.setAsidePath(this.#root, id.hex))) !== undefined;
  }

  async *listSetAside() {
    for (const folder of await this.#index.foldersWithSetAside()) {
      for (const name of (await readdir(`${this.#root}/${folder}`).catch(absent)) ?? []) {
        const [, hex, , corrupt] = layout.REPLICA_NAME.exec(name) ?? [];
        const found = hex && corrupt && (await statExactly(layout.setAsidePath(this.#root, hex)));
        if (found) yield { id: BlockId.fromHex(hex), mtimeNs: found.mtimeNs };
      }
    }
  }

  async discardSetAside(id: BlockId): Promise<void> {
    await unlink(layout.setAsidePath(this.#root, id.hex)).then(() => this.#index.noteSetAside(id.hex, -1), absent);
  }

  list(prefix: string) {
    return this.#index.list(prefix);
  }

  async usage(): Promise<VolumeUsage> {
    const warnings = this.store.level.isOpen
      ? []
      : ["its index can't be written, so listings are slow: check the disk of DataDir"];
    const [link, ...others] = this.#index.borrowed;
    if (link) {
      const names = `${this.#root}/${link}${others.length > 0 ? ` and ${others.length} more` : ""}`;
      warnings.push(
        `links into another volume hold no replica of its own, and can't be written (${names}): remove them`,
      );
    }
    return { ...(await this.#room.space()), ...this.#index.usage(), warnings };
  }

  isFull(nowMs: number): Promise<boolean> {
    return this.#room.isFull(nowMs);
  }

  async removeDrafts(olderThanMs: number): Promise<number> {
    const folder = layout.draftFolder(this.#root, this.#identity);
    let removed = 0;
    for (const name of (await readdir(folder).catch(absent)) ?? []) {
      const found = await statExactly(`${folder}/${name}`);
      if (found && found.mtimeMs < olderThanMs) await unlink(`${folder}/${name}`).then(() => removed++, absent);
    }
    return removed;
  }

  async close(): Promise<void> {
    await Promise.all([this.#workers.close(), this.#lane.close()]);
    await this.#warming;
    await this.store.level.close();
  }

  #draftPath(): string {
    return `${layout.draftFolder(this.#root, this.#identity)}/${this.#draftPrefix}${this.#drafts++}`;
  }

  /** Writing through such a link would replace the other volume's replica, and count as a second. */
  #requireOwnFolder({ hex }: BlockId): void {
    const folder = layout.folderOf(hex);
    if (!this.#index.isBorrowed(folder)) return;
    throw new KeepsweepError("unavailable", `${this.#root}/${folder} is a link into another volume: remove the link`);
  }

  #trashPath({ id, deadlineMs }: TrashedReplica): string {
    return layout.trashPath(this.#root, id.hex, deadlineMs / 1000);
  }

  async #bringBack(replica: TrashedReplica): Promise<void> {
    const moved = await rename(this.#trashPath(replica), layout.livePath(this.#root, replica.id.hex)).then(
      () => true,
      absent,
    );
    this.#index.noteChange(replica.id.hex);
    this.#index.noteLeftTrash(replica, moved === true);
  }

  async #publish(from: string, id: BlockId): Promise<void> {
    this.#requireOwnFolder(id);
    const move = () => this.#ensureFolder(id).then(() => rename(from, layout.livePath(this.#root, id.hex)));
    await move().catch((error) => {
      // Someone may have removed the folder while it was empty.
      this.#folders.delete(layout.folderOf(id.hex));
      return absent(error) ?? move();
    });
    this.#index.noteChange(id.hex);
    if (this.options.sync) await syncPath(`${this.#root}/${layout.folderOf(id.hex)}`);
  }

  #ensureFolder(id: BlockId): Promise<void> {
    const name = layout.folderOf(id.hex);
    let made = this.#folders.get(name);
    if (!made) {
      made = mkdir(`${this.#root}/${name}`)
        .catch(ignoring("EEXIST"))
        .then(() => (this.options.sync ? syncPath(this.#root) : undefined));
      this.#folders.set(name, made);
      made.catch(() => this.#folders.delete(name));
    }
    return made;
  }
}
