const GUARD = "balancer/steps/guard";
const doubts = (title) => ["balancer/doubts", title];

export default {
  "a massive trashing waits": [GUARD, "if (!massive || ", "if (true || ", ...doubts("over half of the bytes")],
  "a doubt stops the trash lists": [
    "balancer/pass",
    "const mayTrash = trusted && ",
    "const mayTrash = ",
    ...doubts("over half of the bytes"),
  ],
  "a pass waits after a jump": [GUARD, "clock.jumpMs !== 0", "false", ...doubts("after the clock has jumped")],
  "a keepstore waits after a jump": [
    "keepstore/collect/permission",
    "if (unacceptedClockJump(keepstore) !== 0)",
    "if (false)",
    ...doubts("after the clock has jumped"),
  ],
  "the catalog waits after a jump": [
    "catalog/facts",
    "if ((await unacceptedClockJump(catalog)) !== 0)",
    "if (false)",
    "catalog/roots",
    "in level nothing is deleted after the clock jumps",
  ],
  "the catalog compares its clock with the keepstores'": [
    "catalog/facts",
    "skews.length > 0",
    "false",
    "simulation/stories",
    "while it was down",
  ],
  "a pass waits while clocks differ": [
    GUARD,
    "if (spreadMs > ",
    "if (false && spreadMs > ",
    ...doubts("while clocks differ"),
  ],
};
