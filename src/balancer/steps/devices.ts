import { KeepsweepError } from "../../base/error.js";
import { itemAt } from "../../base/lists.js";
import { parseTime } from "../../base/time.js";
import { type Config, volumesOf } from "../../config/config.js";
import { permissionsOf } from "../../config/volumes.js";
import type { MountReport } from "../../format/wire/pass.js";
import type { Device, DeviceMount, Layout } from "../plan/layout.js";
import type { Survey, SurveyedKeepstore } from "./survey.js";

/** One keepstore's view of one volume. */
export interface Sighting {
  readonly server: number;
  readonly keepstore: SurveyedKeepstore;
  readonly mount: SurveyedKeepstore["mounts"][number];
  /** Why it can't be used through this keepstore. */
  problem: string | undefined;
}

/** Every volume's sightings, in order of UUID. The config stands in for a keepstore that doesn't answer. */
export function sightVolumes(survey: Survey, config: Config): Sighting[][] {
  const byUuid = new Map<string, Sighting[]>();
  survey.keepstores.forEach((keepstore, server) => {
    const answered = keepstore.error === undefined || keepstore.mounts.length > 0;
    for (const mount of answered ? keepstore.mounts : presumedMounts(keepstore, config)) {
      const sightings = byUuid.get(mount.uuid) ?? [];
      byUuid.set(mount.uuid, [
        ...sightings,
        { server, keepstore, mount, problem: keepstore.error ?? mount.offline ?? undefined },
      ]);
    }
  });
  const volumes = [...byUuid].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, sightings]) => sightings);
  checkIdentities(volumes);
  return volumes;
}

function presumedMounts({ link }: SurveyedKeepstore, config: Config): SurveyedKeepstore["mounts"] {
  const configured = volumesOf(config, link.url).map((volume) => ({
    uuid: volume.uuid,
    allow_write: permissionsOf(volume, link.url).allowWrite,
    replication: volume.Replication,
    classes: volume.StorageClasses,
  }));
  const unknown = {
    uuid: `volumes of ${link.uuid}`,
    allow_write: true,
    replication: 1,
    classes: Object.keys(config.StorageClasses),
  };
  return (configured.length > 0 ? configured : [unknown]).map(({ classes, ...mount }) => ({
    ...mount,
    device_id: "",
    allow_trash: false,
    storage_classes: Object.fromEntries(classes.map((name) => [name, true])),
  }));
}

/** One disk under two names would count twice, and its only copy of a block could go as a surplus one. */
function checkIdentities(volumes: Sighting[][]): void {
  const named = new Map<string, string>();
  for (const sightings of volumes) {
    const usable = sightings.filter(({ problem, mount }) => !problem && mount.device_id !== "");
    for (const { mount } of usable) {
      const other = named.get(mount.device_id) ?? mount.uuid;
      if (other !== mount.uuid) {
        throw new KeepsweepError(
          "invalid",
          `volumes ${other} and ${mount.uuid} are the same device: make them one entry of Volumes or, if one is a copy, delete its keepsweep-volume.json and run \`keepsweep volume accept\``,
        );
      }
      named.set(mount.device_id, mount.uuid);
    }
    const [first, ...others] = usable.filter(
      ({ keepstore, mount }) => keepstore.state && mount.device_id !== mount.uuid,
    );
    for (const sighting of others.filter(({ mount }) => mount.device_id !== first?.mount.device_id)) {
      sighting.problem = `it is another disk there than on ${first?.keepstore.link.url}: give each its own entry of Volumes, with AccessViaHosts`;
    }
  }
}

interface LayoutFacts {
  readonly survey: Survey;
  readonly volumes: readonly Sighting[][];
  /** Whether each volume's index was read whole. */
  readonly listed: readonly boolean[];
  readonly lastMounts: readonly MountReport[];
  readonly nowMs: number;
}

export function downSince({ lastMounts, nowMs }: Pick<LayoutFacts, "lastMounts" | "nowMs">, uuid: string): number {
  const since = lastMounts.find((mount) => mount.uuid === uuid)?.down_since;
  return since ? Math.min(parseTime(since), nowMs) : nowMs;
}

export function buildLayout(facts: LayoutFacts, config: Config): Layout {
  const { survey, volumes, listed, nowMs } = facts;
  const devices = volumes.map((sightings, at): Device => {
    const { mount } = sightings.find(({ problem }) => !problem) ?? itemAt(sightings, 0);
    const online = listed[at] === true;
    const inGrace = nowMs - downSince(facts, mount.uuid) < config.Keepsweep.DownGracePeriod;
    const classes = Object.keys(mount.storage_classes ?? {}).filter((name) => mount.storage_classes[name]);
    const mountOf = ({ server, problem, mount: seen }: Sighting): DeviceMount => ({
      server,
      readable: online && !problem,
      writable: seen.allow_write && !seen.full && (!online || !problem),
      trashable: online && !problem && seen.allow_trash && config.Collections.BlobTrash,
    });
    return {
      uuid: mount.uuid,
      replication: Math.max(1, Math.min(...sightings.map((sighting) => sighting.mount.replication))),
      classes: classes.length > 0 ? classes : ["default"],
      presence: online ? "online" : inGrace ? "away" : "gone",
      draining: survey.catalog.controls.draining.includes(mount.uuid),
      fenced: sightings.every(({ keepstore }) => keepstore.error === undefined),
      mounts: sightings.map(mountOf),
    };
  });
  const servers = survey.keepstores.map(({ link, state, error }) => ({
    uuid: link.uuid,
    url: link.url,
    md5Only: !state && !error,
  }));
  return { servers, devices };
}
