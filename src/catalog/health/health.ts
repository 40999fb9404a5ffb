import { messageOf } from "../../base/error.js";
import type { Observation } from "./observation.js";
import { blockProblems, passProblems } from "./pass-problems.js";
import { balancerProblems, catalogProblems, configWarnings, keepstoreProblems } from "./service-problems.js";
import { roomProblems, roomWarnings, volumeProblems } from "./volume-problems.js";

/** Gives a message for each thing that it finds: what happened, where and why, and then what to do. */
type Check = (seen: Observation) => Iterable<string> | AsyncIterable<string>;

/** A cluster is healthy when none of these finds anything. Worst first. The keys are the metric's `kind` label. */
const PROBLEMS: Record<string, Check> = {
  blocks: blockProblems,
  catalog: catalogProblems,
  keepstore: keepstoreProblems,
  volume: volumeProblems,
  room: roomProblems,
  pass: passProblems,
  balancer: balancerProblems,
};

/** What is worth a look but may be meant, and so leaves a cluster healthy. */
const WARNINGS: Record<string, Check> = { config: configWarnings, room: roomWarnings };

export interface Health {
  /** By kind. A kind without any is there too. */
  readonly problems: ReadonlyMap<string, readonly string[]>;
  readonly warnings: readonly string[];
}

/** The one judgement behind `status`, `doctor`, the console and the metrics. */
export async function judgeHealth(seen: Observation): Promise<Health> {
  return {
    problems: await runChecks(PROBLEMS, seen),
    warnings: [...(await runChecks(WARNINGS, seen)).values()].flat(),
  };
}

/** A check that fails is a finding, and hides none of the others. */
async function runChecks(checks: Record<string, Check>, seen: Observation): Promise<Map<string, string[]>> {
  const found = new Map<string, string[]>();
  for (const [kind, check] of Object.entries(checks)) {
    const messages: string[] = [];
    try {
      for await (const message of check(seen)) messages.push(message);
    } catch (error) {
      messages.push(`The ${kind} check could not be made: ${messageOf(error)}`);
    }
    found.set(kind, messages);
  }
  return found;
}
