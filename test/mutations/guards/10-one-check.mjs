const SAVE = "catalog/collections/save";
const ONE_CHECK = ["catalog/retention/enforcement", "every deletion passes the one hold check"];
const PAUSE = ["keepstore/background", "wait for resume"];
const JOURNAL = ["keepstore/background", "the journal tells the story"];

export default {
  "trashing a collection checks its holds": [SAVE, 'await requireUnheld(change, before, "trash")', "", ...ONE_CHECK],
  "erasing a collection checks its holds": [SAVE, 'await requireUnheld(change, row, "erase")', "", ...ONE_CHECK],
  "a lease stops a rule": [SAVE, " || isRule(change) :", " :", ...ONE_CHECK],
  "trashing a collection is recorded": [
    SAVE,
    "await auditCollection(change, action, ",
    "void (change, action, ",
    ...ONE_CHECK,
  ],
  "erasing a collection is recorded": [
    SAVE,
    'await auditCollection(change, "delete", ',
    "void (",
    "catalog/roots",
    "in level a manifest stays while",
  ],
  "a pause stops the reaping": [
    "catalog/collections/reap",
    "await reasonToWait(catalog)",
    "false",
    "catalog/roots",
    "in level nothing is deleted during a pause",
  ],
  "a pause is a reason to stop": [
    "keepstore/collect/permission",
    "if (controls.paused) return",
    "if (false) return",
    ...PAUSE,
  ],
  "BlobTrash false is a reason to stop": [
    "keepstore/collect/permission",
    "!keepstore.config.Collections.BlobTrash",
    "false",
    "keepstore/volumes/mounts",
    "with BlobTrash false",
  ],
  "trashing a replica checks for a reason to stop": [
    "keepstore/collect/trash-requests",
    "if (reasonToStop(keepstore))",
    "if (false)",
    ...PAUSE,
  ],
  "deleting a replica checks for a reason to stop": [
    "keepstore/collect/sweep",
    "mount.offline || reasonToStop(keepstore)",
    "mount.offline",
    "keepstore/background",
    "stops midway at a pause",
  ],
  "trashing a replica is recorded": ["keepstore/collect/trash-requests", "await journal.record(", "void (", ...JOURNAL],
  "deleting a replica is recorded": ["keepstore/collect/sweep", "await journal.record(", "void (", ...JOURNAL],
};
