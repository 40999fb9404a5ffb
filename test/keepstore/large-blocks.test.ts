import { createHash } from "node:crypto";
import { describe, expect, it } from "vitest";
import { CHUNK_BYTES, returnChunk } from "../../src/keepstore/threads/chunks.js";
import { Hasher } from "../../src/keepstore/threads/hasher.js";

const bytesOf = (size: number, seed: number) =>
  createHash("shake128", { outputLength: size }).update(`${seed}`).digest();

function* cut(bytes: Buffer, pieceBytes: number) {
  for (let at = 0; at < bytes.length; at += pieceBytes) yield bytes.subarray(at, at + pieceBytes);
}

async function passed(chunks: AsyncIterable<Buffer>): Promise<Buffer> {
  const copies: Buffer[] = [];
  for await (const chunk of chunks) {
    copies.push(Buffer.from(chunk));
    returnChunk(chunk);
  }
  return Buffer.concat(copies);
}

const digestOf = (name: string, bytes: Buffer) => createHash(name).update(bytes).digest("hex");

describe("a block that is hashed as it streams by", () => {
  it("keeps its bytes and gets the library's digests, however it is cut and whatever else is hashed", async () => {
    const sizes = [0, 1, CHUNK_BYTES - 1, CHUNK_BYTES, CHUNK_BYTES + 1, 7 * CHUNK_BYTES + 5];
    const cases = sizes.flatMap((size) => [65_521, CHUNK_BYTES, 3 * CHUNK_BYTES + 1].map((piece) => [size, piece]));
    await Promise.all(
      cases.map(async ([size, pieceBytes], seed) => {
        const [bytes, md5, sha256] = [bytesOf(size, seed), new Hasher("md5"), new Hasher("sha256")];
        expect((await passed(md5.pass(sha256.pass(cut(bytes, pieceBytes))))).equals(bytes)).toBe(true);
        expect([md5.hex, sha256.hex]).toEqual([digestOf("md5", bytes), digestOf("sha256", bytes)]);
      }),
    );
  });

  it("has no digest if its source fails", async () => {
    const hasher = new Hasher("md5");
    async function* failing() {
      yield bytesOf(3 * CHUNK_BYTES, 1);
      throw new Error("EIO");
    }
    await expect(passed(hasher.pass(failing()))).rejects.toThrow("EIO");
    expect(hasher.hex).toBe("");
  });
});
