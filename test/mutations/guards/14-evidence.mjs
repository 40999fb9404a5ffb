const [MARKS, EVIDENCE] = ["catalog/cluster/marks", "keepstore/collect/volume-notes"];
const DATA_DIR = ["e2e/mishaps/rollbacks", "a copy of DataDir"];
const story = (title) => ["simulation/stories", title];

export default {
  "marks are kept on the volumes": [EVIDENCE, "notes.push(parseNote(text, mount.uuid))", "{}", ...DATA_DIR],
  "a pause is kept on the volumes": [EVIDENCE, "laterPause(later, note.pause)", "later", ...DATA_DIR],
  "a catalog takes up a pause that it has forgotten": [MARKS, "own.paused || later.paused", "own.paused", ...DATA_DIR],
  "only a later resume ends a pause": [
    "format/wire/pass",
    "b.changed_at > a.changed_at ||",
    "true ||",
    ...story("has forgotten the pause"),
  ],
  "commits are marked": ["catalog/cluster/mark-progress", "this.commits++;", "", ...story("within a second")],
  "starts are marked": [
    MARKS,
    "marking.told.get(link.uuid) === commits",
    "(marking.told.get(link.uuid) ?? 0) === commits",
    ...story("within a second"),
  ],
  "a doubt outlasts its evidence": [MARKS, '"lacked_mark", true', '"lacked_mark", false', ...story("stays in doubt")],
  "another catalog's marks stay": [
    EVIDENCE,
    "distinct(mark ? [...kept, mark] : kept)",
    "(mark ? [mark] : kept)",
    "e2e/mishaps/rollbacks",
    "a second catalog",
  ],
};
