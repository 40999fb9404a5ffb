import type { Clock } from "../base/clock.js";
import type { Config } from "../config/config.js";
import type { Random } from "../format/api/uuid.js";
import type { Logger } from "./log.js";

/** What a daemon is given rather than reaches for, so that a test or a simulation can drive the real code. */
export interface Runtime {
  readonly config: Config;
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Logger;
  /** The slips in the file that the config came from. */
  readonly slips?: Promise<readonly string[]>;
}

export interface Daemon {
  readonly url: string;
  /** Finishes the requests in flight, for a bounded time, then releases everything. */
  stop(): Promise<void>;
}
