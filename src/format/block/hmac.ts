import { hash } from "node:crypto";

const [BLOCK_BYTES, DIGEST_BYTES, USUAL_MESSAGE_BYTES] = [64, 20, 768];

/** HMAC-SHA1 (RFC 2104) as hex. `createHmac` spends most of its time on setting up, and a read needs one of these. */
export function hmacSha1(key: string): (message: string) => string {
  const given = Buffer.from(key);
  const block = Buffer.concat([given.length > BLOCK_BYTES ? hash("sha1", given, "buffer") : given], BLOCK_BYTES);
  const padded = (pad: number, room: number) => Buffer.concat([block.map((byte) => byte ^ pad), Buffer.alloc(room)]);
  const [usual, outer] = [padded(0x36, USUAL_MESSAGE_BYTES), padded(0x5c, DIGEST_BYTES)];
  return (message) => {
    // A character takes at most three bytes.
    const inner = 3 * message.length > USUAL_MESSAGE_BYTES ? padded(0x36, 3 * message.length) : usual;
    const end = BLOCK_BYTES + inner.write(message, BLOCK_BYTES);
    outer.write(hash("sha1", inner.subarray(0, end), "binary"), BLOCK_BYTES, "latin1");
    return hash("sha1", outer);
  };
}
