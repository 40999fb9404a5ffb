import pLimit from "p-limit";
import { hasCode } from "../../base/error.js";
import { inBatches } from "../../base/pacing.js";
import type { KeepstoreLink } from "../../client/admin/keepstore-link.js";
import { volumesOf } from "../../config/config.js";
import { BlockId } from "../../format/block/block-id.js";
import { trashCutoff } from "../../format/block/signature.js";
import type { Clearance, ClearanceRequest, Fate } from "../../format/wire/pass.js";
import type { Catalog } from "../catalog.js";
import { findHolders } from "../explain/holders.js";
import { askKeepstores } from "../explain/replicas.js";
import { isDoubted, readFact, reasonToWait } from "../facts.js";
import { passingOver, skip } from "../stores/damage.js";
import { indexSpace, type Reader } from "../stores/reader.js";
import { collections, facts, released, wantedReplication } from "../tables.js";
import { hearKeepstores, unknownMarks, weighEvidence } from "./marks.js";

/**
 * The fresh word without which a sweeper deletes nothing (invariant 13). The planner chose what went to the trash; this
 * can only spare it. It needs no balancer, since a balancer that has stopped is one of the things it guards against.
 */

const BLOCKS_PER_LOOK = 100;
const BLOCKS_AT_ONCE = 4;
/** What has not been read by then stays for the next sweep. */
const VERIFY_FOR_MS = 10 * 60_000;
/** A keepstore that has been silent for less may only be restarting, which is no reason to bring replicas back. */
const RESTART_MS = 20_000;

interface Need {
  readonly id: BlockId;
  readonly size: number;
  /** By storage class. */
  readonly replication: Map<string, number>;
}

export async function clearDeletions(catalog: Catalog, request: ClearanceRequest): Promise<Clearance> {
  const { store, clock } = catalog;
  await Promise.all([weighEvidence(catalog, request.evidence), hearKeepstores(catalog)]);
  // The time is read before the clock is vouched for.
  const now = clock.now();
  const early = await reasonToWait(catalog);
  if (early) return { wait: early };
  const needs = await store.read((reader) => findNeeds(catalog, reader, request, now).catch(passingOver(skip)));
  const wait = await reasonToWait(catalog);
  if (wait || !needs) return { wait: wait ?? "the catalog changed while it was asked" };

  const isRestarting = [...catalog.marking.silentSince.values()].some((since) => clock.uptime() - since < RESTART_MS);
  const fates = new Map<string, Fate>();
  const deadline = clock.uptime() + VERIFY_FOR_MS;
  const needed = [...new Set(request.trashed)].flatMap((hex) => needs.get(hex) ?? []);
  for await (const batch of inBatches(needed, BLOCKS_PER_LOOK)) {
    if (clock.uptime() > deadline) break;
    const enough = await haveEnoughReplicas(catalog, batch, request.mount_uuid);
    for (const [at, { id }] of batch.entries())
      fates.set(id.hex, enough[at] ? "delete" : isRestarting ? "keep" : "restore");
  }
  const gone = await blocksThatAreGone(
    catalog,
    request.set_aside.filter((hex) => !needs.has(hex)),
  );
  return {
    trashed: request.trashed.map((hex) => (needs.has(hex) ? (fates.get(hex) ?? "keep") : "delete")),
    set_aside: request.set_aside.map((hex) => (gone.has(hex) ? "delete" : "keep")),
  };
}

/** The roots that name any of these digests, from a snapshot that is proved whole as far as the answer relies on it. */
export async function* provenHolders({ signer }: Catalog, reader: Reader, digests: Set<string>, now: number) {
  for (const space of [indexSpace(collections, "manifest"), indexSpace(released, "manifest"), facts.name]) {
    await reader.prove(space);
  }
  // Only a pass lets a released manifest go.
  const cutoffMs = (await readFact(reader, "let_go")).released_before || trashCutoff(now, signer.ttlMs);
  yield* findHolders(reader, digests, cutoffMs);
}

/** From one snapshot. Undefined if that is not to be trusted. */
async function findNeeds(catalog: Catalog, reader: Reader, request: ClearanceRequest, now: number) {
  const { config } = catalog;
  if ((await isDoubted(reader)) || (await unknownMarks(reader, request.evidence.marks)).length > 0) return undefined;
  const needs = new Map<string, Need>();
  const asked = new Set([...request.trashed, ...request.set_aside]);
  for await (const { roots, blocks } of provenHolders(catalog, reader, asked, now)) {
    for (const [hex, size] of blocks) {
      const need = needs.get(hex) ?? { id: BlockId.fromHex(hex), size, replication: new Map() };
      needs.set(hex, need);
      for (const { collection } of roots) {
        const wanted = wantedReplication(config, collection);
        for (const name of collection.storage_classes_desired) {
          need.replication.set(name, Math.max(wanted, need.replication.get(name) ?? 0));
        }
      }
    }
  }
  return needs;
}

interface Replica {
  readonly mount_uuid: string;
  readonly file?: string;
}

/** Whether the live replicas, read just now, give what is wanted without the trashed one, or one is in its very place. */
async function haveEnoughReplicas(catalog: Catalog, needs: readonly Need[], mountUuid: string): Promise<boolean[]> {
  const { keepstores, config } = catalog;
  const byKeepstore = await Promise.all(
    keepstores.map((link) => readableReplicas(catalog, link, needs).catch(() => [])),
  );
  return needs.map(({ replication }, at) => {
    const found = byKeepstore.flatMap((replicas) => replicas[at] ?? []);
    const distinct = found.filter(
      (one, place) =>
        place ===
        found.findIndex((other) => other.mount_uuid === one.mount_uuid || (one.file && other.file === one.file)),
    );
    const volumes = config.Volumes.filter(({ uuid }) => distinct.some(({ mount_uuid }) => mount_uuid === uuid));
    const copiesIn = (name: string) =>
      volumes.reduce((sum, volume) => sum + (volume.StorageClasses.includes(name) ? volume.Replication : 0), 0);
    const isMet = found.length > 0 && [...replication].every(([name, wanted]) => copiesIn(name) >= wanted);
    return isMet || found.some(({ mount_uuid }) => mount_uuid === mountUuid);
  });
}

async function readableReplicas(catalog: Catalog, link: KeepstoreLink, needs: readonly Need[]): Promise<Replica[][]> {
  try {
    const located = await link.locate(
      needs.map(({ id }) => id),
      false,
    );
    const candidates = needs.flatMap(({ id, size }, at) =>
      (located[at]?.live ?? []).map((replica) => ({ id, size, mountUuid: replica.mount_uuid, replica, at })),
    );
    const found = needs.map((): Replica[] => []);
    for await (const batch of inBatches(candidates, BLOCKS_PER_LOOK)) {
      const intact = await link.verify(batch);
      for (const [place, { replica, at }] of batch.entries()) if (intact[place] === true) found[at]?.push(replica);
    }
    return found;
  } catch (error) {
    if (!hasCode(error, "malformed")) throw error;
    return readableAtArvados(catalog, link, needs);
  }
}

/** An Arvados keepstore answers from any of its mounts, so the one that counts for least is taken to have the block. */
function readableAtArvados({ config, signer, clock }: Catalog, link: KeepstoreLink, needs: readonly Need[]) {
  const [weakest] = volumesOf(config, link.url).toSorted((a, b) => a.Replication - b.Replication);
  return pLimit(BLOCKS_AT_ONCE).map(needs, async ({ id, size }) => {
    const signature = signer.hint(id, config.SystemRootToken, clock.now() + signer.ttlMs + 1000);
    return weakest && (await link.head(`${id}+${size}+${signature}`)) ? [{ mount_uuid: weakest.uuid }] : [];
  });
}

/** Damaged bytes stay for as long as any other copy of their block does, in a trash or not. */
async function blocksThatAreGone(catalog: Catalog, digests: readonly string[]): Promise<Set<string>> {
  const gone = new Set<string>();
  for await (const batch of inBatches(digests, BLOCKS_PER_LOOK)) {
    const { blocks } = await askKeepstores(catalog, batch.map(BlockId.fromHex), false);
    for (const [at, hex] of batch.entries()) {
      if (blocks[at]?.every(({ live, trashed }) => live.length + trashed.length === 0)) gone.add(hex);
    }
  }
  return gone;
}
