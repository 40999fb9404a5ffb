const BAD_ROOTS = ["balancer/collection", "cut short, miscounted or unreadable"];
const CUT = ["format/streams", "is an error if it is cut anywhere"];

export default {
  "roots come from one snapshot": [
    "catalog/stores/level",
    "entriesOf(database, snapshot)",
    "entriesOf(database)",
    "catalog/roots",
    "in level roots come from one snapshot",
  ],
  "a root's manifest matches its hash": [
    "catalog/roots",
    'hash("sha256", manifest) === collection.manifest_id',
    "true",
    "catalog/damage",
    "in level any entry that changes",
  ],
  "the roots match their count": ["format/wire/roots", "header.count !== count", "false", ...BAD_ROOTS],
  "roots without a count are an error": [
    "format/wire/roots",
    "= await nextLine();",
    "= await nextLine().catch(() => ({ count }));",
    ...BAD_ROOTS,
  ],
  "an unreadable manifest is an error": [
    "balancer/inventory/inventory",
    "} catch (error) {",
    "} catch (error) { return;",
    ...BAD_ROOTS,
  ],
  "an emptied manifest is an error": ["balancer/inventory/inventory", "manifest.length === 0", "false", ...BAD_ROOTS],
  "an error in the roots fails the pass": [
    "balancer/steps/gather",
    "await listings;\n    throw error;",
    "return (await listings) ?? listAll();",
    ...BAD_ROOTS,
  ],
  "a packed index needs its terminator": [
    "format/wire/index-stream",
    "const header = await reader.read(5);",
    "const header = await reader.read(5).catch(() => {}); if (!header) return;",
    ...CUT,
  ],
  "a text index needs its terminator": ["format/wire/index-stream", "!terminated || ", "", ...CUT],
  "a volume with a bad index is unknown": [
    "balancer/steps/gather",
    "sighting.problem = cause ??",
    "return true ||",
    "balancer/collection",
    "an index without its terminator",
  ],
};
