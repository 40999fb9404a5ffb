const RESTORABLE = ["catalog/roots", "in level whatever can be restored"];
const RELEASED = ["catalog/roots", "in level a released manifest is a root"];
const only = (condition) => ["catalog/roots", "yield rows.map(", `yield rows.filter((row) => ${condition}).map(`];

export default {
  "a collection in the trash is a root": [...only("row.trash_at === null"), ...RESTORABLE],
  "an old version is a root": [...only("row.uuid === row.current_version_uuid"), ...RESTORABLE],
  "a released manifest is a root": ["catalog/roots", "row.released_at >= from", "false", ...RELEASED],
  "an overwrite releases the manifest": ["catalog/collections/edit", "await releaseManifest(", "void (", ...RELEASED],
  "a deletion releases the manifest": ["catalog/collections/save", "await releaseManifest(", "void (", ...RELEASED],
  "a released manifest outlasts its time as a root": [
    "catalog/collections/reap",
    "trashCutoff(now, BlobSigningTTL) - keptMs",
    "now",
    ...RELEASED,
  ],
  "a manifest that a release needs is kept": [
    "catalog/collections/manifests",
    "await transaction.first(released, users)",
    "false",
    "catalog/roots",
    "in level a manifest stays while",
  ],
  "a manifest that a record needs is kept": [
    "catalog/collections/manifests",
    "await transaction.first(collections, users)",
    "false",
    "catalog/roots",
    "in level a manifest stays while",
  ],
  "a replication of 0 is refused": [
    "catalog/collections/attributes",
    '.min(1, "must be at least 1',
    '.min(0, "must be at least 1',
    "catalog/roots",
    "in level no root can want zero",
  ],
  "a root that wants 0 fails the stream": [
    "format/wire/roots",
    "!(header.replication >= 1)",
    "false",
    "catalog/roots",
    "in level no root can want zero",
  ],
  "the planner never wants 0": [
    "balancer/plan/wants",
    "Math.max(1, replication)",
    "replication",
    "catalog/roots",
    "in level no root can want zero",
  ],
};
