import { manifestPieces, readManifest } from "../../src/format/manifest/grammar.js";
import { ManifestSummarizer } from "../../src/format/manifest/summary.js";

/** Validates a whole manifest at once. */
export function summarizeManifest(text) {
  const summarizer = new ManifestSummarizer();
  for (const token of readManifest(text)) summarizer.add(token);
  for (const piece of manifestPieces(text)) summarizer.addPiece(piece);
  return summarizer.finish();
}
