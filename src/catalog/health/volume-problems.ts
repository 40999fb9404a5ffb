import { statfs } from "node:fs/promises";
import { formatBytes, formatCount } from "../../base/bytes.js";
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

const SOON_FULL_DAYS = 14;
const percent = (fraction: number) => `${Math.floor(100 * fraction)}%`;
const wayOut = ({ reclaimableBytes }: Observation) =>
  `add a volume, or delete collections and run \`keepsweep reclaim\`, which would now free about ${formatBytes(reclaimableBytes)}.`;

export async function* roomProblems(seen: Observation): AsyncGenerator<string> {
  const { Keepsweep } = seen.catalog.config;
  for (const { mount, volume } of mountsOf(seen).filter((one) => one.mount.allow_write)) {
    const fullness = seen.volumes.find(({ uuid }) => uuid === mount.uuid)?.fullness ?? 0;
    if (mount.full) yield `${volume} is full: ${wayOut(seen)}`;
    else if (fullness >= Keepsweep.NearlyFull) yield `${volume} is ${percent(fullness)} full: ${wayOut(seen)}`;
  }
  if (Keepsweep.Catalog !== "level") return;
  const { blocks, bavail } = await statfs(Keepsweep.DataDir);
  if (blocks > 0 && 1 - bavail / blocks >= Keepsweep.NearlyFull) {
    yield `The disk of the catalog's DataDir is ${percent(1 - bavail / blocks)} full, and saves fail once it is: free some space there.`;
  }
}

export function* roomWarnings(seen: Observation): Generator<string> {
  for (const { uuid, days_until_full: days } of seen.volumes) {
    if (days === null || days > SOON_FULL_DAYS) continue;
    yield `Volume ${uuid} will be full in about ${formatCount(Math.ceil(days), "day")} at this rate: ${wayOut(seen)}`;
  }
}
