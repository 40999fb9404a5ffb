import { formatCount } from "../../base/bytes.js";
import { formatDuration, parseTime } from "../../base/time.js";
import type { PassReport } from "../../format/wire/pass.js";
import type { Observation } from "./observation.js";

/** A schedule is looked at once a minute. */
const SCHEDULE_SLACK_MS = 60_000;

export function* blockProblems({ last }: Observation): Generator<string> {
  const { lost, unknown, underreplicated, unachievable } = last?.statistics ?? {};
  if (lost?.blocks) {
    yield `${formatCount(lost.blocks, "wanted block")} cannot be found or read: see \`keepsweep gc --dry-run\`. Mend any volume that is named below, or write the data again.`;
  }
  if (unknown?.blocks) {
    yield `The last pass could not see the replicas of ${formatCount(unknown.blocks, "wanted block")}: run \`keepsweep gc\` once every volume is back.`;
  }
  if (unachievable?.blocks) {
    yield `${formatCount(unachievable.blocks, "block")} cannot get the wanted replication: add a writable volume of that storage class.`;
  } else if (underreplicated?.blocks) {
    yield `The last pass found too few replicas of ${formatCount(underreplicated.blocks, "block")}: run \`keepsweep gc\` once the copying is done.`;
  }
}

/** What a pass found is only worth as much as it is recent, and whole. */
export function* passProblems(seen: Observation): Generator<string> {
  const { catalog, last, balancers } = seen;
  const running = balancers.some(({ state }) => state?.running);
  if (!last) {
    yield `No pass has checked the blocks yet: ${running ? "wait for the one that is running" : "run `keepsweep gc`"}.`;
    return;
  }
  if (last.error) yield `The last pass failed, and trashed nothing: ${last.error}`;
  for (const hold of last.holds) yield hold.message;
  const { BalancePeriod, BalanceTimeout } = catalog.config.Collections;
  const ageMs = catalog.clock.now() - parseTime(last.finished_at);
  if (BalancePeriod > 0 && ageMs > 2 * BalancePeriod + (running ? BalanceTimeout : 0) + SCHEDULE_SLACK_MS) {
    yield `No pass has finished for ${formatDuration(ageMs, 2)}: run \`keepsweep gc\`, and see that a balancer runs without --dry-run.`;
  }
  if (!last.error) yield* gapsOf(last, seen);
}

function* gapsOf(last: PassReport, { keepstores }: Observation): Generator<string> {
  const mounts = keepstores.flatMap(({ state }) => state?.mounts ?? []);
  const reportedNow = [
    "`keepsweep status`",
    ...keepstores.filter(({ error }) => error).map(({ url }) => url),
    ...mounts.filter(({ offline }) => offline).map(({ uuid }) => uuid),
  ];
  for (const warning of last.warnings.filter((text) => !reportedNow.some((name) => text.includes(name)))) {
    yield `In the last pass: ${warning.replace(/\.$/, "")}. Run \`keepsweep gc\` once that is mended.`;
  }
  for (const uuid of new Set(mounts.filter(({ offline }) => !offline).map((mount) => mount.uuid))) {
    if (last.mounts.some((mount) => mount.uuid === uuid)) continue;
    yield `The last pass did not know of volume ${uuid}: restart the balancer if its config is older, and run \`keepsweep gc\`.`;
  }
}
