import { hash } from "node:crypto";
import fc from "fast-check";
import Fastify from "fastify";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import { LongText, SHORT_TEXT_CHARS } from "../../src/base/long-text.js";
import { parseBodyJson } from "../../src/catalog/routes/long-json.js";
import { sendIfLong } from "../../src/catalog/routes/long-reply.js";
import { withoutSignature } from "../../src/format/block/locator.js";
import { startTestCatalog, type TestCatalog } from "../support/catalog.js";

/** A failure would otherwise print megabytes. */
const digest = (value: unknown) => hash("md5", JSON.stringify(value));
const padding = "x".repeat(SHORT_TEXT_CHARS);

describe("a long reply", () => {
  const manifest_text = `x${'😀"\\\n😀'.repeat(200_000)}`;
  const short = { uuid: "zzzzz-4zz18-000000000000000", manifest_text: manifest_text.slice(0, 701_001) };

  it.each([
    { manifest_text },
    { name: undefined, unsigned_manifest_text: new LongText([manifest_text, "y"]), manifest_text, size: 1 },
    { items: [short, { manifest_text }, short], offset: 0 },
    { manifest_text: "" },
  ])("arrives whole, wherever it is cut (%#)", async (answer) => {
    const app = Fastify().get("/", async (_, reply) => sendIfLong(reply, answer));
    expect(digest((await app.inject("/")).json())).toBe(digest(answer));
  });
});

describe("a long JSON body", () => {
  it("gives what JSON.parse gives, or fails as it does, wherever it is cut", async () => {
    const atom = fc.constantFrom("a", "\\\\", '\\"', "\\n", "\\u00e9", "\\ud83d\\ude00", "😀", "\\", "\\u0", '"');
    const outcomes = new Set<string>();
    const property = fc.asyncProperty(fc.array(atom), fc.integer({ min: 1, max: 7 }), async (atoms, step) => {
      const [head, tail] = [`{"manifest_text": "${padding}`, `${atoms.join("")}", "name": "b"}`];
      const pieces = [head, ...(tail.match(new RegExp(`.{1,${step}}`, "g")) ?? [])];
      const ending = (body) => [String(body.manifest_text).slice(padding.length), body.name];
      const expected = await Promise.resolve(head + tail)
        .then(JSON.parse)
        .then(ending, ({ name }) => name);
      expect(await parseBodyJson(pieces).then(ending, ({ name }) => name)).toEqual(expected);
      outcomes.add(typeof expected);
    });
    await fc.assert(property, { seed: 1, numRuns: 80 });
    expect(outcomes.size).toBe(2);
  });

  it.each([
    [`{"collection": {"manifest_text": "${padding}a"}}`, true],
    [`{"properties": {"manifest_text": "${padding}a"}, "manifest_text": "b"}`, false],
    [`{"a\\"manifest_text": "${padding}a"}`, false],
    [`{"manifest_text": "${padding}a", "manifest_text": "b"}`, false],
  ])("keeps only the record's own manifest in pieces (%#)", async (text, inPieces) => {
    const body = await parseBodyJson([text]);
    expect(digest(body)).toBe(digest(JSON.parse(text)));
    expect((body.collection ?? body).manifest_text instanceof LongText).toBe(inPieces);
  });
});

describe("a long manifest", () => {
  let site: TestCatalog;
  let text: string;
  beforeAll(async () => {
    site = await startTestCatalog();
    const contents = Array.from({ length: 10_000 }, (_, at) => `content ${at}`);
    text = site.root.manifest(...contents).replaceAll("file", 'é😀%"\\040+=&');
  });
  afterAll(() => site.stop());
  const form = (fields) => ({
    body: String(new URLSearchParams(fields)),
    headers: { "content-type": "application/x-www-form-urlencoded" },
  });

  it.each([
    ["bare", () => ({ json: { manifest_text: text } })],
    ["wrapped, after a BOM", () => ({ body: `\ufeff${JSON.stringify({ collection: { manifest_text: text } })}` })],
    ["in a form", () => form({ ensure_unique_name: true, collection: JSON.stringify({ manifest_text: text }) })],
  ])("is saved, hashed and signed when it comes %s", async (_, sent) => {
    expect(text.length).toBeGreaterThan(SHORT_TEXT_CHARS);
    const saved = await site.root.call("POST", "/arvados/v1/collections", sent());
    const bare = withoutSignature(text);
    expect(saved).toMatchObject({ portable_data_hash: `${hash("md5", bare)}+${Buffer.byteLength(bare)}` });
    expect(digest(saved.manifest_text)).toBe(digest(text));
    const { items } = await site.root.list({ select: ["unsigned_manifest_text"], limit: 1 });
    expect(digest(items[0].unsigned_manifest_text)).toBe(digest(bare));
  });

  it.each([
    [`./${"a".repeat(80_000)}`, /^422: manifest line 2: .* is over 4096 bytes/],
    [". d41d8cd98f00b204e9800998ecf8427e+0 ", /^422: manifest line 2: the last line must end with a newline/],
    [". d41d8cd98f00b204e9800998ecf8427e+0 0:0:\ud800\n", /^422: manifest line 2: .* must be UTF-8/],
  ])("is refused for a fault at its end (%#)", async (ending, problem) => {
    await expect(site.root.create({ manifest_text: text + ending })).rejects.toThrow(problem);
  });
});
