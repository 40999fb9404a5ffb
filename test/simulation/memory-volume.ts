import { KeepsweepError } from "../../src/base/error.js";
import { toNanoseconds } from "../../src/base/time.js";
import { BlockId } from "../../src/format/block/block-id.js";
import { packReplicas } from "../../src/format/wire/replica-records.js";
import type { TrashOutcome, Volume } from "../../src/keepstore/volumes/volume.js";
import type { Disk, Stored } from "./disk.js";

/** A mount point. While its own disk is out it shows an empty folder, or another disk. */
export interface Bay {
  mounted: Disk;
  /** Whether this operation fails, on this block if it has one. */
  fails(hex?: string): boolean;
}

const statOf = ({ bytes, mtimeNs }: Stored) => ({ size: bytes.length, mtimeNs });
const home = (disk: Disk, hex: string) => disk.aliases.get(hex) ?? disk;
const ioError = () => Object.assign(new Error("input/output error"), { code: "EIO" });

/**
 * A volume that behaves as a directory does: each step takes time, a change shows before it is synced, and trashing and
 * deleting are never synced.
 */
export class MemoryVolume implements Volume {
  #attached: Disk | undefined;

  constructor(
    private readonly bay: Bay,
    private readonly pause: () => Promise<void>,
  ) {}

  async readMarker() {
    return this.#disk().marker;
  }

  async createMarker(text: string) {
    const disk = await this.#step();
    disk.marker ??= text;
    return disk.marker;
  }

  async holdsBlocks() {
    const disk = this.#disk();
    return disk.live().length + disk.trashed().length > 0;
  }

  async attach() {
    this.#attached = this.bay.mounted;
  }

  async readNote() {
    return this.#disk().note;
  }

  async writeNote(text: string) {
    const disk = await this.#step();
    if (disk !== this.#attached) throw ioError();
    disk.note = text;
  }

  async stat({ hex }: BlockId) {
    const disk = home(await this.#step(), hex);
    const { live } = disk.of(hex);
    return live && { ...statOf(live), file: disk.name };
  }

  async read({ hex }: BlockId) {
    const { live } = home(await this.#step(), hex).of(hex);
    if (live?.unreadable) throw ioError();
    return live && { ...statOf(live), chunks: this.#slowly([live.bytes]) };
  }

  async draft() {
    const disk = this.#disk();
    // A directory keeps its drafts in a folder that is named after its identity.
    if (disk !== this.#attached) throw ioError();
    if (disk.full) throw new KeepsweepError("full", "the volume is full");
    const chunks: Buffer[] = [];
    return {
      write: async (chunk: Buffer) => void chunks.push(chunk),
      read: () => this.#slowly([...chunks]),
      commit: async ({ hex }: BlockId, nowMs: number) => {
        if ((await this.#step()) !== disk) throw ioError();
        disk.aliases.delete(hex);
        disk.change(hex, { live: { bytes: Buffer.concat(chunks), mtimeNs: toNanoseconds(nowMs) } });
        await this.#sync(disk, hex);
      },
      async discard() {},
    };
  }

  async touch({ hex }: BlockId, nowMs: number) {
    const disk = home(await this.#step(), hex);
    const { live } = disk.of(hex);
    if (!live) return false;
    disk.change(hex, { live: { ...live, mtimeNs: toNanoseconds(nowMs) } });
    await this.#sync(disk, hex);
    return true;
  }

  async trash(replicas, deadlineMs: number | undefined) {
    const outcomes: TrashOutcome[] = [];
    for (const { id, mtimeNs } of replicas) {
      const disk = await this.#step(id.hex).then(
        (own) => home(own, id.hex),
        () => undefined,
      );
      const { live, trash } = disk?.of(id.hex) ?? {};
      const outcome = !disk ? "failed" : !live ? "absent" : live.mtimeNs !== mtimeNs ? "changed" : "trashed";
      if (outcome === "trashed") {
        const kept = deadlineMs === undefined ? [] : [{ ...live, deadlineMs }];
        disk.change(id.hex, { live: undefined, trash: [...trash, ...kept] });
      }
      outcomes.push(outcome);
    }
    return outcomes;
  }

  async remove(id: BlockId, { mtimeNs, trashDeadlinesMs, setAside }) {
    const [outcome] = mtimeNs === undefined ? [] : await this.trash([{ id, mtimeNs }], undefined);
    if (outcome === "failed") throw ioError();
    if (outcome === "changed") return false;
    const disk = await this.#step();
    const { trash, aside } = disk.of(id.hex);
    const kept = trash.filter(({ deadlineMs }) => !trashDeadlinesMs.includes(deadlineMs));
    disk.change(id.hex, { trash: kept, aside: setAside ? undefined : aside });
    await this.#sync(disk, id.hex);
    return true;
  }

  async untrash(id: BlockId, nowMs: number) {
    const disk = await this.#step();
    const { live, trash } = disk.of(id.hex);
    if (trash.length === 0) return false;
    const back = { ...trash.at(-1), mtimeNs: toNanoseconds(nowMs) };
    if (!live) disk.change(id.hex, { live: back, trash: trash.slice(0, -1) });
    return this.touch(id, nowMs);
  }

  async findTrashed(id: BlockId) {
    return this.#trashOf(id.hex);
  }

  async *dueTrash(nowMs: number) {
    const trashed = (await this.#step()).trashed().flatMap((hex) => this.#trashOf(hex));
    const due = trashed.filter(({ deadlineMs }) => deadlineMs <= nowMs);
    if (due.length > 0) yield due;
  }

  async deleteTrashed({ id, deadlineMs }, writtenBeforeMs: number) {
    const disk = await this.#step();
    const { live, trash } = disk.of(id.hex);
    const found = trash.find((file) => file.deadlineMs === deadlineMs);
    if (!found) return false;
    const comesBack = found.mtimeNs > toNanoseconds(writtenBeforeMs) && (!live || live.mtimeNs < found.mtimeNs);
    disk.change(id.hex, { live: comesBack ? found : live, trash: trash.filter((file) => file !== found) });
    return !comesBack;
  }

  async setAside({ hex }: BlockId, mtimeNs: bigint) {
    const disk = home(await this.#step(), hex);
    const { live } = disk.of(hex);
    if (live?.mtimeNs !== mtimeNs) return false;
    disk.change(hex, { live: undefined, aside: live });
    return true;
  }

  async isSetAside({ hex }: BlockId) {
    return this.#disk().of(hex).aside !== undefined;
  }

  async *listSetAside() {
    for (const [hex, { aside }] of this.#disk().files)
      if (aside) yield { id: BlockId.fromHex(hex), mtimeNs: aside.mtimeNs };
  }

  async discardSetAside({ hex }: BlockId) {
    (await this.#step()).change(hex, { aside: undefined });
  }

  /** In two halves, because a listing is no snapshot. */
  async *list(prefix: string) {
    for (const inHalf of prefix ? [(hex) => hex.startsWith(prefix)] : [(hex) => hex < "8", (hex) => hex >= "8"]) {
      const disk = prefix ? this.#disk() : await this.#step();
      const names = new Set([...disk.live(), ...disk.aliases.keys()]);
      const found = [...names].filter((hex) => inHalf(hex) && home(disk, hex).of(hex).live);
      if (found.length > 0)
        yield* packReplicas(
          found.map((hex) => ({ id: BlockId.fromHex(hex), ...statOf(home(disk, hex).of(hex).live) })),
        );
    }
  }

  async usage() {
    const files = [...this.#disk().files.values()];
    const trash = files
      .flatMap((one) => one.trash)
      .map(({ deadlineMs, bytes }) => ({ deadlineMs, blocks: 1, bytes: bytes.length }));
    const setAsideBlocks = files.filter(({ aside }) => aside).length;
    return { capacityBytes: undefined, freeBytes: undefined, trash, setAsideBlocks, warnings: [] };
  }

  async isFull() {
    return this.bay.mounted.full;
  }

  async removeDrafts() {
    return 0;
  }

  async close() {}

  #trashOf(hex: string) {
    const { trash } = this.#disk().of(hex);
    return trash.map(({ bytes, deadlineMs }) => ({ id: BlockId.fromHex(hex), size: bytes.length, deadlineMs }));
  }

  #disk(hex?: string): Disk {
    if (this.bay.fails(hex)) throw ioError();
    return this.bay.mounted;
  }

  async #step(hex?: string): Promise<Disk> {
    await this.pause();
    return this.#disk(hex);
  }

  async #sync(disk: Disk, hex: string): Promise<void> {
    await this.pause();
    disk.sync(hex);
  }

  async *#slowly(chunks: Buffer[]) {
    await this.pause();
    yield* chunks;
  }
}
