import { quote } from "../../base/error.js";
import { formatTime, toTheSecond } from "../../base/time.js";
import type { ChainStep } from "../../format/api/explain.js";
import { expiryInWords } from "../../format/api/retention.js";
import { userName } from "../accounts/names.js";
import { stateOf } from "../collections/lifecycle.js";
import { holdsKeeping, mayRead, presentHold } from "../retention/holds/holders.js";
import type { RootRow } from "../roots.js";
import { type CollectionRow, collections, isCurrent } from "../tables.js";
import { foreseenTime, type Timetable } from "./departure.js";
import type { Fate, Foresight } from "./foresight.js";

export const MAX_CHAINS = 100;
const MAX_CHAIN_STEPS = 20;

export const HIDDEN: ChainStep = { kind: "hidden", uuid: null, text: "something outside your workspaces", until: null };

export const shortTime = (time: number | string) => toTheSecond(typeof time === "string" ? time : formatTime(time));

export const nameOf = ({ name, uuid }: CollectionRow) => (name === "" ? uuid : quote(name));

/** A user's name, or the rule. */
export async function actorName({ reader }: Foresight, actor: string | null): Promise<string> {
  if (actor?.startsWith("rule:")) return `the rule ${actor.slice("rule:".length)}`;
  return actor ? userName(reader, actor) : "nobody";
}

export async function describeRecord(foresight: Foresight, row: CollectionRow, { expiry }: Fate): Promise<string> {
  const state = stateOf(row, foresight.now);
  const [trashAt, deleteAt, by] = [
    shortTime(row.trash_at ?? 0),
    foreseenTime(row.delete_at ?? 0),
    await actorName(foresight, row.trashed_by),
  ];
  if (state === "deleted") return `was deleted at ${shortTime(row.delete_at ?? 0)} by ${by}`;
  if (state === "trashed")
    return `was trashed at ${trashAt} by ${by}, and can be restored ${deleteAt ? `until ${shortTime(deleteAt)}` : "at any time"}`;
  const words = expiry ? expiryInWords(expiry) : "has no expiry";
  return expiry?.due_at && !expiry.rule ? `${words}, as set by ${by}` : words;
}

/** What keeps a root, step by step: one chain for each hold on it, or one that ends at the collection. */
export async function chainsOf(
  foresight: Foresight,
  timetable: Timetable,
  { collection: row, release }: RootRow,
  fate: Fate,
): Promise<ChainStep[][]> {
  const until = foreseenTime(timetable.protectionEnd(fate.release).earliest);
  if (release) {
    const text = `the manifest of ${nameOf(row)}, ${release.cause} at ${shortTime(release.released_at)}, whose signatures may still be in use`;
    return [[{ kind: "released", uuid: row.uuid, text, until }]];
  }
  const current = isCurrent(row)
    ? row
    : ((await foresight.reader.get(collections, row.current_version_uuid)) as CollectionRow);
  const own = `which ${await describeRecord(foresight, row, fate)}`;
  const steps: ChainStep[] = isCurrent(row)
    ? [{ kind: "collection", uuid: row.uuid, text: `the collection ${nameOf(row)}, ${own}`, until }]
    : [
        { kind: "version", uuid: row.uuid, text: `old version ${row.version}, ${own}`, until },
        { kind: "collection", uuid: current.uuid, text: `the collection ${nameOf(current)}`, until: null },
      ];
  const tails = await holdChains(foresight, row, new Set([current.uuid]));
  return tails.length > 0 ? tails.map((tail) => [...steps, ...tail]) : [steps];
}

/** A link is followed on to what holds its source. */
async function holdChains(foresight: Foresight, row: CollectionRow, followed: Set<string>): Promise<ChainStep[][]> {
  const { reader, now } = foresight;
  const chains: ChainStep[][] = [];
  for (const hold of await holdsKeeping(reader, row, now)) {
    if (chains.length >= MAX_CHAINS) break;
    const { kind, holder, description: text, until } = await presentHold(foresight, hold);
    const step: ChainStep = { kind, uuid: holder?.uuid ?? null, text, until };
    const follows = kind === "link" && holder && !followed.has(holder.uuid) && followed.size < MAX_CHAIN_STEPS;
    const source = follows ? await reader.get(collections, holder.uuid) : undefined;
    const tails =
      source && (await mayRead(foresight, source.owner_uuid))
        ? await holdChains(foresight, source, followed.add(source.uuid))
        : [];
    chains.push(...(tails.length > 0 ? tails.map((tail) => [step, ...tail]) : [[step]]));
  }
  return chains;
}
