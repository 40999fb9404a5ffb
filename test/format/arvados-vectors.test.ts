import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { BlockId } from "../../src/format/block/block-id.js";
import { formatLocator, parseLocator } from "../../src/format/block/locator.js";
import { rendezvousOrder } from "../../src/format/block/rendezvous.js";
import { Signer } from "../../src/format/block/signature.js";
import { summarizeManifest } from "./summary.js";

const answers = JSON.parse(readFileSync(process.env.ARVADOS_VECTORS, "utf8"));

describe("Arvados's known answers", () => {
  it("has no section that this test leaves out", () => {
    const sections = ["about", "manifest_validity", "portable_data_hashes", "rendezvous", "signatures"];
    expect(Object.keys(answers).sort()).toEqual(sections);
  });

  it.each(answers.signatures.vectors)("signs alike: $note", (vector) => {
    const signer = new Signer(vector.key, vector.ttl_seconds * 1000);
    const locator = parseLocator(vector.locator);
    const expiresAtMs = vector.expiry_unix * 1000;
    const hint = signer.hint(locator.id, vector.token, expiresAtMs);
    expect(hint.slice(1, 41)).toBe(vector.signature);
    expect(formatLocator({ ...locator, hints: [...locator.hints, hint] })).toBe(vector.signed_locator);
    const check = signer.check(parseLocator(vector.signed_locator), vector.token, expiresAtMs - 1);
    expect(check).toEqual({ verdict: "valid", expiresAtMs });
  });

  it.each(answers.rendezvous.sets)("orders keepstores alike: $note", ({ service_uuids, cases }) => {
    const services = service_uuids.map((uuid, index) => ({ uuid, index }));
    const orders = cases.map(({ hash }) => rendezvousOrder(BlockId.parse(hash), services).map(({ index }) => index));
    expect(orders).toEqual(cases.map(({ order }) => order));
  });

  it.each(answers.portable_data_hashes.vectors)("hashes a manifest alike: $note", (vector) => {
    expect(summarizeManifest(vector.manifest)).toEqual({
      portableDataHash: vector.portable_data_hash,
      fileCount: vector.file_count,
      fileSizeTotal: vector.file_size_total,
    });
  });

  const manifests = answers.manifest_validity.vectors;

  it.each(manifests.filter(({ valid, lax }) => valid && !lax))("accepts a manifest: $reason", ({ manifest }) => {
    expect(summarizeManifest(manifest).portableDataHash).toMatch(/^[0-9a-f]{32}\+\d+$/);
  });

  it.each(manifests.filter(({ valid, lax }) => !valid || lax))("refuses a manifest: $reason", ({ manifest }) => {
    expect(() => summarizeManifest(manifest)).toThrow(expect.objectContaining({ code: "invalid" }));
  });
});
