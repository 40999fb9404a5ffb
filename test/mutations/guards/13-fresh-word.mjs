const [SWEEP, CLEARANCE] = ["keepstore/collect/sweep", "catalog/cluster/clearance"];
const WAITS = ["e2e/mishaps/rollbacks", "sweepers wait"];
const COUNTS = ["simulation/stories", "a sweeper counts no replica"];

export default {
  "silence is no word": [SWEEP, "if (marks.length === 0 && complete)", "if (true)", ...WAITS],
  "a doubted catalog gives no word": [
    "catalog/facts",
    'return (await readFact(reader, "restored")) || readFact(reader, "lacked_mark");',
    "return false;",
    ...WAITS,
  ],
  "a needed replica is not garbage": [
    CLEARANCE,
    "(needs.has(hex) ? (",
    "(false ? (",
    "e2e/mishaps/volumes",
    "comes back from the trash",
  ],
  "the other replicas are read": [CLEARANCE, "if (intact[place] === true)", "if (true)", ...COUNTS],
  "two names of a file are one replica": [CLEARANCE, "one.file && other.file === one.file", "false", ...COUNTS],
  "a needed block keeps its corrupt copy": [
    CLEARANCE,
    '(gone.has(hex) ? "delete"',
    '(true ? "delete"',
    "e2e/mishaps/volumes",
    "goes with its block",
  ],
};
