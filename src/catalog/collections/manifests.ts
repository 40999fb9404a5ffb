import { createHash } from "node:crypto";
import { piecesOf, type Text, textOf } from "../../base/long-text.js";
import { forEachPaced, mapPaced } from "../../base/pacing.js";
import { BlockId } from "../../format/block/block-id.js";
import { type Locator, refuseRemote, withoutSignature } from "../../format/block/locator.js";
import type { Signer } from "../../format/block/signature.js";
import { manifestPieces, readManifest, replaceHints } from "../../format/manifest/grammar.js";
import { ManifestSummarizer, type ManifestSummary } from "../../format/manifest/summary.js";
import { Damage, skip } from "../stores/damage.js";
import type { Reader } from "../stores/reader.js";
import type { Transaction } from "../stores/transaction.js";
import { collections, fingerprints, manifests, released } from "../tables.js";

const HASHED_AT_ONCE = 1024 * 1024;

/** A valid manifest without its signatures, ready to store. */
export interface PreparedManifest extends ManifestSummary {
  readonly id: string;
  readonly bytes: Buffer;
  readonly fingerprint: Buffer;
  readonly wasSigned: boolean;
  /** Of its blocks, where those that share a fingerprint count as the largest of them. */
  readonly blockBytes: number;
}

export const fingerprintOf = ({ hex }: Pick<BlockId, "hex">): number => Number.parseInt(hex.slice(0, 8), 16);

/** Validates a manifest, and shows `visit` each of its locators. Other requests go on meanwhile. */
export async function prepareManifest(text: Text, visit: (locator: Locator) => void): Promise<PreparedManifest> {
  const summarizer = new ManifestSummarizer();
  const prints: Map<number, number>[] = [];
  let blockBytes = 0;
  await forEachPaced(readManifest(text), (token) => {
    summarizer.add(token);
    if (token.kind !== "block") return;
    const { locator } = token;
    refuseRemote(locator, "invalid");
    visit(locator);
    if (locator.id.isEmpty) return;
    const print = fingerprintOf(locator.id);
    const sizes = prints[print >>> 24] ?? new Map<number, number>();
    const known = sizes.get(print) ?? 0;
    prints[print >>> 24] = sizes.set(print, Math.max(known, locator.size));
    blockBytes += Math.max(0, locator.size - known);
  });
  // Memory that is never written costs nothing, so this allows for three bytes a character.
  const [room, sha256] = [Buffer.allocUnsafe(3 * text.length), createHash("sha256")];
  let [length, wasSigned] = [0, false];
  await mapPaced(manifestPieces(text), (piece) => {
    const unsigned = replaceHints(piece, withoutSignature);
    wasSigned ||= unsigned.length < piece.length;
    summarizer.addPiece(unsigned);
    sha256.update(unsigned);
    length += room.write(unsigned, length);
  });
  const [id, bytes] = [sha256.digest("hex"), room.subarray(0, length)];
  return { ...summarizer.finish(), id, bytes, fingerprint: await packFingerprint(prints), wasSigned, blockBytes };
}

/** The prints come grouped by their first byte, so that no sort is long. */
async function packFingerprint(groups: Map<number, unknown>[]): Promise<Buffer> {
  const packed = Buffer.alloc(4 * groups.reduce((count, group) => count + group.size, 0));
  function* sorted(): Generator<number> {
    for (const group of groups) if (group) yield* Uint32Array.from(group.keys()).sort();
  }
  let length = 0;
  await forEachPaced(sorted(), (print) => {
    length = packed.writeUInt32LE(print, length);
  });
  return packed;
}

/** What a record says of its manifest. */
export function manifestFields({ id, portableDataHash, fileCount, fileSizeTotal, blockBytes }: PreparedManifest) {
  return {
    manifest_id: id,
    portable_data_hash: portableDataHash,
    file_count: fileCount,
    file_size_total: fileSizeTotal,
    block_bytes: blockBytes > fileSizeTotal ? blockBytes : undefined,
  };
}

export async function manifestText(bytes: Buffer): Promise<Text> {
  return textOf(await mapPaced(piecesOf(bytes), (piece) => piece));
}

export async function signManifest(bytes: Buffer, signer: Signer, token: string, expiresAtMs: number): Promise<Text> {
  const sign = (hints: string, name: string) => `${hints}+${signer.hint(BlockId.parse(name), token, expiresAtMs)}`;
  return textOf(await mapPaced(manifestPieces(bytes), (piece) => replaceHints(piece, sign)));
}

export async function loadManifest(reader: Reader, id: string): Promise<Buffer> {
  const bytes = (await reader.get(manifests, id))?.bytes;
  const sha256 = createHash("sha256");
  if (bytes) await mapPaced(slicesOf(bytes), (slice) => sha256.update(slice));
  if (bytes && sha256.digest("hex") === id) return bytes;
  const damage = new Damage(manifests.name, id, bytes ? "does not match its hash" : "is missing");
  reader.noticed(damage);
  throw damage;
}

function* slicesOf(bytes: Buffer): Generator<Buffer> {
  for (let at = 0; at < bytes.length; at += HASHED_AT_ONCE) yield bytes.subarray(at, at + HASHED_AT_ONCE);
}

/** What is stored under this id is compared, not trusted, so that saving the same data again mends it. */
export async function storeManifest(transaction: Transaction, { id, bytes, fingerprint }: PreparedManifest) {
  const [known] = await transaction.getMany(fingerprints, [id], skip);
  if (!known) await transaction.put(fingerprints, { id, bytes: fingerprint });
  else if ((await transaction.get(manifests, id))?.bytes.equals(bytes)) return;
  await transaction.put(manifests, { id, bytes });
}

export async function dropManifestIfUnused(transaction: Transaction, id: string): Promise<void> {
  const users = { index: "manifest", equal: [id] } as const;
  if ((await transaction.first(collections, users)) || (await transaction.first(released, users))) return;
  await transaction.delete(manifests, id);
  await transaction.delete(fingerprints, id);
}

export async function addsBlocks(reader: Reader, beforeId: string, after: PreparedManifest): Promise<boolean> {
  const before = (await reader.getMany(fingerprints, [beforeId], skip))[0]?.bytes ?? Buffer.alloc(0);
  for (let at = 0, known = 0; at < after.fingerprint.length; at += 4) {
    const print = after.fingerprint.readUInt32LE(at);
    while (known < before.length && before.readUInt32LE(known) < print) known += 4;
    if (known === before.length || before.readUInt32LE(known) !== print) return true;
  }
  return false;
}
