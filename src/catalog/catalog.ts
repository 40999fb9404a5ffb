import { ClockWatch } from "../base/clock-watch.js";
import type { KeepstoreLink } from "../client/admin/keepstore-link.js";
import { signerOf } from "../config/config.js";
import { type Signer, safetyMarginMs } from "../format/block/signature.js";
import type { Runtime } from "../service/runtime.js";
import { Troubles } from "../service/troubles.js";
import { Marking } from "./cluster/mark-progress.js";
import { EndedPromises } from "./reclaim/ended-promises.js";
import type { Store } from "./stores/store.js";

/** What the catalog's operations work with. None of them knows about HTTP. */
export interface Catalog extends Runtime {
  readonly store: Store;
  readonly keepstores: readonly KeepstoreLink[];
  readonly signer: Signer;
  readonly clockWatch: ClockWatch;
  readonly troubles: Troubles;
  /** A jump of the clock that the store has not taken yet, or 0. */
  readonly unstored: { jumpMs: number };
  readonly endedPromises: EndedPromises;
  readonly marking: Marking;
  /** The latest time that this process has read. It may have signed from there, even if its clock is now behind that. */
  latestTime(): number;
}

export function createCatalog(runtime: Runtime, store: Store, keepstores: readonly KeepstoreLink[]): Catalog {
  const signer = signerOf(runtime.config);
  const { clock } = runtime;
  let latestMs = clock.now();
  function now(): number {
    const nowMs = clock.now();
    latestMs = Math.max(latestMs, nowMs);
    return nowMs;
  }
  const marking = new Marking();
  store.onCommit = (changed) => marking.noteCommit(changed);
  return {
    ...runtime,
    marking,
    endedPromises: new EndedPromises(),
    clock: { now, uptime: () => clock.uptime(), sleep: (ms, signal) => clock.sleep(ms, signal) },
    latestTime: () => latestMs,
    store,
    keepstores,
    signer,
    clockWatch: new ClockWatch(runtime.clock, safetyMarginMs(signer.ttlMs)),
    troubles: new Troubles(),
    unstored: { jumpMs: 0 },
  };
}
