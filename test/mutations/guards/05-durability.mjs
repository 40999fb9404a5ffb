const [FILES, VOLUME] = ["files", "directory-volume"].map((name) => `keepstore/volumes/directory/${name}`);
const order = (title) => ["keepstore/volumes/directory-order", title];
const cut = (title) => ["power-cut/power-cut", title];

export default {
  "a block's data is synced": [FILES, "await file.sync();", ";", ...order("syncs a block's data")],
  "a block's name is synced": [
    VOLUME,
    "noteChange(id.hex);\n    if (this.options.sync) await syncPath(",
    "noteChange(id.hex);\n    if (false) await syncPath(",
    ...order("syncs a block's data"),
  ],
  "a new block folder is synced": [
    VOLUME,
    "this.options.sync ? syncPath(this.#root) : undefined",
    "undefined",
    ...order("syncs a block's data"),
  ],
  "a touched block is synced": [
    VOLUME,
    "this.options.sync ? syncPath(path) : stat(path)",
    "stat(path)",
    ...order("syncs a touched block"),
  ],
  "a touched block's name is synced": [VOLUME, "() => syncPath(folder)", "() => {}", ...order("syncs a touched block")],
  "a write is checked against its name": [
    "keepstore/blocks/write",
    'typeof as !== "string" && id !== as',
    "false",
    "keepstore/protocol",
    "under another's hash",
  ],
  "a write trusts no corrupt replica": [
    "keepstore/blocks/write",
    "if (!found.intact)",
    "if (false)",
    "keepstore/volumes/mounts",
    "is repaired by a write",
  ],
  "a touch asks the volume": [
    "keepstore/blocks/replicas",
    "return found !== undefined && volume",
    "return found === undefined || volume",
    "keepstore/volumes/mounts",
    "whatever the index says",
  ],
  "Fsync reaches the volumes": [
    "keepstore/daemon",
    "sync: Keepsweep.Fsync",
    "sync: false",
    ...cut("after the first save"),
  ],
  "a commit is synced": ["catalog/stores/level", "{ sync });", "{ sync: false });", ...cut("after the first save")],
  "new folders are synced": [
    "service/storage/disk",
    "folder !== dirname(folder);",
    "false;",
    ...cut("after the first save"),
  ],
  "a state file is synced before its rename": [
    "service/storage/disk",
    "flush: true",
    "flush: false",
    ...cut("after the first save"),
  ],
  "a volume's marker is synced": [VOLUME, "flush: true", "flush: false", ...cut("after the first save")],
  "the name of Level's new log is synced": ["catalog/stores/level", "await logNames?.sync();", "", ...cut("a new log")],
  "Level's old files come back": [
    "service/storage/level-folder",
    "if (!found.includes(name))",
    "if (false)",
    ...cut("reopens"),
  ],
  "a half-made Level is made again": [
    "service/storage/level-folder",
    "!(await wasNeverOpen(folder, found))",
    "true",
    ...cut("is being made"),
  ],
};
