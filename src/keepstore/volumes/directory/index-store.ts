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
      const end = 4 + (value?.readUInt32LE(0) ?? 0);
      return value && { md5: value.subarray(4, end), sha256: value.subarray(end) };
    });
  }

  async write(folders: [string, FolderRecords][], trash: FolderScan["trash"]): Promise<void> {
    if (folders.length + trash.length === 0) return;
    await this.level.attempt((database) => {
      const batch = database.batch();
      for (const [folder, { md5, sha256 }] of folders)
        batch.put(folderKey(folder), Buffer.concat([uint32(md5.length), asBuffer(md5), asBuffer(sha256)]));
      for (const [hex, deadlineSeconds, size] of trash) batch.put(trashKey(hex, deadlineSeconds), uint32(size));
      return batch.write();
    });
  }

  /** May name files that have gone since. */
  async *dueTrash(nowMs: number): AsyncGenerator<TrashedReplica[]> {
    const lt = trashKey("", Math.floor(nowMs / 1000) + 1);
    for (let gt = "trash/"; ; ) {
      const entries = await this.level.attempt((database) => database.iterator({ gt, lt, limit: DUE_BATCH }).all());
      if (!entries?.length) return;
      gt = entries.at(-1)?.[0] as string;
      yield entries.map(([key, size]) => {
        const [, deadline, hex = ""] = key.split("/");
        return { id: BlockId.fromHex(hex), size: size.readUInt32LE(0), deadlineMs: Number(deadline) * 1000 };
      });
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
