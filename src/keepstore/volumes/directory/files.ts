import { type FileHandle, open, unlink } from "node:fs/promises";
import { KeepsweepError } from "../../../base/error.js";
import type { BlockId, HashName } from "../../../format/block/block-id.js";
import { isDiskFull } from "../../../service/storage/disk.js";
import { borrowChunk, CHUNK_BYTES, returnChunk } from "../../threads/chunks.js";
import type { Draft, ReplicaContent } from "../volume.js";
import { asBuffer } from "./bulk.js";
import type { QuickLane } from "./quick-lane.js";
import { DRAFT_MODE, SMALL_FILE_BYTES } from "./small-files.js";

/** For an absent file it gives undefined, or fails with `ENOENT`. */
export async function readContent(path: string, hash: HashName, lane: QuickLane): Promise<ReplicaContent | undefined> {
  if (lane.isOpen()) {
    const found = await lane.run("read", path, hash);
    if (!found) return undefined;
    const whole = found.bytes && { bytes: asBuffer(found.bytes), hex: found.hex };
    if (whole) return { size: found.size, mtimeNs: found.mtimeNs, chunks: chunksOf(whole.bytes), whole };
  }
  const file = await open(path, "r");
  const { size, mtimeNs } = await file.stat({ bigint: true }).catch(async (error) => {
    await file.close();
    throw error;
  });
  return { size: Number(size), mtimeNs, chunks: readAndClose(file, Number(size)) };
}

async function* chunksOf(bytes: Buffer): AsyncGenerator<Buffer> {
  if (bytes.length > 0) yield bytes;
}

async function* readAndClose(file: FileHandle, size: number): AsyncGenerator<Buffer> {
  try {
    yield* readChunks(file, size);
  } finally {
    await file.close();
  }
}

/** Reads one chunk ahead, so that the disk works while the caller hashes and sends. Stops early if the file is short. */
async function* readChunks(file: FileHandle, size: number): AsyncGenerator<Buffer> {
  const readAt = async (position: number) => {
    const buffer = size - position < CHUNK_BYTES ? Buffer.allocUnsafe(size - position) : borrowChunk();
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

/** The bytes in a buffer of their own, because a message carries the whole of one that they are only part of. */
function alone(chunks: Buffer[]): Uint8Array {
  const [first] = chunks;
  return chunks.length === 1 && first?.length === first?.buffer.byteLength
    ? (first as Buffer)
    : new Uint8Array(Buffer.concat(chunks));
}

export interface DraftHome {
  readonly sync: boolean;
  readonly lane: QuickLane;
  /** Gives the finished file its name, durably. */
  publish(id: BlockId): Promise<void>;
  /** Fills the empty file and gives it its name, through the lane. */
  publishSmall(id: BlockId, bytes: Uint8Array, nowMs: number): Promise<void>;
  noteFull(): void;
}

export class FileDraft implements Draft {
  #buffered: Buffer[] = [];
  #bufferedBytes = 0;
  #size = 0;
  #writing: Promise<void> = Promise.resolve();
  #committed = false;

  private constructor(
    private readonly path: string,
    private readonly home: DraftHome,
    /** Undefined while the file is empty and closed. */
    private file: FileHandle | undefined,
  ) {}

  static async create(path: string, home: DraftHome): Promise<FileDraft> {
    // Syncs take long and can overlap, so they belong in the thread pool.
    if (home.sync || !home.lane.isOpen()) return new FileDraft(path, home, await open(path, "wx+", DRAFT_MODE));
    await home.lane.run("create", path);
    return new FileDraft(path, home, undefined);
  }

  async write(chunk: Buffer): Promise<void> {
    this.#buffered.push(chunk);
    this.#bufferedBytes += chunk.length;
    if (this.#bufferedBytes >= CHUNK_BYTES) await this.#startWriting();
  }

  async *read(): AsyncGenerator<Buffer> {
    const file = await this.#flush();
    yield* readChunks(file, this.#size);
  }

  async commit(id: BlockId, nowMs: number): Promise<void> {
    await this.#mindingRoom(async () => {
      const isSmall = !this.file && this.#size === 0 && this.#bufferedBytes <= SMALL_FILE_BYTES;
      if (isSmall && this.home.lane.isOpen()) return this.home.publishSmall(id, alone(this.#buffered), nowMs);
      const file = await this.#flush();
      await file.utimes(nowMs / 1000, nowMs / 1000);
      if (this.home.sync) await file.sync();
      await file.close();
      await this.home.publish(id);
    });
    this.#committed = true;
  }

  async discard(): Promise<void> {
    if (this.#committed) return;
    await this.#writing.catch(() => {});
    await this.file?.close().catch(() => {});
    await unlink(this.path).catch(() => {});
  }

  async #open(): Promise<FileHandle> {
    this.file ??= await open(this.path, "r+");
    return this.file;
  }

  async #flush(): Promise<FileHandle> {
    await this.#startWriting();
    await this.#writing;
    return this.#open();
  }

  /** Waits only for the write before, so that the disk works while the caller receives and hashes. */
  async #startWriting(): Promise<void> {
    await this.#writing;
    const [chunks, bytes, position] = [this.#buffered, this.#bufferedBytes, this.#size];
    if (bytes === 0) return;
    [this.#buffered, this.#bufferedBytes, this.#size] = [[], 0, position + bytes];
    this.#writing = this.#mindingRoom(async () => {
      const file = await this.#open();
      let { bytesWritten: done } = await file.writev(chunks, position);
      // A write is cut short as the disk fills, and only the next one says why.
      while (done < bytes) {
        done += (await file.write(Buffer.concat(chunks), done, bytes - done, position + done)).bytesWritten;
      }
      for (const chunk of chunks) returnChunk(chunk);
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
