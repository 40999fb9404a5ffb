import { KeepsweepError } from "../../base/error.js";
import { inBatches } from "../../base/pacing.js";
import type { Freeing } from "../../format/api/explain.js";
import { BlockId } from "../../format/block/block-id.js";
import { trashCutoff } from "../../format/block/signature.js";
import type { Caller } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";
import { findCollection } from "../collections/find.js";
import { isTrashed, stateOf } from "../collections/lifecycle.js";
import { activityOf } from "../retention/enforce/activity.js";
import { HOLDS_NAMED, holdsKeeping, listHolders, mayRead, presentHolds } from "../retention/holds/holders.js";
import { type CollectionRow, isCurrent } from "../tables.js";
import { at, later, NOT_FORESEEN, spanning, Timetable, type Window } from "./departure.js";
import { Foresight } from "./foresight.js";
import { blocksOf, findHolders } from "./holders.js";
import { askKeepstores, canTrash, copiesFor, LOCATE_BATCH, MAX_LOCATED, oncePerVolume } from "./replicas.js";

const MAX_BLOCKS = 2_000_000;

interface Candidate {
  readonly size: number;
  copies: number;
  /** The most copies that a record outside the set wants. 0 if none names it. */
  keptCopies: number;
  /** When the last manifest that names it is released. */
  release: Window;
}

/** What deleting these collections now would free. A block counts only if no stored record outside the set names it. */
export async function frees(catalog: Catalog, caller: Caller, ids: readonly string[]): Promise<Freeing> {
  const timetable = await Timetable.read(catalog);
  return activityOf(catalog).inTurn(async () => {
    const now = catalog.clock.now();
    const { candidates, ...outline } = await catalog.store.read(async (reader) => {
      const foresight = new Foresight(catalog, reader, caller, now);
      const set = await resolveSet(foresight, ids);
      const blocks = await blocksOfSet(foresight, set.releases);
      await weighOthers(foresight, blocks, new Set([...set.releases.keys()].map(({ uuid }) => uuid)));
      return { candidates: blocks, collections: set.collections, held: set.held };
    });
    return { ...outline, ...(await measure(catalog, timetable, candidates)) };
  });
}

/** The records that would go, each with the time at which its manifest would be released. */
async function resolveSet(foresight: Foresight, ids: readonly string[]) {
  const { reader, caller, now } = foresight;
  const named = new Map<string, CollectionRow>();
  for (const id of ids) {
    const row = await findCollection(reader, caller, id, { now, includeTrash: true });
    named.set(row.uuid, row);
  }
  const releases = new Map<CollectionRow, Window>();
  const held: Freeing["held"][number][] = [];
  for (const row of named.values()) {
    const { family, terms } = await foresight.familyOf(row);
    const deleteAt = isTrashed(row, now) ? (row.delete_at as number) : now + terms.trashLifetime;
    for (const going of isCurrent(row) ? [row, ...family.old] : named.has(family.current.uuid) ? [] : [row]) {
      releases.set(
        going,
        foresight.releaseAfter(at(going.trashed_alone ? Math.min(deleteAt, going.delete_at as number) : deleteAt)),
      );
    }
    const holds = (await holdsKeeping(reader, row, now, new Set(named.keys()))).filter(({ kind }) => kind !== "lease");
    if (holds.length > 0)
      held.push({
        uuid: row.uuid,
        by: listHolders(await presentHolds(foresight, holds.slice(0, HOLDS_NAMED)), holds.length),
      });
  }
  return { collections: [...named.keys()], releases, held };
}

async function blocksOfSet(
  { reader, config }: Foresight,
  releases: Map<CollectionRow, Window>,
): Promise<Map<string, Candidate>> {
  const blocks = new Map<string, Candidate>();
  for (const [row, release] of releases) {
    const copies = copiesFor(config, row);
    await blocksOf(reader, row.manifest_id, (hex, size) => {
      const known = blocks.get(hex);
      if (!known) blocks.set(hex, { size, copies, keptCopies: 0, release });
      else Object.assign(known, { copies: Math.max(known.copies, copies), release: later(known.release, release) });
      if (blocks.size > MAX_BLOCKS)
        throw new KeepsweepError(
          "too_large",
          `that is over ${MAX_BLOCKS} blocks: ask about fewer collections, or see \`keepsweep usage\``,
        );
    });
  }
  return blocks;
}

/** Notes what the records outside the set want. A manifest that is released, or about to be, only delays a block. */
async function weighOthers(
  foresight: Foresight,
  blocks: Map<string, Candidate>,
  set: ReadonlySet<string>,
): Promise<void> {
  const { reader, config, now } = foresight;
  for await (const holding of findHolders(reader, blocks, trashCutoff(now, config.Collections.BlobSigningTTL))) {
    let [keptCopies, delay] = [0, at(0)];
    for (const root of holding.roots.filter(({ collection, release }) => release || !set.has(collection.uuid))) {
      const { collection, release } = root;
      if (!release && stateOf(collection, now) !== "deleted")
        keptCopies = Math.max(keptCopies, copiesFor(config, collection));
      else if (await mayRead(foresight, collection.owner_uuid))
        delay = later(delay, (await foresight.ofRoot(root)).release);
      // Of another workspace's manifest, only that it was released by now may show.
      else delay = later(delay, { earliest: 0, latest: foresight.releaseAfter(at(now)).latest });
    }
    for (const hex of holding.blocks.keys()) {
      const block = blocks.get(hex) as Candidate;
      block.keptCopies = Math.max(block.keptCopies, keptCopies);
      block.release = later(block.release, delay);
    }
  }
}

/** Counts the replicas that are really there. */
async function measure(catalog: Catalog, timetable: Timetable, candidates: Map<string, Candidate>) {
  const totals = {
    freed_bytes: 0,
    surplus_bytes: 0,
    freed_blocks: 0,
    freed_distinct_bytes: 0,
    shared_blocks: 0,
    shared_bytes: 0,
  };
  for (const [hex, { size, copies, keptCopies }] of candidates) {
    if (keptCopies === 0) continue;
    totals.shared_blocks++;
    totals.shared_bytes += size;
    if (keptCopies >= copies) candidates.delete(hex);
  }
  const located = candidates.size <= MAX_LOCATED;
  const caveats = new Set(
    located ? [] : [`With over ${MAX_LOCATED} blocks, the wanted replicas are counted rather than those on the disks.`],
  );
  let departure: Window | undefined;
  for await (const batch of inBatches(candidates, LOCATE_BATCH)) {
    const sightings = located
      ? await askKeepstores(
          catalog,
          batch.map(([hex]) => BlockId.fromHex(hex)),
          false,
        )
      : undefined;
    for (const caveat of sightings?.caveats ?? []) caveats.add(caveat);
    batch.forEach(([, { size, copies, keptCopies, release }], index) => {
      const live = sightings && oncePerVolume((sightings.blocks[index] ?? []).flatMap((found) => found.live));
      const trashable = live?.filter(({ mount_uuid }) => canTrash(catalog.config, mount_uuid)).length ?? copies;
      const storedSize = live?.[0]?.size ?? size;
      const bytes = storedSize * Math.min(trashable, (live?.length ?? copies) - keptCopies);
      if (bytes <= 0) return;
      totals.freed_bytes += bytes;
      if (keptCopies > 0) {
        totals.surplus_bytes += bytes;
      } else {
        totals.freed_blocks++;
        totals.freed_distinct_bytes += storedSize;
      }
      const written = at(Math.max(0, ...(live ?? []).map(({ mtime_ms }) => mtime_ms)));
      const window = timetable.deletion(timetable.protectionEnd(later(release, written)));
      departure = spanning(departure ?? window, window);
    });
  }
  return { ...totals, ...timetable.present(departure ?? NOT_FORESEEN), caveats: [...caveats, ...timetable.caveats] };
}
