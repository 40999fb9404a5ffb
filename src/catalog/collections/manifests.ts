import { identify } from "../../client/blocks.js";
import { BLOCK_NAME_PATTERN, BlockId } from "../../format/block-id.js";
import { KeepsweepError } from "../../format/error.js";
import { type Locator, refuseRemote } from "../../format/locator.js";
import { readManifest } from "../../format/manifest.js";
import { ManifestSummarizer, type ManifestSummary } from "../../format/manifest-summary.js";
import type { Signer } from "../../format/signature.js";
import { forEachPaced } from "../../service/pacing.js";
import type { Reader } from "../stores/reader.js";
import type { Transaction } from "../stores/transaction.js";
import { collections, fingerprints, manifests, released } from "../tables.js";

const PIECES_PER_CHUNK = 2048;

/** A valid manifest without its signatures, ready to store. */
export interface PreparedManifest extends ManifestSummary {
  readonly id: string;
  readonly bytes: Buffer;
  readonly fingerprint: Buffer;
}

export const fingerprintOf = (id: BlockId): number => Number.parseInt(id.hex.slice(0, 8), 16);

function readFingerprint(bytes: Buffer): number[] {
  return Array.from({ length: bytes.length / 4 }, (_, at) => bytes.readUInt32LE(4 * at));
}

/** Copies a text with some stretches replaced, a little at a time. */
class Rewriter {
  readonly #chunks: Buffer[] = [];
  #pieces: string[] = [];
  #copied = 0;

  constructor(private readonly text: string) {}

  replace(start: number, end: number, replacement: string): void {
    this.#pieces.push(this.text.slice(this.#copied, start), replacement);
    this.#copied = end;
    if (this.#pieces.length < PIECES_PER_CHUNK) return;
    this.#chunks.push(Buffer.from(this.#pieces.join("")));
    this.#pieces = [];
  }

  finish(): Buffer {
    return Buffer.concat([...this.#chunks, Buffer.from(this.#pieces.join("") + this.text.slice(this.#copied))]);
  }
}

/** Validates a manifest, and shows `visit` each of its locators. Other requests go on meanwhile. */
export async function prepareManifest(text: string, visit: (locator: Locator) => void): Promise<PreparedManifest> {
  const summarizer = new ManifestSummarizer(text);
  const unsigned = new Rewriter(text);
  const prints = new Set<number>();
  await forEachPaced(readManifest(text), (token) => {
    summarizer.add(token);
    if (token.kind !== "block") return;
    const { locator } = token;
    refuseRemote(locator, "invalid");
    visit(locator);
    if (!locator.id.isEmpty) prints.add(fingerprintOf(locator.id) | 0);
    const hints = locator.hints.filter((hint) => !hint.startsWith("A"));
    if (hints.length === locator.hints.length) return;
    const hintsAt = token.end - locator.hints.join("+").length - 1;
    unsigned.replace(hintsAt, token.end, hints.map((hint) => `+${hint}`).join(""));
  });
  const bytes = unsigned.finish();
  const { hex: id } = await identify(bytes, "sha256");
  const fingerprint = Buffer.alloc(4 * prints.size);
  Uint32Array.from(prints)
    .sort()
    .forEach((print, at) => {
      fingerprint.writeUInt32LE(print, 4 * at);
    });
  return { ...summarizer.finish(), id, bytes, fingerprint };
}

/** In a valid manifest only a locator has this form between two spaces: every file token holds a colon. */
const STORED_LOCATOR = new RegExp(` (${BLOCK_NAME_PATTERN})\\+[-A-Za-z0-9@_+]+(?= )`, "g");

export async function signManifest(text: string, signer: Signer, token: string, expiresAtMs: number): Promise<string> {
  const signed = new Rewriter(text);
  await forEachPaced(text.matchAll(STORED_LOCATOR), ({ 0: match, 1: name = "", index }) => {
    const end = index + match.length;
    signed.replace(end, end, `+${signer.hint(BlockId.parse(name), token, expiresAtMs)}`);
  });
  return signed.finish().toString();
}

export async function loadManifest(reader: Reader, id: string): Promise<Buffer> {
  const manifest = await reader.get(manifests, id);
  if (manifest) return manifest.bytes;
  throw new KeepsweepError("failed", `the catalog has lost manifest ${id}: restore it from a backup`);
}

export async function storeManifest(transaction: Transaction, { id, bytes, fingerprint }: PreparedManifest) {
  if (await transaction.get(fingerprints, id)) return;
  await transaction.put(manifests, { id, bytes });
  await transaction.put(fingerprints, { id, bytes: fingerprint });
}

export async function dropManifestIfUnused(transaction: Transaction, id: string): Promise<void> {
  const users = { index: "manifest", equal: [id] } as const;
  if ((await transaction.first(collections, users)) || (await transaction.first(released, users))) return;
  await transaction.delete(manifests, id);
  await transaction.delete(fingerprints, id);
}

export async function addsBlocks(reader: Reader, beforeId: string, after: PreparedManifest): Promise<boolean> {
  const before = readFingerprint((await reader.get(fingerprints, beforeId))?.bytes ?? Buffer.alloc(0));
  let at = 0;
  return readFingerprint(after.fingerprint).some((print) => {
    while ((before[at] ?? print) < print) at++;
    return before[at] !== print;
  });
}
