import { crc32 } from "node:zlib";
import { BlockId } from "../../../format/block-id.js";
import type { DisposableLevel } from "../../disposable-level.js";
import type { TrashedReplica } from "../volume.js";
import { asBuffer, type FolderRecords, type FolderScan } from "./bulk.js";

const DUE_BATCH = 1000;

const folderKey = (folder: string) => `folder/${folder}`;
const trashKey = (hex: string, deadlineSeconds: number) => `trash/${String(deadlineSeconds).padStart(12, "0")}/${hex}`;

/** The index's entries in Level: one value of packed records for each folder, and the trash in order of deadline. */
export class IndexStore {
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

  async write(folders: [string, FolderRecords][], trash: FolderScan["trash"]): Promise<void> {
    if (folders.length + trash.length === 0) return;
    await this.level.attempt((database) => {
      const batch = database.batch();
      for (const [folder, { md5, sha256 }] of folders) {
        const records = Buffer.concat([uint32(md5.length), asBuffer(md5), asBuffer(sha256)]);
        batch.put(folderKey(folder), Buffer.concat([uint32(crc32(records)), records]));
      }
      for (const [hex, deadlineSeconds, size] of trash) batch.put(trashKey(hex, deadlineSeconds), uint32(size));
      return batch.write();
    });
  }

  /** May name files that have gone since. */
  async *dueTrash(nowMs: number): AsyncGenerator<TrashedReplica[]> {
    const lt = trashKey("", Math.floor(nowMs / 1000) + 1);
    for (let gt = "trash/"; ; ) {
      // Parsed within the attempt, so that a damaged entry has the index rebuilt instead of stopping every sweep.
      const due = await this.level.attempt(async (database) => {
        const entries = await database.iterator({ gt, lt, limit: DUE_BATCH }).all();
        gt = entries.at(-1)?.[0] ?? gt;
        return entries.map(([key, size]) => {
          const [, deadline, hex = ""] = key.split("/");
          return { id: BlockId.fromHex(hex), size: size.readUInt32LE(0), deadlineMs: Number(deadline) * 1000 };
        });
      });
      if (!due?.length) return;
      yield due;
    }
  }

  async forgetTrash({ id, deadlineMs }: TrashedReplica): Promise<void> {
    await this.level.attempt((database) => database.del(trashKey(id.hex, deadlineMs / 1000)));
  }
}

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32LE(Math.min(value, 0xffffffff));
  return bytes;
}
