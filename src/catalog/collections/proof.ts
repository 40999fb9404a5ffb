import pLimit from "p-limit";
import { formatCount } from "../../base/bytes.js";
import { BlocksMissing, KeepsweepError } from "../../base/error.js";
import type { Text } from "../../base/long-text.js";
import { forEachPaced, inBatches } from "../../base/pacing.js";
import { SplitMap } from "../../base/split-map.js";
import type { BlockId } from "../../format/block/block-id.js";
import { safetyMarginMs } from "../../format/block/signature.js";
import type { Caller } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";
import { askKeepstores, canTrash } from "../explain/replicas.js";
import { promiseTime, readFact } from "../facts.js";
import type { Ended } from "../reclaim/ended-promises.js";
import { skip } from "../stores/damage.js";
import type { Reader } from "../stores/reader.js";
import { facts, revocations } from "../tables.js";
import { fingerprintOf, type PreparedManifest, prepareManifest } from "./manifests.js";

const TOUCHES_AT_ONCE = 16;
const MISSING_SHOWN = 10;
const MAX_MISSING_LISTED = 10_000;

/** A manifest, and the time until which its blocks are known to be safe from collection. */
export interface ProvenManifest extends PreparedManifest {
  readonly safeUntilMs: number;
  /** The latest revocation that the proof took into account. */
  readonly epoch: number;
}

export function endedPromises({ endedPromises: memory, store, signer }: Catalog): Promise<Ended> {
  memory.known ??= store.read(async (reader) => {
    const revokedAt = new Map<number, number>();
    for await (const { blocks, at } of reader.scan(revocations, { index: "epoch", onDamaged: skip })) {
      // A keepstore whose clock is ahead dates its signatures later.
      await forEachPaced(blocks, (hex) => revokedAt.set(fingerprintOf({ hex }), at + safetyMarginMs(signer.ttlMs)));
    }
    const { signed_before: signedBefore } = await readFact(reader, "let_go");
    return { signedBefore, revokedAt, epoch: await readFact(reader, "revocations") };
  });
  memory.known.catch(() => memory.forget());
  return memory.known;
}

/**
 * Checks that each block is promised to the caller by a signature. Administrators may go without, once the block has
 * been found and touched, and so does a signature whose promise a shorter TTL or a reclaim has ended.
 * Text identical to the manifest `storedId` needs no proof, and gives undefined.
 */
export async function proveManifest(
  catalog: Catalog,
  caller: Caller,
  text: Text,
  storedId?: string,
): Promise<ProvenManifest | undefined> {
  const { signer, clock, config } = catalog;
  const now = clock.now();
  const mayTouch = caller.user.is_admin || !config.Collections.BlobSigning;
  const unproven = new SplitMap<BlockId>();
  const { signedBefore, revokedAt, epoch } = await endedPromises(catalog);
  const endedAt = (id: BlockId) => Math.max(signedBefore, (revokedAt.size && revokedAt.get(fingerprintOf(id))) || 0);
  let safeUntilMs = Number.POSITIVE_INFINITY;
  let [withoutSignature, hasLapsed]: [BlockId | undefined, boolean] = [undefined, false];
  const manifest = await prepareManifest(text, (locator) => {
    const check = signer.check(locator, caller.token, now);
    if (check.verdict === "valid" && check.expiresAtMs - signer.ttlMs >= endedAt(locator.id)) {
      safeUntilMs = Math.min(safeUntilMs, check.expiresAtMs);
      return;
    }
    if (check.verdict === "valid") hasLapsed = true;
    else if (!mayTouch && check.verdict !== "missing") throw unsigned(locator.id, check.verdict);
    if (locator.id.isEmpty) return;
    if (check.verdict !== "valid") withoutSignature ??= locator.id;
    unproven.set(locator.id.name, locator.id);
  });
  if (manifest.id === storedId && !manifest.wasSigned) return undefined;
  if (unproven.size === 0) return { ...manifest, safeUntilMs, epoch };
  if (!mayTouch && withoutSignature) throw unsigned(withoutSignature, "missing");

  const touchedAt = clock.now();
  const unrenewed = await renewBlocks(catalog, unproven.values(), { untrash: hasLapsed });
  const missing = hasLapsed ? await notOnFixedVolumes(catalog, unrenewed) : unrenewed;
  if (missing.length === 0) return { ...manifest, epoch, safeUntilMs: Math.min(safeUntilMs, touchedAt + signer.ttlMs) };
  const names = missing.slice(0, MISSING_SHOWN).join(", ") + (missing.length > MISSING_SHOWN ? ", …" : "");
  const message = `no reachable keepstore has ${formatCount(missing.length, "block")} (${names}): write them again, or try \`keepsweep recover\``;
  if (!hasLapsed) throw new KeepsweepError("invalid", message);
  throw new BlocksMissing(
    message,
    missing.slice(0, MAX_MISSING_LISTED).map(String),
    missing.length > MAX_MISSING_LISTED,
  );
}

/** The last step of a transaction that saves a manifest: a proof that ran out while it waited is no proof. */
export async function requireStillSafe(catalog: Catalog, reader: Reader, manifest: ProvenManifest): Promise<void> {
  await reader.getMany(facts, ["pass_began_at", "let_go", "revocations"], skip);
  if (manifest.safeUntilMs <= (await promiseTime(catalog, reader))) {
    throw new KeepsweepError(
      "forbidden",
      "a signature expired before the collection was saved: write its blocks again",
    );
  }
  const { signed_before } = await readFact(reader, "let_go");
  const isCurrent = manifest.epoch === (await readFact(reader, "revocations"));
  const isPromised = manifest.safeUntilMs >= signed_before + catalog.signer.ttlMs;
  if (isCurrent && isPromised) return;
  catalog.endedPromises.forget();
  if (isPromised && !(await namesRevokedBlock(reader, manifest))) return;
  throw new KeepsweepError("unavailable", "some of its blocks may have been removed during the save: send it again");
}

async function namesRevokedBlock(reader: Reader, { fingerprint, epoch }: ProvenManifest): Promise<boolean> {
  const prints = new Set(Array.from({ length: fingerprint.length / 4 }, (_, at) => fingerprint.readUInt32LE(4 * at)));
  for await (const { blocks } of reader.scan(revocations, { index: "epoch", from: epoch + 1 })) {
    if (blocks.some((hex) => prints.has(fingerprintOf({ hex })))) return true;
  }
  return epoch > (await readFact(reader, "revocations"));
}

/** Makes every replica of these blocks new, and returns the blocks that have none. */
export async function renewBlocks({ keepstores }: Catalog, ids: Iterable<BlockId>, { untrash }: { untrash: boolean }) {
  const onAny = async (action: "touch" | "untrash", id: BlockId) =>
    (await Promise.all(keepstores.map((keepstore) => keepstore[action](id).catch(() => false)))).includes(true);
  const renew = async (id: BlockId) => {
    const revived = untrash && (await onAny("untrash", id));
    return (await onAny("touch", id)) || revived;
  };
  const missing: BlockId[] = [];
  for await (const batch of inBatches(ids, 1024)) {
    const found = await pLimit(TOUCHES_AT_ONCE).map(batch, renew);
    missing.push(...batch.filter((_, at) => !found[at]));
  }
  return missing;
}

/** A replica that nothing may delete can't be touched, and needn't be. */
async function notOnFixedVolumes(catalog: Catalog, ids: BlockId[]): Promise<BlockId[]> {
  const isFixed = ({ mount_uuid }: { mount_uuid: string }) => !canTrash(catalog.config, mount_uuid);
  if (!catalog.config.Volumes.some(({ uuid }) => isFixed({ mount_uuid: uuid }))) return ids;
  const missing: BlockId[] = [];
  for await (const batch of inBatches(ids, 1000)) {
    const { blocks } = await askKeepstores(catalog, batch, false);
    missing.push(...batch.filter((_, at) => !blocks[at]?.some(({ live }) => live.some(isFixed))));
  }
  return missing;
}

function unsigned(id: BlockId, verdict: "missing" | "wrong" | "expired"): KeepsweepError {
  const problem = {
    missing: "has no signature",
    wrong: "is not signed for this token",
    expired: "has an expired signature",
  };
  return new KeepsweepError("forbidden", `block ${id} ${problem[verdict]}: write it again, or get its collection anew`);
}
