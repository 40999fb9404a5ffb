import { formatCount } from "../../base/bytes.js";
import { formatTime } from "../../base/time.js";
import type { BlockExplanation, ChainStep, TimelineEvent } from "../../format/api/explain.js";
import type { BlockId } from "../../format/block/block-id.js";
import { MAX_LEAD_MS, postdatedWarning } from "../../format/block/postdated.js";
import type { Catalog } from "../catalog.js";
import { mayRead } from "../retention/holds/holders.js";
import { EVER_RELEASED } from "../roots.js";
import { actorName, chainsOf, HIDDEN, MAX_CHAINS, nameOf, shortTime } from "./chains.js";
import { at, foreseenTime, later, NOT_FORESEEN, spanning, type Timetable, type Window } from "./departure.js";
import type { Foresight } from "./foresight.js";
import { findHolders } from "./holders.js";
import { askKeepstores, canTrash, oncePerVolume, type Sightings } from "./replicas.js";
import { expectedDeparture, inOrder } from "./timeline.js";

const MAX_HOLDERS_WEIGHED = 1000;

interface Keepers {
  readonly chains: ChainStep[][];
  readonly events: TimelineEvent[];
  /** When the last root stops protecting it. */
  end: Window;
  size: number | null;
  /** A stored record names it, not only a released manifest. */
  referenced: boolean;
  /** A collection that the caller can read names it, or once did. */
  known: boolean;
}

/** Undefined if the caller may not know of the block. */
export async function explainBlock(
  catalog: Catalog,
  foresight: Foresight,
  timetable: Timetable,
  id: BlockId,
): Promise<BlockExplanation | undefined> {
  const { now, caller, config } = foresight;
  const [keepers, sightings] = await Promise.all([
    findKeepers(foresight, timetable, id),
    askKeepstores(catalog, [id], true),
  ]);
  if (!keepers.known && !caller.user.is_admin) return undefined;
  const found = sightings.blocks[0] ?? [];
  const live = oncePerVolume(
    found.flatMap(({ live, keepstore }) => live.map((replica) => ({ ...replica, keepstore }))),
  );
  const trashed = oncePerVolume(
    found.flatMap(({ trashed, keepstore }) => trashed.map((replica) => ({ ...replica, keepstore }))),
  );
  const history = found.flatMap((whereabouts) => whereabouts.history).sort((a, b) => a.at_ms - b.at_ms);
  const caveats = [...sightings.caveats, ...timetable.caveats];

  const isWanted = keepers.chains.length > 0;
  let departure = NOT_FORESEEN;
  if (live.length > 0) {
    const writtenAt = Math.max(...live.map(({ mtime_ms }) => mtime_ms));
    const promised = timetable.protectionEnd(at(writtenAt));
    const text = `a write at ${shortTime(writtenAt)}, whose signature may still be in use`;
    if (promised.earliest > now)
      keepers.chains.push([{ kind: "write", uuid: null, text, until: foreseenTime(promised.earliest) }]);
    keepers.events.push({ at: formatTime(writtenAt), text: "Last written", expected: false });
    if (writtenAt > now + MAX_LEAD_MS) caveats.push(postdatedWarning("Its last write is", writtenAt));
    const stuck = live.find(({ mount_uuid }) => !canTrash(config, mount_uuid));
    if (stuck) caveats.push(`Volume ${stuck.mount_uuid} is read-only, so its replica is never trashed.`);
    else departure = timetable.deletion(later(later(keepers.end, promised), at(now)));
  } else if (trashed.length > 0 && !isWanted) {
    departure = trashed.map(({ deadline_ms }) => timetable.sweep(deadline_ms, now)).reduce(spanning);
  }

  const deletion = history.findLast(({ action }) => action === "deleted");
  const state = stateOf({
    live,
    trashed,
    isWanted,
    sightings,
    referenced: keepers.referenced,
    deleted: deletion !== undefined,
  });
  const leaves = timetable.present(departure);
  const summaries = {
    persisted: `It is kept by ${keepers.chains[0]?.[0]?.text}${keepers.chains.length > 1 ? `, and for ${formatCount(keepers.chains.length - 1, "more reason")}` : ""}.`,
    unreferenced: keepers.chains[0]
      ? `No collection holds it. It is kept by ${keepers.chains[0][0]?.text}.`
      : "Nothing keeps it, so the next pass trashes it.",
    trashed: isWanted
      ? "It is wanted and only in the trash, so the next pass brings it back."
      : "It is in the trash, and can still be recovered.",
    deleted: `It was deleted at ${shortTime(deletion?.at_ms ?? 0)} by ${deletion?.cause}.`,
    lost: "It is wanted, and no keepstore has a good replica: write the data again.",
    absent: "No keepstore has it, nothing wants it, and no journal knows of it.",
    unknown: "No replica was found, but not every volume could be asked.",
  };
  const happened = history.map(({ at_ms, action, mount_uuid, cause }) => ({
    at: formatTime(at_ms),
    text: `Replica on ${mount_uuid} ${action.replace("_", " ")}: ${cause}`,
    expected: false,
  }));
  return {
    kind: "block",
    id: id.name,
    state,
    summary: id.isEmpty ? "The empty block is always there, and takes no space." : summaries[state],
    size: live[0]?.size ?? trashed[0]?.size ?? keepers.size ?? deletion?.size ?? null,
    replicas: [
      ...live.map(({ keepstore, mount_uuid, mtime_ms }) => ({
        keepstore,
        volume: mount_uuid,
        state: "live" as const,
        at: formatTime(mtime_ms),
      })),
      ...trashed.map(({ keepstore, mount_uuid, deadline_ms }) => ({
        keepstore,
        volume: mount_uuid,
        state: "trashed" as const,
        at: formatTime(deadline_ms),
      })),
      ...found.flatMap(({ keepstore, set_aside }) =>
        set_aside.map((volume) => ({ keepstore, volume, state: "corrupt" as const, at: null })),
      ),
    ],
    chains: keepers.chains.slice(0, MAX_CHAINS),
    ...leaves,
    timeline: inOrder([...keepers.events, ...happened, ...expectedDeparture(leaves, "it")]),
    caveats,
  };
}

interface Evidence {
  readonly live: readonly unknown[];
  readonly trashed: readonly unknown[];
  readonly sightings: Sightings;
  readonly isWanted: boolean;
  readonly referenced: boolean;
  readonly deleted: boolean;
}

function stateOf({ live, trashed, sightings, isWanted, referenced, deleted }: Evidence): BlockExplanation["state"] {
  if (live.length > 0) return referenced ? "persisted" : "unreferenced";
  if (trashed.length > 0) return "trashed";
  if (sightings.caveats.length > 0) return "unknown";
  return isWanted ? "lost" : deleted ? "deleted" : "absent";
}

/** Former roots are read too, for they tell who let the block go. */
async function findKeepers(foresight: Foresight, timetable: Timetable, id: BlockId): Promise<Keepers> {
  const { reader, now } = foresight;
  const keepers: Keepers = { chains: [], events: [], end: at(0), size: null, referenced: false, known: false };
  let [weighed, hidden] = [0, false];
  for await (const { roots, blocks } of findHolders(reader, new Set([id.hex]), EVER_RELEASED)) {
    for (const root of roots) {
      const { collection, release } = root;
      const protects =
        !release || (!timetable.isLetGo(release) && timetable.protectionEnd(at(release.released_at)).earliest > now);
      keepers.referenced ||= !release;
      if (!(await mayRead(foresight, collection.owner_uuid))) {
        hidden ||= protects;
        continue;
      }
      Object.assign(keepers, { known: true, size: blocks.get(id.hex) });
      if (release && keepers.events.length < MAX_CHAINS) {
        const text = `Released: ${nameOf(collection)} was ${release.cause} by ${await actorName(foresight, release.actor)}`;
        keepers.events.push({ at: formatTime(release.released_at), text, expected: false });
      }
      if (!protects) continue;
      if (++weighed > MAX_HOLDERS_WEIGHED) return { ...keepers, end: NOT_FORESEEN };
      const fate = await foresight.ofRoot(root);
      keepers.end = later(keepers.end, timetable.protectionEnd(fate.release));
      if (keepers.chains.length < MAX_CHAINS)
        keepers.chains[release ? "push" : "unshift"](...(await chainsOf(foresight, timetable, root, fate)));
    }
  }
  return hidden ? { ...keepers, chains: [...keepers.chains, [HIDDEN]], end: NOT_FORESEEN } : keepers;
}
