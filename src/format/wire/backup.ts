import { createHash } from "node:crypto";
import { ByteReader } from "../../base/byte-reader.js";
import { KeepsweepError } from "../../base/error.js";

export const BACKUP_MAGIC = "keepsweep catalog backup, format ";
/** On the reply with a backup of a catalog that may lack collections. */
export const DOUBTED_HEADER = "x-keepsweep-doubted";
const FORMAT = 1;
const MAX_FIELD_BYTES = 256 * 1024 * 1024;

type Entry = readonly [key: string, value: Buffer];

/** A first line; entries of two 32-bit lengths, a key and a value; eight zero bytes; and the SHA-256 of all that. */
export async function* encodeBackup(batches: AsyncIterable<readonly Entry[]>): AsyncGenerator<Buffer> {
  const sha256 = createHash("sha256");
  const hashed = (bytes: Buffer) => {
    sha256.update(bytes);
    return bytes;
  };
  yield hashed(Buffer.from(`${BACKUP_MAGIC}${FORMAT}\n`));
  for await (const batch of batches) {
    const pieces = batch.flatMap(([key, value]) => {
      const lengths = Buffer.alloc(8);
      lengths.writeUInt32LE(Buffer.byteLength(key), 0);
      lengths.writeUInt32LE(value.length, 4);
      return [lengths, Buffer.from(key), value];
    });
    yield hashed(Buffer.concat(pieces));
  }
  yield hashed(Buffer.alloc(8));
  yield sha256.digest();
}

/** Ends normally only if the backup is whole. */
export async function* decodeBackup(source: AsyncIterable<Buffer>): AsyncGenerator<Entry> {
  const reader = new ByteReader(source, "the backup");
  const sha256 = createHash("sha256");
  const read = async (count: number) => {
    if (count > MAX_FIELD_BYTES) throw reader.damaged("an entry is too long");
    const bytes = await reader.read(count);
    sha256.update(bytes);
    return bytes;
  };
  try {
    const first = await reader.readLine(BACKUP_MAGIC.length + 8).catch(() => "");
    if (!first.startsWith(BACKUP_MAGIC)) {
      throw new KeepsweepError("invalid", "that is not a file that `keepsweep backup` wrote");
    }
    if (first !== BACKUP_MAGIC + FORMAT) {
      throw new KeepsweepError("invalid", "the backup has a newer format: upgrade Keepsweep");
    }
    sha256.update(`${first}\n`);
    for (let lengths = await read(8); lengths.readUInt32LE(0) > 0; lengths = await read(8)) {
      yield [(await read(lengths.readUInt32LE(0))).toString(), await read(lengths.readUInt32LE(4))];
    }
    if (!sha256.digest().equals(await reader.read(32))) throw reader.damaged("its checksum does not match");
    await reader.expectEnd();
  } finally {
    await reader.close();
  }
}
