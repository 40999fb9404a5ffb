import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { BlockId } from "../../src/format/block/block-id.js";
import { formatLocator, parseLocator, parseSizedLocator, withoutSignature } from "../../src/format/block/locator.js";
import { rendezvousOrder } from "../../src/format/block/rendezvous.js";
import { claimedExpiryMs, Signer, trashCutoff } from "../../src/format/block/signature.js";
import { countReplicas, packReplicas, unpackReplicas } from "../../src/format/wire/replica-records.js";
import { damaged, fuzz, SEEDED } from "./fuzzing.js";

const MD5 = "acbd18db4cc2f85cedef654fccc4a4d8";
const CID = "bafkreibme22gw2h7y2h7tg2fhqotaqjucnbc24deqo72b6mkl2egezxhvy";
const SIGNATURE = `A${"0123456789".repeat(4)}@7fffffff`;

const ids = fc.tuple(fc.uint8Array(), fc.constantFrom("md5", "sha256")).map(([data, hash]) => BlockId.of(data, hash));

describe("a block's name", () => {
  it("is the hex digest for MD5, and a CID for SHA-256", () => {
    expect(BlockId.of("foo", "md5").name).toBe(MD5);
    expect(BlockId.of("foo", "sha256").name).toBe(CID);
    expect(BlockId.parse(CID).hex).toBe("2c26b46b68ffc68ff99b453c1d30413413422d706483bfa0f98a5e886266e7ae");
  });

  it("converts between its two spellings", () => {
    const property = fc.property(
      ids,
      ({ name, hex }) => BlockId.parse(name).hex === hex && BlockId.fromHex(hex).name === name,
    );
    fc.assert(property, SEEDED);
  });

  it("has one spelling only for each digest", () => {
    fuzz(damaged([MD5, CID], "abcdefghz0127AF"), BlockId.parse, (id, text) =>
      expect(BlockId.fromHex(id.hex).name).toBe(text),
    );
  });
});

describe("a locator", () => {
  it("is a name, a size and hints", () => {
    const { id, size, hints } = parseLocator(`${CID}+3+Zone+${SIGNATURE}`);
    expect([id.name, size, hints]).toEqual([CID, 3, ["Zone", SIGNATURE]]);
    expect(() => parseSizedLocator(MD5)).toThrow("has no size");
  });

  it.each([
    `${MD5}+`,
    `${MD5}+3+`,
    `${MD5}+3+3`,
    `${MD5}+3+zone`,
    `${MD5}+3+Z++Z`,
    `${MD5}+-3`,
    `${MD5}+3\n`,
    MD5.toUpperCase(),
  ])("can't be %j", (text) => expect(() => parseLocator(text)).toThrow("is not a locator"));

  it("means the same when it is written again, whatever the input", () => {
    fuzz(damaged([`${MD5}+3`, `${CID}+3+${SIGNATURE}+Zx`], "+@AZaz09 \n"), parseLocator, (locator) => {
      expect(parseLocator(formatLocator(locator))).toEqual(locator);
    });
  });

  it("loses its signature before it is shown", () => {
    expect(withoutSignature(`/${MD5}+3+${SIGNATURE}+Zx`)).toBe(`/${MD5}+3+Zx`);
    expect(withoutSignature(`/${MD5}%2B3%2B${SIGNATURE.replace("@", "%40")}`)).toBe(`/${MD5}%2B3`);
    expect(() => parseLocator(`${MD5}+x+${SIGNATURE}`)).toThrow(/^"\w+\+x" is not/);
  });
});

describe("a signature", () => {
  const signer = new Signer("key", 60_000);
  const id = BlockId.parse(CID);
  const signed = { id, size: 3, hints: [signer.hint(id, "token", 100_999)] };

  it("holds until its expiry, rounded down to a second", () => {
    expect(signer.check(signed, "token", 99_999).verdict).toBe("valid");
    expect(signer.check(signed, "token", 100_000).verdict).toBe("expired");
    expect(claimedExpiryMs(signed)).toBe(100_000);
  });

  it("is bound to the token, the block, the key, the TTL and the expiry", () => {
    const verdicts = [
      signer.check(signed, "other", 0),
      signer.check({ ...signed, id: BlockId.parse(MD5) }, "token", 0),
      new Signer("other", 60_000).check(signed, "token", 0),
      new Signer("key", 61_000).check(signed, "token", 0),
      signer.check({ ...signed, hints: [signed.hints[0].replace("@0", "@1")] }, "token", 0),
    ];
    expect(verdicts.map(({ verdict }) => verdict)).toEqual(Array(5).fill("wrong"));
    expect(signer.check({ ...signed, hints: [] }, "token", 0).verdict).toBe("missing");
  });

  it("survives a rotation of the key", () => {
    expect(new Signer("new", 60_000, ["key"]).check(signed, "token", 0).verdict).toBe("valid");
  });

  it("is given a margin of a tenth of the TTL, at most an hour", () => {
    expect(trashCutoff(100_000, 10_000)).toBe(89_000);
    expect(trashCutoff(0, 100 * 3_600_000)).toBe(-101 * 3_600_000);
  });
});

it("keeps the others' rendezvous order when a keepstore leaves", () => {
  const services = [..."abcdef"].map((letter) => ({ uuid: `zzzzz-bi6l4-${letter.repeat(15)}` }));
  const property = fc.property(ids, fc.shuffledSubarray(services), (id, staying) => {
    expect(rendezvousOrder(id, staying)).toEqual(rendezvousOrder(id, services).filter((one) => staying.includes(one)));
  });
  fc.assert(property, SEEDED);
});

it("packs replicas without losing a nanosecond", () => {
  const replica = fc.record({ id: ids, size: fc.nat(2 ** 26), mtimeNs: fc.bigInt(0n, 2n ** 63n) });
  const line = ({ id, size, mtimeNs }) => `${id}+${size} ${mtimeNs}`;
  const property = fc.property(fc.array(replica), (replicas) => {
    const batches = packReplicas(replicas);
    expect(batches.reduce((sum, batch) => sum + countReplicas(batch), 0)).toBe(replicas.length);
    expect(batches.flatMap((batch) => [...unpackReplicas(batch)].map(line)).sort()).toEqual(replicas.map(line).sort());
  });
  fc.assert(property, { ...SEEDED, numRuns: 100 });
});
