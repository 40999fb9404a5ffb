import { createHash, type Hash } from "node:crypto";
import type { HashName } from "../../format/block/block-id.js";
import { serveJobs } from "./job-thread.js";

const hashes = new Map<number, Hash>();

function hashOf(stream: number): Hash {
  const hash = hashes.get(stream);
  if (hash) return hash;
  throw new Error("a hashing thread was lost: try again");
}

export const HASH_JOBS = {
  begin(stream: number, name: HashName): void {
    hashes.set(stream, createHash(name));
  },
  /** Hands the buffer back. */
  update(stream: number, buffer: ArrayBuffer, length: number): ArrayBuffer {
    hashOf(stream).update(new Uint8Array(buffer, 0, length));
    return buffer;
  },
  finish(stream: number): string {
    const hash = hashOf(stream);
    hashes.delete(stream);
    return hash.digest("hex");
  },
};

serveJobs(HASH_JOBS);
