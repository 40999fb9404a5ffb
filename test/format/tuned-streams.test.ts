import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { collect } from "../../src/base/pacing.js";
import { BlockId } from "../../src/format/block/block-id.js";
import { decodeTextIndex, encodeTextIndex } from "../../src/format/wire/index-stream.js";
import { packReplicas, unpackReplicas } from "../../src/format/wire/replica-records.js";
import { formatTrashList } from "../../src/format/wire/work-lists.js";
import { parseTrashList } from "../support/work-lists.js";

const nearWholeSeconds = fc.tuple(fc.bigInt(1n, 9_999_999_998n), fc.bigInt(-2000n, 2000n));
const replicas = fc.array(
  fc.record({
    id: fc.string().map((text) => BlockId.of(text, "md5")),
    size: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
    mtimeNs: fc.oneof(
      fc.bigInt(0n, 10n ** 19n - 1n),
      nearWholeSeconds.map(([seconds, off]) => seconds * 10n ** 9n + off),
    ),
  }),
);
const linesOf = (some) => some.map(({ id, size, mtimeNs }) => `${id}+${size} ${mtimeNs}\n`).join("");

async function decoded(text: string, chunkBytes: number): Promise<string> {
  const bytes = Buffer.from(text, "latin1");
  const chunks = Array.from({ length: bytes.length / chunkBytes + 1 }, (_, at) =>
    bytes.subarray(at * chunkBytes, (at + 1) * chunkBytes),
  );
  let lines = "";
  for await (const batch of decodeTextIndex(chunks)) lines += linesOf([...unpackReplicas(batch)]);
  return lines;
}

describe("a text index", () => {
  it("is written and read to the nanosecond, as bigints would, wherever the network cuts it", () =>
    fc.assert(
      fc.asyncProperty(replicas, fc.integer({ min: 1, max: 300 }), async (some, chunkBytes) => {
        const text = Buffer.concat(await collect(encodeTextIndex(packReplicas(some)))).toString();
        expect(text).toBe(`${linesOf(some)}\n`);
        expect(await decoded(text, chunkBytes)).toBe(linesOf(some));
      }),
      { seed: 1, numRuns: 300 },
    ));

  it("is refused if any one byte of a line is out of place", async () => {
    const line = "acbd18db4cc2f85cedef654fccc4a4d8+345 1700000000123456789\n";
    for (let at = 0; at < line.length; at++) {
      for (const wrong of "/:@A`g\0\xb0\xff") {
        const text = `${line.slice(0, at)}${wrong}${line.slice(at + 1)}\n`;
        await expect(decoded(text, 100)).rejects.toThrow("the index is damaged");
      }
    }
  });
});

describe("a long trash list", () => {
  const listOf = (mount: string) =>
    JSON.stringify(
      Array.from({ length: 3000 }, (_, at) => ({ locator: `${"0".repeat(32)}+1`, mount_uuid: mount, block_mtime: at })),
    );

  it.each(["plain", "},{"])("gives every entry in order, with a mount named %s", (mount) => {
    const entries = parseTrashList(listOf(mount));
    expect(entries.map(({ mountUuid, mtimeNs }) => [mountUuid, Number(mtimeNs)])).toEqual(
      Array.from({ length: 3000 }, (_, at) => [mount, at]),
    );
  });

  it("is written as JSON.stringify would, across chunks", () => {
    const some = Array.from({ length: 6000 }, (_, at) => ({
      id: BlockId.of(String(at), at < 3000 ? "md5" : "sha256"),
      size: at ** 2,
      mtimeNs: BigInt(at) ** 4n,
    }));
    const chunks = [...formatTrashList(packReplicas(some).map((batch) => ({ ...batch, mountUuid: 'é"' })))];
    const entries = some.map(({ id, size, mtimeNs }) => ({
      locator: `${id}+${size}`,
      block_mtime: Number(mtimeNs),
      mount_uuid: 'é"',
    }));
    expect(chunks.length).toBeGreaterThan(2);
    expect(Buffer.concat(chunks).toString()).toBe(JSON.stringify(entries));
  });

  it("is read alike whether or not its entries are spelt as balancers spell them", () => {
    const entry = fc.record({
      locator: fc.constantFrom(`${"a".repeat(32)}+3`, "b".repeat(32), `${BlockId.of("", "sha256")}+0`, "A".repeat(32)),
      block_mtime: fc.oneof(fc.nat(), fc.constant(-1)),
      mount_uuid: fc.constantFrom("", "zzzzz-nyw5e-1", "é"),
      reason: fc.constantFrom(undefined, "garbage", "surplus", "other"),
    });
    const outcome = (text) => {
      try {
        return parseTrashList(text).map(({ id, ...rest }) => ({ id: id.name, ...rest }));
      } catch ({ message }) {
        return message;
      }
    };
    fc.assert(
      fc.property(fc.array(entry, { maxLength: 5 }), (list) => {
        expect(outcome(JSON.stringify(list))).toEqual(outcome(JSON.stringify(list, null, 1)));
      }),
      { seed: 1, numRuns: 500 },
    );
  });

  it.each(["", ",]", "]]", "},{}]"])("is refused if it ends in `%s`", (ending) => {
    expect(() => parseTrashList(listOf("plain").slice(0, -1) + ending)).toThrow("trash list: it is not JSON");
  });
});
