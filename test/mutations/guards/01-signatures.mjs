const BOUNDARY = ["balancer/collection", "stays for the TTL and the margin"];
const saving = (title) => ["catalog/signatures", `in level ${title}`];

export default {
  "the cutoff leaves the margin": ["format/block/signature", "ttlMs - safetyMarginMs(ttlMs)", "ttlMs", ...BOUNDARY],
  "the cutoff is fixed before anything is read": [
    "balancer/steps/gather",
    "      cutoffMs,\n      sameWriteMs",
    "      cutoffMs: cutoffMs + balancer.clock.now() - task.startedAtMs,\n      sameWriteMs",
    "balancer/collection",
    "however long the pass takes",
  ],
  "the cutoff goes by the slowest clock": [
    "balancer/steps/survey",
    "startedAtMs + Math.min(",
    "startedAtMs + 0 * Math.min(",
    "balancer/doubts",
    "only by the slowest",
  ],
  "the cutoff goes by a keepstore's longer TTL": [
    "balancer/steps/survey",
    ", ...ttlsMs",
    "",
    "balancer/collection",
    "the longest TTL",
  ],
  "the cutoff goes by the catalog's longer TTL": [
    "balancer/steps/survey",
    " state.signing_ttl_ms,",
    "",
    "balancer/collection",
    "the longest TTL",
  ],
  "one new replica keeps them all": [
    "balancer/plan/garbage",
    "isGarbage &&= block.isOld(index)",
    "isGarbage = block.isOld(0)",
    ...BOUNDARY,
  ],
  "an expired signature is refused": [
    "format/block/signature",
    "expiresAtMs <= nowMs",
    "false",
    "keepstore/protocol",
    "until that expires",
  ],
  "a save needs signatures": [
    "catalog/collections/proof",
    "if (unproven.size === 0)",
    "if (true)",
    ...saving("must be there"),
  ],
  "a save without signatures finds its blocks": [
    "catalog/collections/proof",
    "if (missing.length === 0)",
    "if (true)",
    ...saving("are no more optional"),
  ],
  "a create checks expiry in its commit": [
    "catalog/collections/edit",
    "\n    await requireStillSafe(",
    "\n    void (",
    ...saving("are checked as part of the commit of a create"),
  ],
  "an update checks expiry in its commit": [
    "catalog/collections/edit",
    "      await requireStillSafe(",
    "      void (",
    ...saving("are checked as part of the commit of a update"),
  ],
  "a save's time is never before the latest pass": [
    "catalog/facts",
    "Math.max(clock.now(), passBeganAt)",
    "clock.now()",
    ...saving("that had expired when a pass began"),
  ],
  "the catalog signs for no longer than the TTL": [
    "catalog/collections/present",
    "asOf + signer.ttlMs",
    "asOf + 2 * signer.ttlMs",
    ...saving("are given out for the TTL"),
  ],
  "a signature stays dead when the TTL is put back": [
    "catalog/facts",
    "later(before.signed_before, cutoffMs + safetyMarginMs(signer.ttlMs))",
    "0",
    "balancer/collection",
    "stays let go",
  ],
  "a manifest stays released when the TTL is put back": [
    "catalog/facts",
    "later(before.released_before, cutoffMs)",
    "0",
    "balancer/collection",
    "stays let go",
  ],
  "a keepstore signs for no longer than the TTL": [
    "keepstore/routes/blocks",
    "written.atMs + signer.ttlMs",
    "written.atMs + 2 * signer.ttlMs",
    "keepstore/protocol",
    "until that expires",
  ],
};
