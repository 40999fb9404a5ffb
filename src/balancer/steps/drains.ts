import { formatCount } from "../../base/bytes.js";
import { groupBy } from "../../base/grouping.js";
import type { DrainCheck } from "../../format/wire/pass.js";
import type { Planned } from "./gather.js";
import type { SurveyedKeepstore } from "./survey.js";
import type { Task } from "./task.js";
import { verifyKeepers } from "./verify.js";

/** A pass reads for this long, and to the end of a part. The next goes on from there. */
const READ_FOR_MS = 3_600_000;

/** By volume UUID. A volume that something still depends on has no entry. */
export type Drains = ReadonlyMap<string, DrainCheck>;

/** A keepstore that missed the order to drain goes on signing blocks onto the volume. */
const mayStillWrite = ({ error, state }: SurveyedKeepstore, uuid: string) =>
  error !== undefined || state?.mounts.some((mount) => mount.uuid === uuid && mount.allow_write) === true;

/** Before a volume is called safe to remove, the other replicas of what it still holds are read (invariant 16). */
export async function judgeDrains(task: Task, { survey, layout, plan }: Planned): Promise<Drains> {
  const { balancer, signal, warnings } = task;
  const drains = new Map<string, DrainCheck>();
  for (const [at, { uuid, draining, presence, mounts }] of layout.devices.entries()) {
    const [found, replaced] = [plan.devices[at], plan.replaced.get(at)];
    const keepstores = mounts.flatMap(({ server }) => survey.keepstores[server] ?? []);
    const closed = !keepstores.some((keepstore) => mayStillWrite(keepstore, uuid));
    if (!draining || presence !== "online" || !closed || found?.dependants !== 0) continue;

    const deadline = balancer.clock.uptime() + READ_FOR_MS;
    let nextPart = replaced?.nextPart ?? 0;
    for (const [part, blocks] of groupBy(replaced?.blocks ?? [], (block) => block.part)) {
      if (balancer.clock.uptime() > deadline) {
        nextPart = part;
        break;
      }
      found.dependants += blocks.length - (await verifyKeepers(balancer, survey, layout, blocks, signal)).safe.length;
    }
    const before = survey.lastMounts.find((mount) => mount.uuid === uuid)?.drain_check;
    if (found.dependants === 0) {
      drains.set(uuid, { next_part: nextPart, read_through: nextPart === 0 || before?.read_through === true });
    } else {
      const blocks = formatCount(found.dependants, "block");
      warnings.push(
        `Volume ${uuid} is still needed: another replica of ${blocks} could not be read. The next pass copies what is damaged.`,
      );
    }
  }
  return drains;
}
