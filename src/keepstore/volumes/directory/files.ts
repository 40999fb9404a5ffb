import { type FileHandle, unlink } from "node:fs/promises";
import type { BlockId } from "../../../format/block-id.js";
import { KeepsweepError } from "../../../format/error.js";
import { isDiskFull } from "../../../service/disk.js";
import type { Draft } from "../volume.js";

const CHUNK_BYTES = 512 * 1024;

/** Reads one chunk ahead, so that the disk works while the caller hashes and sends. Stops early if the file is short. */
export async function* readChunks(file: FileHandle, size: number): AsyncGenerator<Buffer> {
  const readAt = async (position: number) => {
    const buffer = Buffer.allocUnsafe(Math.min(CHUNK_BYTES, size - position));
    return buffer.subarray(0, (await file.read(buffer, 0, buffer.length, position)).bytesRead);
  };
  let next = size > 0 ? readAt(0) : undefined;
  for (let position = 0; next; ) {
    const chunk = await next;
    position += chunk.length;
    next = chunk.length > 0 && position < size ? readAt(position) : undefined;
    // If the caller stops here, nobody awaits it.
    next?.catch(() => {});
    if (chunk.length > 0) yield chunk;
  }
}

export interface DraftHome {
  readonly sync: boolean;
  /** Gives the finished file its name, durably. */
  publish(path: string, id: BlockId): Promise<void>;
  noteFull(): void;
}

export class FileDraft implements Draft {
  #buffered: Buffer[] = [];
  #bufferedBytes = 0;
  #size = 0;
  #writing: Promise<void> = Promise.resolve();
  #committed = false;

  constructor(
    private readonly file: FileHandle,
    private readonly path: string,
    private readonly home: DraftHome,
  ) {}

  async write(chunk: Buffer): Promise<void> {
    this.#buffered.push(chunk);
    this.#bufferedBytes += chunk.length;
    if (this.#bufferedBytes >= CHUNK_BYTES) await this.#startWriting();
  }

  async *read(): AsyncGenerator<Buffer> {
    await this.#flush();
    yield* readChunks(this.file, this.#size);
  }

  async commit(id: BlockId, nowMs: number): Promise<void> {
    await this.#flush();
    await this.#mindingRoom(async () => {
      await this.file.utimes(nowMs / 1000, nowMs / 1000);
      if (this.home.sync) await this.file.sync();
      await this.file.close();
      await this.home.publish(this.path, id);
    });
    this.#committed = true;
  }

  async discard(): Promise<void> {
    if (this.#committed) return;
    await this.#writing.catch(() => {});
    await this.file.close().catch(() => {});
    await unlink(this.path).catch(() => {});
  }

  async #flush(): Promise<void> {
    await this.#startWriting();
    await this.#writing;
  }

  /** Waits only for the write before, so that the disk works while the caller receives and hashes. */
  async #startWriting(): Promise<void> {
    await this.#writing;
    const [chunks, bytes, position] = [this.#buffered, this.#bufferedBytes, this.#size];
    if (bytes === 0) return;
    [this.#buffered, this.#bufferedBytes, this.#size] = [[], 0, position + bytes];
    this.#writing = this.#mindingRoom(async () => {
      let { bytesWritten: done } = await this.file.writev(chunks, position);
      // A write is cut short as the disk fills, and only the next one says why.
      while (done < bytes)
        done += (await this.file.write(Buffer.concat(chunks), done, bytes - done, position + done)).bytesWritten;
    });
    this.#writing.catch(() => {});
  }

  async #mindingRoom(work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (cause) {
      if (!isDiskFull(cause)) throw cause;
      this.home.noteFull();
      throw new KeepsweepError("full", "the volume ran out of room: free some space, or add a volume", { cause });
    }
  }
}
