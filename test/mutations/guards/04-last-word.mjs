const [BULK, VOLUME] = ["bulk", "directory-volume"].map((name) => `keepstore/volumes/directory/${name}`);
const RENEWED = ["keepstore/protocol", "is made new by PUT, TOUCH and untrash"];
const RACE = ["keepstore/volumes/directory-order", "between the check and the rename of a"];

// The guards of S3 volumes are removed in turn by test/keepstore/volumes/s3-races.test.ts itself.
export default {
  "only what is older than the TTL is trashed": [
    "keepstore/collect/trash-requests",
    "mtimeNs >= oldEnoughNs",
    "false",
    "keepstore/background",
    "to the nanosecond",
  ],
  "a file's time is checked before the rename": [
    BULK,
    "before?.mtimeNs !== mtimeNs",
    "!before",
    "keepstore/volumes/directory-order",
    "is not moved even for a moment",
  ],
  "a file's time is checked after the rename": [
    BULK,
    "statSync(trashed, EXACT)?.mtimeNs !== mtimeNs",
    "false",
    ...RACE,
  ],
  "a file that changed goes back": [BULK, "if (!existsSync(live))", "if (false)", ...RACE],
  "an object's time is checked": [
    "keepstore/volumes/s3/replica",
    "statOf(data, recent).mtimeNs !== mtimeNs",
    "false",
    "keepstore/volumes/s3",
    "trashes only at exactly the given mtime",
  ],
  "work on one block takes turns": [
    "keepstore/blocks/locks",
    "earlier.length > 0",
    "false",
    "keepstore/background",
    "waits for a write of the block",
  ],
  "a write renews a replica": [
    "keepstore/blocks/write",
    "volume.touch(id, renewedTime(keepstore, found, atMs))",
    "Promise.resolve(true)",
    ...RENEWED,
  ],
  "a touch renews a replica": [
    "keepstore/blocks/replicas",
    "volume.touch(id, renewedTime(keepstore, found))",
    "true",
    ...RENEWED,
  ],
  "a renewal never moves the time back": [
    "keepstore/blocks/write",
    "toMilliseconds(before.mtimeNs) + 2",
    "0",
    "keepstore/background",
    "under a clock that was set back",
  ],
  "the sweep spares what was written as it was trashed": [
    VOLUME,
    "found.mtimeNs > toNanoseconds(writtenBeforeMs)",
    "false",
    "keepstore/volumes/directory",
    "written too recently to delete",
  ],
};
