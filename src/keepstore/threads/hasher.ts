import { hash } from "node:crypto";
import { availableParallelism } from "node:os";
import { itemAt } from "../../base/lists.js";
import type { HashName } from "../../format/block/block-id.js";
import { adoptChunk, CHUNK_BYTES, ChunkFiller, isBorrowed } from "./chunks.js";
import type { HASH_JOBS } from "./hash-thread.js";
import { JobThread } from "./job-thread.js";

/** For each thread, shared among its streams: enough to keep it busy. */
const CHUNKS_AHEAD = 4;
const MAX_THREADS = 8;
const NICENESS = 5;

/** They belong to the process, as its cores do. */
const threads = Array.from(
  { length: Math.min(availableParallelism(), MAX_THREADS) },
  () => new JobThread<typeof HASH_JOBS>("keepstore/threads/hash-thread.js", NICENESS),
);
let streams = 0;

/** Hashes a block as it streams by: a small one in place, and a large one in a thread, so that several use several cores. */
export class Hasher {
  /** The digest, once `pass` has come to its end. */
  hex = "";

  constructor(private readonly name: HashName) {}

  /** Gives the same bytes, perhaps cut differently. It takes over borrowed chunks, and leaves others as they are. */
  async *pass(chunks: AsyncIterable<Buffer> | Iterable<Buffer>): AsyncGenerator<Buffer> {
    const early: Buffer[] = [];
    let earlyBytes = 0;
    let remote: RemoteHash | undefined;
    try {
      for await (const chunk of chunks) {
        if (remote) {
          remote.add(chunk);
        } else {
          early.push(chunk);
          earlyBytes += chunk.length;
          if (earlyBytes < CHUNK_BYTES) continue;
          remote = new RemoteHash(this.name);
          for (const first of early.splice(0)) remote.add(first);
        }
        while (remote.isAhead) for (const oldest of remote.hashed.splice(0, 1)) yield await oldest;
      }
      if (remote) {
        remote.filler.flush();
        for (const chunk of remote.hashed.splice(0)) yield await chunk;
        this.hex = await remote.finish();
      } else {
        const whole = early.length === 1 ? itemAt(early, 0) : Buffer.concat(early);
        this.hex = hash(this.name, whole);
        if (whole.length > 0) yield whole;
      }
    } finally {
      remote?.finish().catch(() => {});
    }
  }
}

/** One hash in the least busy thread. Each chunk is handed over and comes back, without a copy. */
class RemoteHash {
  readonly hashed: Promise<Buffer>[] = [];
  readonly #stream = streams++;
  readonly #thread = threads.reduce((best, other) => (other.users < best.users ? other : best));
  readonly filler = new ChunkFiller((chunk) => this.#send(chunk));
  #digest: Promise<string> | undefined;

  constructor(name: HashName) {
    this.#thread.users++;
    // If this fails, so does every later job.
    this.#thread.run("begin", this.#stream, name).catch(() => {});
  }

  get isAhead(): boolean {
    return this.hashed.length > CHUNKS_AHEAD / this.#thread.users;
  }

  add(chunk: Buffer): void {
    if (isBorrowed(chunk) && chunk.byteOffset === 0) {
      this.filler.flush();
      this.#send(chunk);
    } else {
      this.filler.add(chunk);
    }
  }

  finish(): Promise<string> {
    if (!this.#digest) this.#thread.users--;
    this.#digest ??= this.#thread.run("finish", this.#stream);
    return this.#digest;
  }

  #send({ buffer, length }: Buffer): void {
    const back = this.#thread.run("update", this.#stream, buffer as ArrayBuffer, length);
    const chunk = back.then((same) => adoptChunk(same).subarray(0, length));
    // If the caller gives up, nobody awaits it.
    chunk.catch(() => {});
    this.hashed.push(chunk);
  }
}
