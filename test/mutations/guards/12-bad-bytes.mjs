const READ = "keepstore/blocks/read";
const CORRUPT = ["keepstore/protocol", "bytes are corrupt"];

export default {
  "a small read is checked": [READ, "whole?.hex === id.hex", "whole", ...CORRUPT],
  "a long read is checked": [READ, "hasher.hex !== id.hex", "false", ...CORRUPT],
  "the last bytes are held back": [READ, "held.push(piece);", "yield piece;", "keepstore/protocol", "(invariant 12)"],
  "HEAD reads the block through": [
    "keepstore/repair/integrity",
    "intact: own.hex === id.hex",
    "intact: true",
    ...CORRUPT,
  ],
  "the client checks what it reads": [
    "client/transfer/blocks",
    'hasher.digest("hex") === locator.id.hex',
    "true",
    "client/blocks",
    "fails rather than give bad bytes",
  ],
};
