const GUARD = "balancer/steps/guard";
const doubts = (title) => ["balancer/doubts", title];

export default {
  "a mark is told by its nonce": [
    "catalog/cluster/marks",
    "stored[at]?.nonce !== nonce",
    "!stored[at]",
    "catalog/roots",
    "in level marks tell",
  ],
  "a catalog that lacks a mark is doubted": [
    GUARD,
    "catalog.lacked_mark || unknownMarks.length > 0",
    "false",
    ...doubts("an emptied catalog"),
  ],
  "a restore is doubted": [
    "catalog/recovery/backup",
    '"restored", true',
    '"restored", false',
    "catalog/backup",
    "level stops all deleting",
  ],
  "no pass begins in a doubted catalog": [
    "catalog/cluster/marks",
    '!accept.includes("unknown_catalog")',
    "false",
    "catalog/roots",
    "in level marks tell",
  ],
  "roots come from the catalog that has the pass's mark": [
    "catalog/roots",
    "if (mark && (",
    "if (false && (",
    ...doubts("in the middle of a pass"),
  ],
  "a volume that came with blocks is doubted": [
    GUARD,
    "for (const uuid of adopted)",
    "for (const uuid of [])",
    ...doubts("came with blocks"),
  ],
};
