import type { BlockId } from "../../format/block/block-id.js";
import type { DoubtKind, PassReport } from "../../format/wire/pass.js";
import type { Balancer } from "../balancer.js";
import type { Progress } from "../progress.js";

/** The blocks that a task is about: those whose digest starts with `prefix`, and of those only `blocks` if it is given. */
export interface Scope {
  readonly prefix: string;
  readonly blocks?: readonly BlockId[];
}

/** One pass or review, as each of its steps sees it. */
export interface Task {
  readonly balancer: Balancer;
  readonly startedAtMs: number;
  readonly scope: Scope;
  readonly dryRun: boolean;
  /** The kinds of doubt that a person has approved. */
  readonly accept: readonly DoubtKind[];
  readonly progress: Progress;
  readonly signal: AbortSignal;
  /** Steps add to these two for the report. Nothing is decided by them. */
  readonly warnings: string[];
  readonly sent: Record<keyof PassReport["sent"], number>;
}
