import type { Decision, Hold, Proposal } from "./records.js";

/** Holds veto what the rules propose. */

export const inForce = ({ until }: Pick<Hold, "until">, now: number) => until === null || now < until;

/** A hold on a collection keeps all its versions. One on a version keeps that, and the collection that it is part of. */
export function covers(hold: Hold, { uuid, collection }: Pick<Proposal, "uuid" | "collection">): boolean {
  return hold.collection === collection && (uuid === collection || hold.target === collection || hold.target === uuid);
}

/** The holds that keep something, given that the `leaving` collections and bundles go with it. */
export function holdsAgainst<H extends Hold>(
  subject: Pick<Proposal, "uuid" | "collection">,
  holds: readonly H[],
  now: number,
  leaving?: ReadonlySet<string>,
): H[] {
  return holds.filter((hold) => inForce(hold, now) && covers(hold, subject) && !leaving?.has(hold.holder ?? ""));
}

/** By collection. A link whose source is gone is left out. */
export type HoldsByCollection<H extends Hold> = ReadonlyMap<string, readonly H[]>;

/** Decides each proposal. The bundles of workflows that are deleted in the same run hold nothing. */
export function veto<H extends Hold>(
  proposals: readonly Proposal[],
  holds: HoldsByCollection<H>,
  now: number,
  deletedBundles: Iterable<string> = [],
): Decision<H>[] {
  const leaving = whatLeaves(proposals, holds, now, deletedBundles);
  return proposals
    .filter(({ subject, collection }) => subject === "collection" || !leaving.has(collection))
    .map((proposal) => verdict(proposal, holdsAgainst(proposal, holds.get(proposal.collection) ?? [], now, leaving)));
}

/**
 * Starts from all that is due, and takes back what something that stays holds, until nothing changes. So links are
 * transitive, and a cycle of due collections goes together.
 */
function whatLeaves(
  proposals: readonly Proposal[],
  holds: HoldsByCollection<Hold>,
  now: number,
  deletedBundles: Iterable<string>,
): Set<string> {
  const due = proposals.filter(({ subject }) => subject === "collection");
  const leaving = new Set([...deletedBundles, ...due.map(({ uuid }) => uuid)]);
  const targets = new Map<string | null, string[]>();
  const staying = new Set<string>();
  for (const proposal of due) {
    for (const { holder } of holdsAgainst(proposal, holds.get(proposal.uuid) ?? [], now)) {
      if (!leaving.has(holder ?? "")) staying.add(proposal.uuid);
      else if (!targets.get(holder)?.push(proposal.uuid)) targets.set(holder, [proposal.uuid]);
    }
  }
  // A set's iterator also visits what is added meanwhile.
  for (const uuid of staying) {
    leaving.delete(uuid);
    for (const target of targets.get(uuid) ?? []) staying.add(target);
  }
  return leaving;
}

function verdict<H extends Hold>(proposal: Proposal, holds: H[]): Decision<H> {
  if (proposal.action === "clear") return { ...proposal, outcome: "act", holds: [] };
  if (holds.some(({ kind }) => kind !== "lease")) {
    // The owner of a held version has nothing to fear, and gets a whole notice once the hold ends.
    if (proposal.dated) return { ...proposal, action: "clear", obstacle: undefined, outcome: "act", holds };
    return { ...proposal, outcome: "held", holds };
  }
  return { ...proposal, outcome: holds.length > 0 || proposal.obstacle ? "skipped" : "act", holds };
}
