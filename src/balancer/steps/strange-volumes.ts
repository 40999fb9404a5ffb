import type { Doubt } from "../../format/wire/pass.js";
import type { Planned } from "./gather.js";
import type { Task } from "./task.js";

/**
 * Our keepstores say whether a volume's blocks were there before our catalog. An Arvados keepstore can't, and at an
 * Arvados site even ours may have been filled through the other catalog. Such a volume's blocks wait for a person, and
 * the passes' reports remember the answer: so an emptied catalog asks again.
 */
export function judgeStrangeVolumes(
  { balancer: { config, catalog }, accept }: Task,
  { survey, layout, plan }: Planned,
) {
  const approved = accept.includes("adopted_volume");
  const accepted = new Map<string, boolean>();
  const doubts: Doubt[] = [];
  if (!catalog.keepsMarks) return { accepted, doubts };
  layout.devices.forEach(({ uuid, mounts, presence }, at) => {
    const keepstores = mounts.map(({ server }) => survey.keepstores[server]);
    const before = survey.lastMounts.find((mount) => mount.uuid === uuid)?.accepted;
    if (before !== undefined) accepted.set(uuid, before);
    const vouchedFor = !config.isArvadosSite && keepstores.some((keepstore) => keepstore?.state);
    if (before || vouchedFor || presence !== "online") return;
    const empty = plan.devices[at]?.replicas === 0;
    accepted.set(uuid, empty ? !config.isArvadosSite : approved);
    if (empty) return;
    doubts.push({
      kind: "adopted_volume",
      message: `Volume ${uuid} may hold the blocks of an Arvados site, so nothing is trashed. To balance that site, use \`--catalog arvados\`. If this catalog has every collection that needs them, run \`keepsweep gc --accept\`.`,
    });
  });
  return { accepted, doubts };
}
