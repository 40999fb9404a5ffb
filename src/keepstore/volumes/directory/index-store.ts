import { hash } from "node:crypto";
import { crc32 } from "node:zlib";
import { groupBy } from "../../../base/grouping.js";
import { BlockId } from "../../../format/block/block-id.js";
import type { Database } from "../../../service/storage/level.js";
import type { DisposableLevel } from "../../data-dir/disposable-level.js";
import type { TrashedReplica } from "../volume.js";
import { asBuffer, type FolderRecords, type FolderScan } from "./bulk.js";
import { folderOf } from "./layout.js";

const DUE_ENTRIES = 256;
/** Beyond this many they are dropped, which costs a sweep one look at each. */
const MAX_LEFT_NOTED = 100_000;

type Trash = FolderScan["trash"];
type Batch = ReturnType<Database["batch"]>;

const folderKey = (folder: string) => `folder/${folder}`;
const trashKey = (deadlineSeconds: number) => `trash/${String(deadlineSeconds).padStart(12, "0")}/`;
const nameOf = ([hex, deadlineSeconds]: Trash[number]) => `${hex}.${deadlineSeconds}`;

/** The index's entries in Level: each folder's packed records, and its trash of each deadline, in order of deadline. */
export class IndexStore {
  /** Trash that has gone, and that the next sweep to meet it takes out of its entry. */
  readonly #left = new Set<string>();

  constructor(readonly level: DisposableLevel) {}

  async readFolders(folders: string[]): Promise<(FolderRecords | undefined)[]> {
    const values =
      folders.length > 0 ? await this.level.attempt((database) => database.getMany(folders.map(folderKey))) : [];
    return (values ?? []).map((value) => {
      // LevelDB checks no checksum when it reads.
      if (!value || value.length < 8 || value.readUInt32LE(0) !== crc32(value.subarray(4))) return undefined;
      const end = 8 + value.readUInt32LE(4);
      return { md5: value.subarray(8, end), sha256: value.subarray(end) };
    });
  }

  async write(folders: [string, FolderRecords][], trash: Trash): Promise<void> {
    if (folders.length + trash.length === 0) return;
    if (this.#left.size > 0) for (const replica of trash) this.#left.delete(nameOf(replica));
    await this.level.attempt((database) => {
      const batch = database.batch();
      for (const [folder, { md5, sha256 }] of folders) {
        const records = Buffer.concat([uint32(md5.length), asBuffer(md5), asBuffer(sha256)]);
        batch.put(folderKey(folder), Buffer.concat([uint32(crc32(records)), records]));
      }
      putTrash(batch, trash);
      return batch.write();
    });
  }

  /** May name files that have gone since. */
  async *dueTrash(nowMs: number): AsyncGenerator<TrashedReplica[]> {
    const lt = trashKey(Math.floor(nowMs / 1000) + 1);
    for (let gt = "trash/"; ; ) {
      // Parsed within the attempt, so that a damaged entry has the index rebuilt instead of stopping every sweep.
      const entries = await this.level.attempt(async (database) => {
        const iterator = database.iterator({ gt, lt });
        return (await iterator.nextv(DUE_ENTRIES).finally(() => iterator.close())).map(parseTrash);
      });
      if (!entries?.length) return;
      gt = entries.at(-1)?.key as string;
      const trash = new Map(entries.flatMap((entry) => entry.trash).map((replica) => [nameOf(replica), replica]));
      const due = [...trash].filter(([name]) => !this.#left.has(name)).map(([, replica]) => trashedReplica(replica));
      try {
        if (due.length > 0) yield due;
      } finally {
        await this.#takeOutLeft(entries);
      }
    }
  }

  forgetTrash({ id, deadlineMs, size }: TrashedReplica): void {
    if (this.#left.size >= MAX_LEFT_NOTED) this.#left.clear();
    this.#left.add(nameOf([id.hex, deadlineMs / 1000, size]));
  }

  async #takeOutLeft(entries: ReturnType<typeof parseTrash>[]): Promise<void> {
    const hasLeft = (replica: Trash[number]) => this.#left.has(nameOf(replica));
    const changed = entries.filter(({ trash }) => trash.some(hasLeft));
    const trash = changed.flatMap((entry) => entry.trash);
    const staying = trash.filter((replica) => !hasLeft(replica));
    for (const replica of trash) this.#left.delete(nameOf(replica));
    await this.level.attempt((database) => {
      const batch = database.batch();
      for (const { key } of changed) batch.del(key);
      putTrash(batch, staying);
      return batch.write();
    });
  }
}

export function trashedReplica([hex, deadlineSeconds, size]: Trash[number]): TrashedReplica {
  return { id: BlockId.fromHex(hex), size, deadlineMs: deadlineSeconds * 1000 };
}

/** An entry is named for its content, so it never replaces other trash. A replica may be in several. */
function putTrash(batch: Batch, trash: Trash): void {
  for (const [deadlineSeconds, due] of groupBy(trash, (replica) => replica[1])) {
    for (const near of groupBy(due, (replica) => folderOf(replica[0])).values()) {
      const text = near
        .map((replica) => `${replica[0]}+${replica[2]}`)
        .sort()
        .join(" ");
      batch.put(trashKey(deadlineSeconds) + hash("md5", text), Buffer.from(text));
    }
  }
}

function parseTrash([key, value]: [string, Buffer]): { key: string; trash: Trash } {
  const [, deadline, digest] = key.split("/");
  if (hash("md5", value) !== digest) throw new Error("an entry of its trash is damaged");
  const replicas = value
    .toString()
    .split(" ")
    .map((locator) => locator.split("+"));
  return { key, trash: replicas.map(([hex = "", size]) => [hex, Number(deadline), Number(size)]) };
}

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32LE(Math.min(value, 0xffffffff));
  return bytes;
}
