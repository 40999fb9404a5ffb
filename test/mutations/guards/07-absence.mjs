const MOUNT = "keepstore/volumes/mount";
const AWAY = ["keepstore/volumes/mounts", "is offline, not empty"];
const UNMOUNTED = ["balancer/doubts", "an unmounted volume causes no"];

export default {
  "a volume must have its marker": [MOUNT, "if (known?.identity) {", "if (known?.identity && marker) {", ...AWAY],
  "the marker must be the remembered one": [MOUNT, "marker?.id === known.identity", "marker", ...AWAY],
  "a volume marked as another is refused": [
    MOUNT,
    "marker.volume !== this.uuid",
    "false",
    "keepstore/volumes/mounts",
    "is marked as another",
  ],
  "an unmarked volume must keep its blocks": [
    MOUNT,
    "if (known?.held_blocks && ",
    "if (false && ",
    "keepstore/volumes/mounts",
    "has no marker",
  ],
  "a listing is checked when it ends": [
    MOUNT,
    'delete("list");\n    await this.requireOnline();',
    'delete("list");',
    "keepstore/volumes/mounts",
    "while it is listed",
  ],
  "a block on an offline volume is not called absent": [
    "keepstore/blocks/read",
    "mounts.length < keepstore.mounts.length",
    "false",
    ...AWAY,
  ],
  "no write lands on a bare mount point": [
    "keepstore/volumes/directory/layout",
    "identity: string) => `",
    "identity: string) => root || `",
    "keepstore/volumes/directory",
    "to the bare mount point",
  ],
  "an offline volume is unknown to a pass": ["balancer/steps/devices", "listed[at] === true", "true", ...UNMOUNTED],
  "nothing is copied for a volume that is away": [
    "balancer/steps/devices",
    'inGrace ? "away" : "gone"',
    '"gone"',
    ...UNMOUNTED,
  ],
};
