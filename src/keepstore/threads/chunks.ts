/**
 * Reuses the buffers in which large blocks travel: fresh memory for every chunk costs as much as hashing it. Handing
 * a chunk back is optional, and one that didn't come from here is ignored.
 */

export const CHUNK_BYTES = 512 * 1024;
const MAX_SPARE = 32;

const spare: ArrayBuffer[] = [];
const lent = new WeakSet<ArrayBufferLike>();

/** Of `CHUNK_BYTES`, with old contents. Whoever it is passed to owns it. */
export function borrowChunk(): Buffer {
  return adoptChunk(spare.pop() ?? new ArrayBuffer(CHUNK_BYTES));
}

/** For a borrowed buffer that has come back from another thread. */
export function adoptChunk(buffer: ArrayBuffer): Buffer {
  lent.add(buffer);
  return Buffer.from(buffer);
}

export const isBorrowed = (chunk: Buffer): boolean => lent.has(chunk.buffer);

/** Nothing may use the chunk, or any other part of its buffer, afterwards. */
export function returnChunk({ buffer }: Buffer): void {
  if (buffer instanceof ArrayBuffer && lent.delete(buffer) && spare.length < MAX_SPARE) spare.push(buffer);
}

/** Copies pieces of any size into borrowed chunks. */
export class ChunkFiller {
  #chunk: Buffer | undefined;
  #filled = 0;

  constructor(private readonly onChunk: (chunk: Buffer) => void) {}

  add(piece: Buffer): void {
    for (let at = 0; at < piece.length; ) {
      this.#chunk ??= borrowChunk();
      const copied = piece.copy(this.#chunk, this.#filled, at);
      at += copied;
      this.#filled += copied;
      if (this.#filled === CHUNK_BYTES) this.flush();
    }
  }

  flush(): void {
    const chunk = this.#chunk?.subarray(0, this.#filled);
    [this.#chunk, this.#filled] = [undefined, 0];
    if (chunk) this.onChunk(chunk);
  }
}
