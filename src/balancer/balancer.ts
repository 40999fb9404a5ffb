import { ClockWatch } from "../base/clock-watch.js";
import { safetyMarginMs } from "../format/block/signature.js";
import type { PassProgress } from "../format/wire/pass.js";
import type { Runtime } from "../service/runtime.js";
import { Troubles } from "../service/troubles.js";
import type { CatalogLink } from "./catalog-link.js";

/** What a pass works with. It knows nothing of HTTP. */
export interface Balancer extends Runtime {
  readonly catalog: CatalogLink;
  /** For records beyond `BalanceMemory`. Without one they all stay in memory. */
  readonly spillFolder: string | undefined;
  readonly clockWatch: ClockWatch;
  readonly troubles: Troubles;
  /** A jump of this balancer's own clock that nobody has accepted, or 0. */
  clockJumpMs: number;
  /** Of the pass that is running. */
  progress: (() => PassProgress) | undefined;
}

export function createBalancer(runtime: Runtime, catalog: CatalogLink, spillFolder?: string): Balancer {
  const clockWatch = new ClockWatch(runtime.clock, safetyMarginMs(runtime.config.Collections.BlobSigningTTL));
  return {
    ...runtime,
    catalog,
    spillFolder,
    clockWatch,
    troubles: new Troubles(),
    clockJumpMs: 0,
    progress: undefined,
  };
}
