const FULL = ["e2e/full-disk", "the daemons free space"];

export default {
  "a volume gives up its reserve for a rename": [
    "keepstore/volumes/directory/bulk",
    "    rmSync(",
    "    void (",
    "keepstore/volumes/directory-order",
    "gives up its reserve",
  ],
  "a state file gives up its reserve": [
    "service/storage/disk",
    "await this.release();",
    "",
    "e2e/full-disk",
    "a state file",
  ],
  "the catalog gives up its reserve": ["catalog/stores/level", "!reserve || !isDiskFull(error)", "true", ...FULL],
  "the keepstore goes on without its databases": [
    "keepstore/data-dir/disposable-level",
    "this.#fail(error);\n      return undefined;",
    "throw error;",
    "e2e/full-disk",
    "the journal",
  ],
};
