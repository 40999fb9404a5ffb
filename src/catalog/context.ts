import type { KeepstoreLink } from "../client/keepstore-admin.js";
import { signerOf } from "../config/config.js";
import { type Signer, safetyMarginMs } from "../format/signature.js";
import { ClockWatch } from "../service/clock-watch.js";
import type { Runtime } from "../service/runtime.js";
import type { Store } from "./stores/store.js";

/** What the catalog's operations work with. None of them knows about HTTP. */
export interface Catalog extends Runtime {
  readonly store: Store;
  readonly keepstores: readonly KeepstoreLink[];
  readonly signer: Signer;
  readonly clockWatch: ClockWatch;
  /** A jump of the clock that the store has not taken yet, or 0. */
  readonly unstored: { jumpMs: number };
}

export function createCatalog(runtime: Runtime, store: Store, keepstores: readonly KeepstoreLink[]): Catalog {
  const signer = signerOf(runtime.config);
  return {
    ...runtime,
    store,
    keepstores,
    signer,
    clockWatch: new ClockWatch(runtime.clock, safetyMarginMs(signer.ttlMs)),
    unstored: { jumpMs: 0 },
  };
}
