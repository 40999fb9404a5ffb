import pLimit from "p-limit";
import { formatCount } from "../../base/bytes.js";
import { KeepsweepError } from "../../base/error.js";
import type { Text } from "../../base/long-text.js";
import { inBatches } from "../../base/pacing.js";
import { SplitMap } from "../../base/split-map.js";
import type { BlockId } from "../../format/block/block-id.js";
import type { Caller } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";
import { promiseTime } from "../facts.js";
import type { Reader } from "../stores/reader.js";
import { type PreparedManifest, prepareManifest } from "./manifests.js";

const TOUCHES_AT_ONCE = 16;
const MISSING_SHOWN = 10;

/** A manifest, and the time until which its blocks are known to be safe from collection. */
export interface ProvenManifest extends PreparedManifest {
  readonly safeUntilMs: number;
}

/**
 * Checks that each block is promised to the caller by a signature. Administrators may go without, once the block has
 * been found and touched. Text identical to the manifest `storedId` needs no proof, and gives undefined.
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
  let safeUntilMs = Number.POSITIVE_INFINITY;
  const manifest = await prepareManifest(text, (locator) => {
    const check = signer.check(locator, caller.token, now);
    if (check.verdict === "valid") safeUntilMs = Math.min(safeUntilMs, check.expiresAtMs);
    else if (locator.id.isEmpty && (mayTouch || check.verdict === "missing")) return;
    else if (mayTouch || check.verdict === "missing") unproven.set(locator.id.name, locator.id);
    else throw unsigned(locator.id, check.verdict);
  });
  if (manifest.id === storedId && !manifest.wasSigned) return undefined;
  if (unproven.size === 0) return { ...manifest, safeUntilMs };
  if (!mayTouch) throw unsigned(unproven.values().next().value as BlockId, "missing");

  const touchedAt = clock.now();
  const missing = await renewBlocks(catalog, unproven.values(), { untrash: false });
  if (missing.length === 0) return { ...manifest, safeUntilMs: Math.min(safeUntilMs, touchedAt + signer.ttlMs) };
  const names = missing.slice(0, MISSING_SHOWN).join(", ") + (missing.length > MISSING_SHOWN ? ", …" : "");
  throw new KeepsweepError(
    "invalid",
    `no reachable keepstore has ${formatCount(missing.length, "block")} (${names}): write them again, or try \`keepsweep recover\``,
  );
}

/** The last step of a transaction that saves a manifest: a proof that ran out while it waited is no proof. */
export async function requireStillSafe(catalog: Catalog, reader: Reader, manifest: ProvenManifest): Promise<void> {
  if (manifest.safeUntilMs > (await promiseTime(catalog, reader))) return;
  throw new KeepsweepError("forbidden", "a signature expired before the collection was saved: write its blocks again");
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
