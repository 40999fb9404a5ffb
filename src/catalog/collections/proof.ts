import pLimit from "p-limit";
import { formatCount } from "../../base/bytes.js";
import { BlocksMissing, KeepsweepError } from "../../base/error.js";
import type { Text } from "../../base/long-text.js";
import { inBatches } from "../../base/pacing.js";
import { SplitMap } from "../../base/split-map.js";
import type { BlockId } from "../../format/block/block-id.js";
import type { Caller } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";
import { promiseTime, readFact } from "../facts.js";
import { skip } from "../stores/damage.js";
import type { Reader } from "../stores/reader.js";
import { facts } from "../tables.js";
import { type PreparedManifest, prepareManifest } from "./manifests.js";

const TOUCHES_AT_ONCE = 16;
const MISSING_SHOWN = 10;
const MAX_MISSING_LISTED = 10_000;

/** A manifest, and the time until which its blocks are known to be safe from collection. */
export interface ProvenManifest extends PreparedManifest {
  readonly safeUntilMs: number;
}

/**
 * Checks that each block is promised to the caller by a signature. Administrators may go without, once the block has
 * been found and touched, and so does a signature whose promise a shorter TTL has ended. Text identical to the manifest `storedId` needs no proof, and gives undefined.
 */
export async function proveManifest(
  catalog: Catalog,
  caller: Caller,
  text: Text,
  storedId?: string,
): Promise<ProvenManifest | undefined> {
  const { signer, clock, config, store } = catalog;
  const now = clock.now();
  const mayTouch = caller.user.is_admin || !config.Collections.BlobSigning;
  const unproven = new SplitMap<BlockId>();
  catalog.cached.signedBefore ??= (await store.read((reader) => readFact(reader, "let_go"))).signed_before;
  const earliestExpiry = catalog.cached.signedBefore + signer.ttlMs;
  let safeUntilMs = Number.POSITIVE_INFINITY;
  let [withoutSignature, hasLapsed]: [BlockId | undefined, boolean] = [undefined, false];
  const manifest = await prepareManifest(text, (locator) => {
    const check = signer.check(locator, caller.token, now);
    if (check.verdict === "valid" && check.expiresAtMs >= earliestExpiry) {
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
  if (unproven.size === 0) return { ...manifest, safeUntilMs };
  if (!mayTouch && withoutSignature) throw unsigned(withoutSignature, "missing");

  const touchedAt = clock.now();
  const missing = await renewBlocks(catalog, unproven.values(), { untrash: hasLapsed });
  if (missing.length === 0) return { ...manifest, safeUntilMs: Math.min(safeUntilMs, touchedAt + signer.ttlMs) };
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
  await reader.getMany(facts, ["pass_began_at", "let_go"], skip);
  if (manifest.safeUntilMs <= (await promiseTime(catalog, reader))) {
    throw new KeepsweepError(
      "forbidden",
      "a signature expired before the collection was saved: write its blocks again",
    );
  }
  const { signed_before } = await readFact(reader, "let_go");
  catalog.cached.signedBefore = signed_before;
  if (manifest.safeUntilMs >= signed_before + catalog.signer.ttlMs) return;
  throw new KeepsweepError("unavailable", "a pass has run with a shorter BlobSigningTTL meanwhile: save it again");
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

function unsigned(id: BlockId, verdict: "missing" | "wrong" | "expired"): KeepsweepError {
  const problem = {
    missing: "has no signature",
    wrong: "is not signed for this token",
    expired: "has an expired signature",
  };
  return new KeepsweepError("forbidden", `block ${id} ${problem[verdict]}: write it again, or get its collection anew`);
}
