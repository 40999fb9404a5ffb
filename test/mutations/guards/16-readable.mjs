const LINKS = ["e2e/mishaps/volumes", "through links"];
const BULK = "keepstore/volumes/directory/bulk";

export default {
  "a linked folder is not listed": [BULK, "leadsIntoVolume(path, 1)", "false", ...LINKS],
  "a linked file is not listed": [BULK, "leadsIntoVolume(path, 2)", "false", ...LINKS],
  "a surplus replica is a file of its own": [
    "balancer/steps/verify",
    "file && files.get(block)?.has(file)",
    "false",
    ...LINKS,
  ],
  "an unreadable replica is not listed": [
    "keepstore/repair/integrity",
    "!isPassing && !mount.offline",
    "false",
    "keepstore/volumes/mounts",
    "can't be read stops counting",
  ],
  "a replica of the wrong size is read": [
    "balancer/steps/mend",
    "if (!(await readMisfits(task, planned)))",
    "if (true)",
    "balancer/replicas",
    "of the wrong size",
  ],
  "a drain reads the other replicas": [
    "balancer/steps/drains",
    "found.dependants += ",
    "",
    "e2e/mishaps/volumes",
    "have rotted",
  ],
  "a covered folder is not forgotten": [
    "keepstore/volumes/mount",
    "if (!before || !now || ",
    "if (true || ",
    "e2e/mishaps/volumes",
    "mounted over blocks",
  ],
};
