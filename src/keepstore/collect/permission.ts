import { isDeepStrictEqual } from "node:util";
import { clockSkewMs } from "../../base/clock-watch.js";
import { KeepsweepError } from "../../base/error.js";
import { formatDuration } from "../../base/time.js";
import { safetyMarginMs } from "../../format/block/signature.js";
import type { PassStart } from "../../format/wire/keepstore.js";
import { type Controls, laterPause, type Mark } from "../../format/wire/pass.js";
import type { Keepstore } from "../keepstore.js";
import { leaveEvidence, pauseOf, recallEvidence, savePause } from "./volume-notes.js";

/** Whether this keepstore may trash and delete, and on whose word. */

/** Trash may have come due during a hold, and a restored catalog may want it. */
const UNTIL_RESCUED = "a pass has yet to look for wanted blocks in the trash: wait for it, or run `keepsweep gc`";

export function unacceptedClockJump({ clockWatch, saved, log }: Keepstore): number {
  const jumpMs = clockWatch.takeJump();
  if (jumpMs !== 0) {
    log.warn({ jumpMs }, "the clock jumped: deletions wait for `keepsweep gc --accept`");
    saved
      .update({ clock_jump_ms: jumpMs })
      .catch((error) => log.error({ error: String(error) }, "can't record the clock's jump"));
  }
  return saved.value.clock_jump_ms;
}

/** The one check that every trash and every delete passes. Read the time first, so that it is vouched for. */
export function reasonToStop(keepstore: Keepstore): string | undefined {
  const { controls, held } = keepstore.saved.value;
  if (!keepstore.config.Collections.BlobTrash) return "BlobTrash is false in the config";
  if (unacceptedClockJump(keepstore) !== 0) return "the clock jumped: check it, then run `keepsweep gc --accept`";
  if (controls.paused) return "the cluster is paused: run `keepsweep resume`";
  return held ?? undefined;
}

/**
 * Asks the catalog for orders that were missed, and returns a reason to wait if its answer gives one. A catalog that
 * doesn't answer leaves the remembered orders in force.
 */
export async function consultCatalog(keepstore: Keepstore): Promise<string | undefined> {
  const { peers, clock, counts, signer } = keepstore;
  await recallEvidence(keepstore);
  const [askedAt, pushed] = [clock.now(), counts.controlsPushed];
  const state = await peers.catalogState().catch(() => undefined);
  if (!state) return undefined;
  const skewMs = Math.abs(clockSkewMs(state.now_ms, askedAt, clock.now()));
  // Orders that were pushed meanwhile are newer than this answer.
  if (pushed === counts.controlsPushed) await applyControls(keepstore, state.controls, state.pause_changed_at);
  if (skewMs > safetyMarginMs(signer.ttlMs)) {
    return `the catalog's clock differs from ours by ${formatDuration(skewMs, 2)}: set both right`;
  }
  return state.restored ? "the catalog was restored: check it, then run `keepsweep gc --accept`" : undefined;
}

/** Only a later resume ends a pause, so a restored catalog can't. An order without a time is taken to be the latest. */
async function applyControls(keepstore: Keepstore, { paused, draining }: Controls, changedAt?: number): Promise<void> {
  const { saved } = keepstore;
  const own = pauseOf(keepstore);
  const pause = laterPause(own, { paused, changed_at: changedAt ?? own.changed_at + Number(paused !== own.paused) });
  const saving = isDeepStrictEqual(draining, saved.value.controls.draining)
    ? undefined
    : saved.update({ controls: { ...saved.value.controls, draining } });
  const noting = isDeepStrictEqual(pause, own)
    ? undefined
    : savePause(keepstore, pause).finally(() => leaveEvidence(keepstore));
  await Promise.all([saving, noting]);
}

export async function setControls(keepstore: Keepstore, orders: Controls & { pause_changed_at?: number }) {
  keepstore.counts.controlsPushed++;
  await applyControls(keepstore, orders, orders.pause_changed_at);
  if (orders.paused) await keepstore.trashList.drop();
}

export async function hold({ saved, trashList }: Keepstore, reason: string): Promise<void> {
  await Promise.all([saved.update({ held: reason }), trashList.drop()]);
}

/** Fences off every earlier pass. Only a higher sequence is taken, so a late or repeated message can't undo that. */
export async function beginPass(
  keepstore: Keepstore,
  { mark, accept_volumes, accept_clock }: PassStart,
): Promise<void> {
  const { saved, mounts, trashList, clock } = keepstore;
  await recallEvidence(keepstore);
  if (isOutranked(keepstore, mark)) throw superseded();
  const current = saved.value.mark;
  if (current && mark.sequence <= current.sequence) {
    if (current.nonce !== mark.nonce) throw superseded();
    await saved.update({});
    return keepstore.fenced;
  }
  unacceptedClockJump(keepstore);
  keepstore.passBeganAt = clock.uptime();
  keepstore.fenced = trashList.drop();
  await saved.update({ mark, held: saved.value.held && UNTIL_RESCUED, ...(accept_clock && { clock_jump_ms: 0 }) });
  for (const mount of mounts) if (accept_volumes.includes(mount.uuid)) await mount.acceptBlocks();
  await leaveEvidence(keepstore, { supersedes: current ? [current] : [] });
  await keepstore.fenced;
}

/**
 * A list without a pass comes from another kind of balancer, and answers to no fence. A pass sends its lists only after
 * it has brought wanted blocks back from the trash, so they end a hold.
 */
export function admitList({ saved, log }: Keepstore, nonce: string | undefined): void {
  if (nonce === undefined) return;
  if (nonce !== saved.value.mark?.nonce) throw superseded();
  if (saved.value.held !== UNTIL_RESCUED) return;
  saved.update({ held: null }).catch((error) => log.error({ error: String(error) }, "can't record the end of a hold"));
}

export const isOutranked = ({ latestPass }: Keepstore, mark: Mark | null) =>
  latestPass !== undefined && latestPass.nonce !== mark?.nonce && latestPass.sequence >= (mark?.sequence ?? 0);

const superseded = () => new KeepsweepError("superseded", "a newer pass has begun on this keepstore");
