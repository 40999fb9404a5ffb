import type { Clock } from "../../../base/clock.js";
import { groupBy } from "../../../base/grouping.js";
import { inBatches } from "../../../base/pacing.js";
import { HASH_NAMES } from "../../../format/block/block-id.js";
import { packReplicas, RECORD_BYTES, type ReplicaBatch, unpackReplicas } from "../../../format/wire/replica-records.js";
import type { TrashedReplica, VolumeUsage } from "../volume.js";
import type { FolderRecords, FolderScan } from "./bulk.js";
import type { BulkWorkers } from "./bulk-workers.js";
import { type IndexStore, trashedReplica } from "./index-store.js";
import { folderOf } from "./layout.js";
import { TrashTally } from "./trash-tally.js";
import { Turns } from "./turns.js";

const FOLDERS_PER_STEP = 16;
/** A folder with fewer bytes of records is as quick to scan as to look up. */
const MIN_CACHED_BYTES = 8 * RECORD_BYTES.md5;
const MAX_CHANGES_NOTED = 100_000;
/** Bounds how long a touch by another program can go unseen. */
const FULL_SCAN_EVERY_MS = 7 * 86_400_000;

interface Folder {
  /** What the folder's stamp was when its stored records were made. Undefined if there are none to rely on. */
  stamp: string | undefined;
  fullyScannedAt: number;
  /** Digests that we have written or touched since. */
  changed: Set<string>;
  setAside: number;
  /** The files in it, or the folder itself, if they are links into a volume. */
  borrowed: readonly string[];
  trash: TrashTally;
}

export interface IndexOptions {
  readonly root: string;
  /** Other keepstores write here too. */
  readonly shared: boolean;
  readonly writable: boolean;
  readonly trashLifetimeMs: number;
}

/**
 * Makes listing a volume cheap. It is only a cache: a folder's stored records are used while its stamp is unchanged,
 * and never after a restart, because another program may have touched files meanwhile, which moves no folder's stamp.
 */
export class FolderIndex {
  readonly #folders = new Map<string, Folder>();
  readonly #turns = new Turns();
  #changesNoted = 0;
  /** The generation of the store that holds all of the trash. */
  #completeIn: number | undefined;
  #generation = 0;

  constructor(
    private readonly options: IndexOptions,
    private readonly store: IndexStore,
    private readonly workers: BulkWorkers,
    private readonly clock: Clock,
  ) {}

  async *list(prefix: string): AsyncGenerator<ReplicaBatch> {
    for await (const folders of this.#walk(prefix)) {
      for (const hash of HASH_NAMES) {
        const batch = { hash, records: Buffer.concat(folders.map(({ records }) => records[hash])) };
        if (prefix.length > 3) {
          yield* packReplicas([...unpackReplicas(batch)].filter(({ id }) => id.hex.startsWith(prefix)));
        } else if (batch.records.length > 0) yield batch;
      }
    }
  }

  /** Costs in proportion to the trash that is due, unless the store can't be relied on: then it reads the folders. */
  async *dueTrash(nowMs: number): AsyncGenerator<TrashedReplica[]> {
    const { level } = this.store;
    if (this.#completeIn !== level.generation || this.options.shared) await this.refresh();
    if (this.#completeIn === level.generation) yield* this.store.dueTrash(nowMs);
    if (this.#completeIn === level.generation) return;
    for await (const folders of this.#walk("")) {
      const due = folders.flatMap(({ trash = [] }) => trash).filter(([, deadline]) => deadline * 1000 <= nowMs);
      if (due.length > 0) yield due.map(trashedReplica);
    }
  }

  async refresh(): Promise<void> {
    for await (const _ of this.#walk(""));
  }

  /** Call it after a replica's mtime has changed, or has turned out not to be the listed one. */
  noteChange(hex: string): void {
    const folder = this.#folders.get(folderOf(hex));
    if (folder?.borrowed.includes(hex)) folder.borrowed = folder.borrowed.filter((link) => link !== hex);
    if (!folder || folder.changed.has(hex)) return;
    if (this.#changesNoted < MAX_CHANGES_NOTED) {
      folder.changed.add(hex);
      this.#changesNoted++;
    } else {
      folder.fullyScannedAt = Number.NEGATIVE_INFINITY;
    }
  }

  /** Runs work that trashes, and records the trash that it returns. Never during a scan, which would count it again. */
  async trashing(work: () => Promise<FolderScan["trash"]>): Promise<void> {
    const trash = await this.#turns.shared(() => work().then((made) => this.#count(made)));
    await this.store.write([], trash);
  }

  #count(trash: FolderScan["trash"]): FolderScan["trash"] {
    for (const [name, near] of groupBy(trash, (replica) => folderOf(replica[0]))) {
      const tally = this.#folder(name).trash;
      for (const replica of near) tally.add(replica[1] * 1000, 1, replica[2]);
    }
    return trash;
  }

  noteLeftTrash(replica: TrashedReplica, wasThere: boolean): void {
    if (wasThere) this.#folder(folderOf(replica.id.hex)).trash.add(replica.deadlineMs, -1, -replica.size);
    this.store.forgetTrash(replica);
  }

  noteSetAside(hex: string, count: 1 | -1): void {
    this.#folder(folderOf(hex)).setAside += count;
  }

  async foldersWithSetAside(): Promise<string[]> {
    if (this.#completeIn === undefined) await this.refresh();
    return [...this.#folders].filter(([, { setAside }]) => setAside > 0).map(([name]) => name);
  }

  /** Whether the last listing found this digest or folder to be behind a link into a volume (invariant 16). */
  isBorrowed(hex: string): boolean {
    const name = folderOf(hex);
    return this.#folders.get(name)?.borrowed.some((link) => link === name || link === hex) ?? false;
  }

  get borrowed(): string[] {
    return [...this.#folders].flatMap(([name, { borrowed }]) =>
      borrowed.map((link) => (link === name ? name : `${name}/${link}`)),
    );
  }

  usage(): Pick<VolumeUsage, "trash" | "setAsideBlocks"> {
    const folders = [...this.#folders.values()];
    const setAsideBlocks = folders.reduce((sum, { setAside }) => sum + Math.max(0, setAside), 0);
    return { trash: TrashTally.merge(folders.map(({ trash }) => trash)), setAsideBlocks };
  }

  /** For when another disk has taken the volume's place. */
  forget(): void {
    this.#folders.clear();
    this.#changesNoted = 0;
    this.#completeIn = undefined;
  }

  #folder(name: string): Folder {
    let folder = this.#folders.get(name);
    if (!folder) {
      const trash = new TrashTally(this.options.trashLifetimeMs);
      folder = { stamp: undefined, fullyScannedAt: 0, changed: new Set(), setAside: 0, borrowed: [], trash };
      this.#folders.set(name, folder);
    }
    return folder;
  }

  async *#walk(prefix: string): AsyncGenerator<(Partial<FolderScan> & { records: FolderRecords })[]> {
    await this.store.level.mend();
    const { generation } = this.store.level;
    if (generation !== this.#generation) this.forget();
    this.#generation = generation;
    const { stamps, borrowed } = await this.workers.stamp(this.options.root, prefix);
    for (const [name, folder] of this.#folders) {
      if (name.startsWith(folderOf(prefix)) && folder.borrowed[0] === name) this.#folders.delete(name);
    }
    for (const name of borrowed) {
      this.#folders.delete(name);
      this.#folder(name).borrowed = [name];
    }
    for await (const step of inBatches(stamps, FOLDERS_PER_STEP)) {
      yield await this.#turns.alone(() => this.#step(step));
    }
    if (prefix === "" && this.store.level.isOpen) this.#completeIn = generation;
  }

  async #step(stamps: [string, string | undefined][]) {
    const { root, shared, writable } = this.options;
    const now = this.clock.uptime();
    const work = stamps.map(([name, stamp]) => ({
      name,
      stamp,
      folder: this.#folder(name),
      known: undefined as FolderRecords | undefined,
    }));
    const cached = work.filter(({ folder, stamp }) => {
      const recent = folder.stamp !== undefined && now - folder.fullyScannedAt < FULL_SCAN_EVERY_MS;
      return recent && (!shared || stamp === folder.stamp);
    });
    (await this.store.readFolders(cached.map(({ name }) => name))).forEach((records, at) => {
      (cached[at] as (typeof work)[number]).known = records;
    });

    const stale = work.filter(
      ({ folder, stamp, known }) => !known || stamp !== folder.stamp || folder.changed.size > 0,
    );
    const requests = stale.map(({ name, folder, known }) => {
      const { changed } = folder;
      this.#changesNoted -= changed.size;
      Object.assign(folder, { stamp: undefined, changed: new Set(), ...(!known && { fullyScannedAt: now }) });
      return { folder: name, known, changed };
    });
    const scans = await this.workers.scan(root, requests, writable);

    const toStore: [string, FolderRecords][] = [];
    const newTrash = stale.flatMap(({ name, folder, stamp }, at) => {
      const { records, trash, setAside, borrowed } = scans[at] as FolderScan;
      const tally = TrashTally.of(trash, this.options.trashLifetimeMs);
      const recorded = tally.equals(folder.trash) && !shared;
      const worthStoring = stamp !== undefined && records.md5.length + records.sha256.length >= MIN_CACHED_BYTES;
      if (worthStoring) toStore.push([name, records]);
      Object.assign(folder, { stamp: worthStoring ? stamp : undefined, trash: tally, setAside, borrowed });
      return recorded ? [] : trash;
    });
    await this.store.write(toStore, newTrash);
    return work.map((item) => scans[stale.indexOf(item)] ?? { records: item.known as FolderRecords });
  }
}
