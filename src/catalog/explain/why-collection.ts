import { formatCount } from "../../base/bytes.js";
import { formatOptionalTime, formatTime } from "../../base/time.js";
import type { CollectionExplanation, TimelineEvent } from "../../format/api/explain.js";
import type { Catalog } from "../catalog.js";
import { findCollection } from "../collections/find.js";
import { stateOf } from "../collections/lifecycle.js";
import { mayRead } from "../retention/holds/holders.js";
import type { RootRow } from "../roots.js";
import { audit, type CollectionRow, collections, released, wantedReplication } from "../tables.js";
import { actorName, chainsOf, describeRecord, MAX_CHAINS, nameOf, shortTime } from "./chains.js";
import { foreseenTime, type Timetable } from "./departure.js";
import type { Fate, Foresight } from "./foresight.js";
import { findLosses, NO_LOSSES } from "./losses.js";
import { expected, expectedDeparture, inOrder } from "./timeline.js";

const EVENTS_SHOWN = 50;
const PAST_TENSE: Record<string, string> = {
  "collection.create": "Created",
  "collection.update": "Changed",
  "collection.move": "Moved",
  "hold.place": "Held",
  "hold.lift": "Freed of a hold",
  "collection.trash": "Trashed",
  "collection.untrash": "Restored from the trash",
  "collection.delete": "Deleted",
};

export async function explainCollection(
  catalog: Catalog,
  foresight: Foresight,
  timetable: Timetable,
  id: string,
): Promise<CollectionExplanation> {
  const root = await findRoot(foresight, id);
  const { collection: row, release } = root;
  const fate = await foresight.ofRoot(root);
  const isLetGo = timetable.isLetGo(release);
  // Its blocks may be gone already. One that is not still has its own last write to wait for.
  const protectionEnd = {
    ...timetable.protectionEnd(fate.release),
    ...(isLetGo && { earliest: fate.release.earliest }),
  };
  const leaves = timetable.present(timetable.deletion(protectionEnd));
  const losses = release ? NO_LOSSES : await findLosses(catalog, foresight.reader, row.manifest_id);
  const { lost_block_count: lost, damaged_file_count: damaged } = losses;
  const damage =
    lost > 0
      ? ` It has lost ${formatCount(lost, "block")}, so ${formatCount(damaged, "file")} can't be read: store that data again.`
      : "";
  const deletedAt = release && Math.min(row.delete_at ?? release.released_at, release.released_at);
  const condition = release
    ? `was deleted at ${shortTime(deletedAt ?? 0)} by ${await actorName(foresight, release.actor)}`
    : await describeRecord(foresight, row, fate);
  const toCome = [...(release ? [] : plans(row, fate)), ...expectedDeparture(leaves, "blocks that nothing else holds")];
  return {
    kind: "collection",
    id: row.uuid,
    name: row.name,
    state: release ? "deleted" : stateOf(row, foresight.now),
    summary: `${row.uuid === row.current_version_uuid ? "The collection" : `Version ${row.version} of`} ${nameOf(row)} ${condition}.${damage}`,
    expiry: fate.expiry ?? null,
    ...losses,
    replication_desired: wantedReplication(foresight.config, row),
    replication_confirmed: row.replication_confirmed,
    chains:
      !isLetGo && protectionEnd.latest > foresight.now
        ? (await chainsOf(foresight, timetable, root, fate)).slice(0, MAX_CHAINS)
        : [],
    ...leaves,
    timeline: inOrder([
      ...(await history(foresight, row)),
      ...toCome.filter((event) => event.at > formatTime(foresight.now)),
    ]),
    caveats: [...losses.caveats, ...timetable.caveats],
  };
}

/** The record or, once that is deleted, what is remembered of it. */
async function findRoot(foresight: Foresight, id: string): Promise<RootRow> {
  const { reader, caller, now } = foresight;
  const stored = await reader.get(collections, id);
  const release = stored
    ? undefined
    : (await reader.all(released, { equal: [id], reverse: true, limit: 2 })).find(({ cause }) => cause === "deleted");
  const collection = stored ?? release?.collection;
  if (collection && (await mayRead(foresight, collection.owner_uuid))) return { collection, release };
  return { collection: await findCollection(reader, caller, id, { now, includeTrash: true }) };
}

function plans(row: CollectionRow, { expiry }: Fate): TimelineEvent[] {
  return [
    ...expected(expiry?.expected_at ?? null, "Due by the rule keep, if newer ones keep coming at their pace"),
    ...expected(expiry?.rule ? expiry.due_at : null, `Due by the rule ${expiry?.rule}`),
    ...expected(formatOptionalTime(row.trash_at), "Goes to the trash"),
    ...expected(
      row.delete_at === null ? null : foreseenTime(row.delete_at),
      "Is deleted, and can no longer be restored",
    ),
  ];
}

async function history(foresight: Foresight, row: CollectionRow): Promise<TimelineEvent[]> {
  const events: TimelineEvent[] = [];
  for (const entry of await foresight.reader.all(audit, {
    index: "target",
    equal: [row.uuid],
    reverse: true,
    limit: EVENTS_SHOWN,
  })) {
    // It may have been in another workspace then.
    if (!(await mayRead(foresight, entry.workspace ?? ""))) continue;
    // A move is recorded in both workspaces.
    if (
      entry.action === "collection.move" &&
      events[0]?.at === formatTime(entry.at) &&
      events[0].text.startsWith("Moved")
    )
      continue;
    const text = `${PAST_TENSE[entry.action] ?? entry.action} by ${await actorName(foresight, entry.actor)}`;
    events.unshift({ at: formatTime(entry.at), text, expected: false });
  }
  return events;
}
