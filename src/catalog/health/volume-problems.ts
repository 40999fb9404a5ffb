import type { Observation } from "./observation.js";
import { passDoubts } from "./service-problems.js";

const mountsOf = ({ keepstores }: Observation) =>
  keepstores.flatMap(({ url, state }) =>
    (state?.mounts ?? []).map((mount) => ({ mount, volume: `Volume ${mount.uuid} on ${url}` })),
  );

export function* volumeProblems(seen: Observation): Generator<string> {
  for (const { mount, volume } of mountsOf(seen)) {
    if (mount.offline) yield `${volume} is offline, and nothing on it is trashed: ${mount.offline}`;
    if (mount.adopted && !passDoubts(seen, "adopted_volume")) {
      yield `${volume} held blocks before it was first opened, so nothing is trashed: check \`keepsweep gc --dry-run\`, then run \`keepsweep gc --accept\`.`;
    }
    for (const warning of mount.warnings) yield `${volume}: ${warning}`;
  }
}

export function* roomProblems(seen: Observation): Generator<string> {
  for (const { mount, volume } of mountsOf(seen)) {
    if (mount.full && mount.allow_write) yield `${volume} is full: add a volume, or delete collections.`;
  }
}
