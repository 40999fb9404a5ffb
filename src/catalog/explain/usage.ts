import { forEachPaced } from "../../base/pacing.js";
import { formatTime } from "../../base/time.js";
import type { Usage, UsageRow } from "../../format/api/explain.js";
import { type Caller, findUser, readableWorkspaces } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";
import { isTrashed } from "../collections/lifecycle.js";
import { activityOf } from "../retention/enforce/activity.js";
import { rootsWithManifests } from "../roots.js";
import type { Reader } from "../stores/reader.js";
import { isCurrent, workspaces } from "../tables.js";
import { BlockSample } from "./block-sample.js";
import { copiesFor } from "./replicas.js";

type Row = { -readonly [Field in keyof UsageRow]: UsageRow[Field] };

/** One category of one workspace wants this many copies of a block. */
interface Claim {
  readonly category: Row;
  readonly workspace: Row;
  readonly copies: number;
}

/** By workspace and category, for the workspaces that the caller can read. */
export function usage(catalog: Catalog, caller: Caller): Promise<Usage> {
  const { config, clock, store } = catalog;
  const tally = async (reader: Reader): Promise<Usage> => {
    const now = clock.now();
    const rows = new Map<string, Row>();
    const rowFor = (workspace: string, category: string | null) => {
      const key = `${workspace}/${category ?? ""}`;
      const zero = { collections: 0, apparent_bytes: 0, stored_bytes: 0, exclusive_bytes: 0 };
      if (!rows.has(key)) rows.set(key, { workspace, workspace_name: "", category, ...zero });
      return rows.get(key) as Row;
    };
    const sample = new BlockSample<Claim[]>(mergeClaims);
    // Released manifests belong to no workspace any more, so the cutoff leaves them all out.
    for await (const batch of rootsWithManifests(reader, Number.POSITIVE_INFINITY)) {
      for (const { collection, manifest } of batch) {
        const [workspace, category] = [
          rowFor(collection.owner_uuid, null),
          rowFor(collection.owner_uuid, collection.category),
        ];
        sample.add(manifest, [{ workspace, category, copies: copiesFor(config, collection) }]);
        for (const row of isCurrent(collection) && !isTrashed(collection, now) ? [workspace, category] : []) {
          row.collections++;
          row.apparent_bytes += collection.file_size_total;
        }
      }
    }
    await forEachPaced(sample, ([bytes, claims]) => {
      charge(bytes, claims, "workspace");
      charge(bytes, claims, "category");
    });

    const readable = await readableWorkspaces(reader, caller);
    const items = [...rows]
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .map(([, row]) => row)
      .filter((row) => readable?.includes(row.workspace) ?? true);
    for (const row of items) {
      row.workspace_name =
        (await reader.get(workspaces, row.workspace))?.name ??
        `home of ${(await findUser(config, reader, row.workspace))?.username}`;
    }
    return { at: formatTime(now), items, caveats: sample.caveats };
  };
  return activityOf(catalog).inTurn(() => store.read(tally));
}

function mergeClaims(known: Claim[], [added]: Claim[]): Claim[] {
  if (!added || known.some(({ category, copies }) => category === added.category && copies >= added.copies))
    return known;
  return [...known.filter(({ category }) => category !== added.category), added];
}

function charge(bytes: number, claims: Claim[], level: "workspace" | "category"): void {
  const copiesByRow = new Map<Row, number>();
  for (const claim of claims) copiesByRow.set(claim[level], Math.max(claim.copies, copiesByRow.get(claim[level]) ?? 0));
  for (const [row, copies] of copiesByRow) {
    row.stored_bytes += bytes * copies;
    if (copiesByRow.size === 1) row.exclusive_bytes += bytes * copies;
  }
}
