const ANY_ENTRY = ["catalog/damage", "in level any entry that changes"];
const MANIFEST = ["e2e/mishaps/catalog-rot", "a damaged manifest"];
const VANISHED = ["catalog/damage", "in level a pass"];

export default {
  "a row must match its seal": ["catalog/stores/seals", "=== sealText(checksumOf(key, value))", "", ...ANY_ENTRY],
  "entries must add up to their digest": ["catalog/stores/reader", "if (isExplained || ", "if (true || ", ...ANY_ENTRY],
  "the roots must add up to their digest": [
    "catalog/roots",
    "{ whole: true, onDamaged }",
    "{ onDamaged }",
    ...VANISHED,
  ],
  "a sweeper's word needs every fingerprint": [
    "catalog/explain/holders",
    "{ whole: true }",
    "{}",
    "catalog/damage",
    "in level a sweeper",
  ],
  "damage holds a pass": ["balancer/steps/guard", "if (damage !== undefined)", "if (false)", ...MANIFEST],
  "no approval covers damage": [
    "balancer/steps/guard",
    '"no_collections", "damaged_catalog"]',
    '"no_collections"]',
    "e2e/mishaps/catalog-rot",
    "in Level's log",
  ],
  "a damaged manifest is not served": [
    "catalog/collections/manifests",
    ' && sha256.digest("hex") === id',
    "",
    ...MANIFEST,
  ],
  "a damaged manifest is not reused": ["catalog/collections/manifests", "?.bytes.equals(bytes)", "", ...MANIFEST],
  "damage is not backed up": ["catalog/recovery/backup", "if (damage) {", "if (false) {", ...MANIFEST],
  "rules prove the holds first": [
    "catalog/retention/enforce/expire",
    "await vouchForCatalog(",
    "void (",
    "catalog/damage",
    "in level a rule trashes nothing",
  ],
  "reaping proves who uses a manifest": [
    "catalog/collections/reap",
    "await vouchForCatalog(",
    "void (",
    "catalog/damage",
    "in level no manifest is dropped",
  ],
};
