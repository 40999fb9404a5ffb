import type { Config } from "../../config/config.js";
import type { Doubt, MountReport } from "../../format/wire/pass.js";
import type { Planned } from "./commit.js";

/**
 * Our keepstores say whether a volume's blocks were there before our catalog. An Arvados keepstore can't, and at an
 * Arvados site even ours may have been filled through the other catalog. Such a volume's blocks wait for a person, and
 * the passes' reports remember the answer: so an emptied catalog asks again.
 */
export function judgeStrangeVolumes(
  { survey, layout, plan }: Planned,
  config: Config,
  lastMounts: readonly MountReport[],
  approved: boolean,
) {
  const accepted = new Map<string, boolean>();
  const holds: Doubt[] = [];
  layout.devices.forEach(({ uuid, mounts, presence }, at) => {
    const keepstores = mounts.map(({ server }) => survey.keepstores[server]);
    const before = lastMounts.find((mount) => mount.uuid === uuid)?.accepted;
    if (before !== undefined) accepted.set(uuid, before);
    const vouchedFor = !config.isArvadosSite && keepstores.some((keepstore) => keepstore?.state);
    if (before || vouchedFor || presence !== "online") return;
    const empty = plan.devices[at]?.replicas === 0;
    accepted.set(uuid, empty ? !config.isArvadosSite : approved);
    if (empty) return;
    holds.push({
      kind: "adopted_volume",
      message: `Volume ${uuid} may hold the blocks of an Arvados site, so nothing is trashed. To balance that site, use \`--catalog arvados\`. If this catalog has every collection that needs them, run \`keepsweep gc --accept\`.`,
    });
  });
  return { accepted, holds };
}
