import { buffer } from "node:stream/consumers";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { KeepsweepError } from "../../src/base/error.js";
import { collect } from "../../src/base/pacing.js";
import { BlockId, HASH_NAMES } from "../../src/format/block/block-id.js";
import { forEachBlock } from "../../src/format/manifest/blocks.js";
import { readManifest } from "../../src/format/manifest/grammar.js";
import { decodeBackup, encodeBackup } from "../../src/format/wire/backup.js";
import {
  decodePackedIndex,
  decodeTextIndex,
  encodePackedIndex,
  encodeTextIndex,
} from "../../src/format/wire/index-stream.js";
import { packReplicas, unpackReplicas } from "../../src/format/wire/replica-records.js";
import { decodeRoots, encodeRoots } from "../../src/format/wire/roots.js";
import { formatPullList, formatTrashList } from "../../src/format/wire/work-lists.js";
import { parsePullList, parseTrashList } from "../support/work-lists.js";
import { damaged, fuzz, SEEDED } from "./fuzzing.js";

const FEWER = { ...SEEDED, numRuns: 200 };
const [MD5, CID] = HASH_NAMES.map((hash) => BlockId.of("foo", hash));
const idsOf = (...hashes) =>
  fc.tuple(fc.nat(), fc.constantFrom(...hashes)).map(([n, hash]) => BlockId.of(`${n}`, hash));
const [size, mtimeNs] = [fc.nat(2 ** 26), fc.bigInt(0n, 2n ** 63n - 1n)];
const bytes = fc.uint8Array({ maxLength: 40 }).map(Buffer.from);
const replicasIn = (batches) => batches.flatMap((batch) => [...unpackReplicas(batch)]);

async function* each(items) {
  yield* items;
}

function inPieces(whole: Buffer, step: number) {
  const starts = Array.from({ length: Math.ceil(whole.length / step) }, (_, at) => at * step);
  return each(starts.map((start) => whole.subarray(start, start + step)));
}

const STREAMS = {
  "a text index": {
    item: fc.record({ id: idsOf("md5"), size, mtimeNs }),
    encode: (replicas) => encodeTextIndex(each(packReplicas(replicas))),
    async decode(source) {
      const replicas = [];
      for await (const batch of decodeTextIndex(source)) replicas.push(...replicasIn([batch]));
      return replicas;
    },
  },
  "a packed index": {
    item: fc.record({ id: idsOf(...HASH_NAMES), size, mtimeNs }),
    encode: (replicas) => encodePackedIndex(each(replicas.flatMap((replica) => packReplicas([replica])))),
    decode: (source) => collect(decodePackedIndex(source)).then(replicasIn),
  },
  "a stream of roots": {
    item: fc.record({
      uuid: fc.stringMatching(/^zzzzz-4zz18-[0-9a-z]{15}$/),
      portableDataHash: fc.stringMatching(/^[0-9a-f]{32}\+[1-9]$/),
      released: fc.boolean(),
      replication: fc.integer({ min: 1, max: 100 }),
      classes: fc.array(fc.string({ unit: "grapheme" }), { maxLength: 2 }),
      confirmedReplication: fc.option(fc.nat(9)),
      confirmedClasses: fc.subarray(["default"]),
      manifest: fc.oneof(bytes, fc.constant(Buffer.from('{"count":0}\n'))),
    }),
    encode: (roots) => encodeRoots(each(roots.map((root) => [root]))),
    decode: async (source) => (await collect(decodeRoots(source))).flat(),
  },
  "a backup": {
    item: fc.tuple(fc.string({ unit: "grapheme", minLength: 1 }), bytes),
    encode: (entries) => encodeBackup(each([entries])),
    decode: (source) => collect(decodeBackup(source)),
  },
};

describe.each(Object.entries(STREAMS))("%s", (name, { item, encode, decode }) => {
  const check = (test, runs = FEWER) => {
    const given = [fc.array(item, { maxLength: 5 }), fc.integer({ min: 1, max: 200 }), fc.nat(), fc.nat(254)];
    const property = fc.asyncProperty(...given, async (items, step, place, byte) => {
      const whole = await buffer(encode(items));
      await test({ items, whole, at: place % whole.length, byte, read: (some) => decode(inPieces(some, step)) });
    });
    return fc.assert(property, runs);
  };

  it("is read back exactly, however it is split", () =>
    check(async ({ items, whole, read }) => expect(await read(whole)).toEqual(items)));

  it("is an error if it is cut anywhere, or goes on past its end", () =>
    check(async ({ whole, at, byte, read }) => {
      for (const wrong of [whole.subarray(0, at), whole.subarray(0, -1), Buffer.of(...whole, byte)])
        await expect(read(wrong)).rejects.toThrow(KeepsweepError);
    }));

  it("with a wrong byte is refused, or at least never read as a shorter list", () =>
    check(async ({ items, whole, at, byte, read }) => {
      whole[at] ^= byte + 1;
      const result = await read(whole).catch((error) => error);
      if (name === "a backup" || result instanceof Error) expect(result).toBeInstanceOf(KeepsweepError);
      else expect(result).toHaveLength(items.length);
    }, SEEDED));
});

it("a text index is accepted exactly when each line is HASH+SIZE MTIME", async () => {
  const texts = damaged([`${MD5}+3 1700000000123456789\n${MD5}+67108864 5\n\n`], "0aAg+ \n\r-");
  const property = fc.asyncProperty(texts, fc.integer({ min: 1, max: 99 }), async (text, step) => {
    const reading = STREAMS["a text index"].decode(inPieces(Buffer.from(text), step));
    if (!/^(?:[0-9a-f]{32}\+\d+ \d{1,19}\n)*\n$/.test(text))
      return void (await expect(reading).rejects.toThrow(KeepsweepError));
    const lines = Array.from(text.matchAll(/(\w+)\+\d+ (\d+)/g), ([, hex, mtime]) => [hex, BigInt(mtime)]);
    expect((await reading).map(({ id, mtimeNs }) => [id.hex, mtimeNs])).toEqual(lines);
  });
  await fc.assert(property, SEEDED);
});

describe("trash and pull lists", () => {
  const mountUuid = fc.oneof(fc.string(), fc.constant('"block_mtime":1,'));
  const named = (requests) => [...requests].map(({ id, ...rest }) => ({ ...rest, id: id.name }));
  const check = (entry, format, parse) => {
    const lists = fc.array(fc.record({ id: idsOf(...HASH_NAMES), size, mountUuid, ...entry }), { maxLength: 4 });
    fc.assert(
      fc.property(lists, (list) => void expect(named(parse(format(list)))).toEqual(named(list))),
      FEWER,
    );
  };

  it("are read back exactly, to the nanosecond", () => {
    const format = (list) => {
      const batches = list.map((request) => ({ ...request, ...packReplicas([request])[0] }));
      return Buffer.concat([...formatTrashList(batches)]).toString();
    };
    check({ mtimeNs, reason: fc.constantFrom("garbage", "surplus", undefined) }, format, parseTrashList);
    check({ servers: fc.subarray(["http://127.0.0.1:1", "https://[::1]:2"]) }, formatPullList, parsePullList);
  });

  it("of trash are refused in one line, or keep every digit of their times", () => {
    const sample = `[{"locator":"${MD5}+3", "block_mtime" : 1700000000123456789,"mount_uuid":""},{"locator":"${CID}","block_mtime":7}]`;
    fuzz(
      damaged([sample, "null"], '09e.-",:{}[] \\'),
      (text) => parseTrashList(text),
      (requests, text) => {
        expect(requests).toHaveLength(JSON.parse(text)?.length ?? 0);
        for (const { mtimeNs } of requests) expect(text).toMatch(new RegExp(`:\\s*"?0*${mtimeNs}"?\\s*[,}]`));
      },
    );
  });

  it("are taken or refused alike, wherever their text is cut", () => {
    const entry = (mount) => `{"locator":"${MD5}+3","block_mtime":7,"mount_uuid":${JSON.stringify(mount)}}`;
    const sample = `[${["m", "m", '\\"},{', "\\", "m"].map(entry)}]`;
    const outcome = (text, step) => {
      try {
        return named(parseTrashList(text, step));
      } catch ({ code }) {
        return code;
      }
    };
    const commas = [`[,${entry("m")}]`, `[${entry("m")}, ]`, `[${entry("m")},,${entry("m")}]`, '{"a":1,"b":2}'];
    for (let step = 1; step <= sample.length; step++) {
      expect(parseTrashList(sample, step)).toHaveLength(5);
      for (const text of commas) expect(outcome(text, step)).toBe("malformed");
    }
    const property = fc.property(damaged([sample], '",:{}[] \\'), fc.integer({ min: 1, max: 99 }), (text, step) => {
      expect(outcome(text, step)).toEqual(outcome(text, text.length));
    });
    fc.assert(property, SEEDED);
  });

  it("of pulls are refused in one line, or name sized blocks and web addresses", () => {
    fuzz(
      damaged([`[{"locator":"${CID}+3","servers":["http://127.0.0.1:1"],"mount_uuid":"m"}]`], '09+/",:{}[] '),
      (text) => parsePullList(text),
      (requests) => {
        for (const { size, servers } of requests) {
          expect(size).toBeGreaterThanOrEqual(0);
          for (const server of servers) expect(new URL(server).protocol).toMatch(/^https?:$/);
        }
      },
    );
  });
});

it("the balancer finds a valid manifest's very blocks, and overlooks no locator in one that it accepts", () => {
  const samples = [
    `. ${MD5}+3+A${"0".repeat(40)}@12345678 ${CID}+3 0:6:a\\040b\n./dir ${CID}+3+Kx ${MD5}+3 0:1:${MD5}+3 1:2:é\n`,
    `\\056 ${MD5}+3 0:3:f\n`,
  ];
  const outcomes = new Set<string>();
  const orNothing = (read) => {
    try {
      return read();
    } catch {
      return undefined;
    }
  };
  const property = fc.property(damaged(samples, "09afA+: \n.\\/"), (text) => {
    const found = orNothing(() => {
      const blocks = [];
      forEachBlock(Buffer.from(text), (hash, digest, size) => {
        const hex = Buffer.from(digest.buffer, digest.byteOffset, hash === "md5" ? 16 : 32).toString("hex");
        blocks.push([BlockId.fromHex(hex).name, size]);
      });
      return blocks;
    });
    const tokens = orNothing(() => [...readManifest(text)]);
    outcomes.add(tokens ? "valid" : found ? "lax" : "refused");
    if (tokens)
      expect(found).toEqual(tokens.flatMap(({ locator }) => (locator ? [[locator.id.name, locator.size]] : [])));
    for (const [name] of found ? text.matchAll(new RegExp(`(?<= )(?:${MD5}|${CID})(?=[+ ])`, "g")) : [])
      expect(found.flat()).toContain(name);
  });
  fc.assert(property, { ...SEEDED, numRuns: 3000 });
  expect(outcomes.size).toBe(3);
});
