import { isDeepStrictEqual } from "node:util";
import { clockSkewMs } from "../../base/clock-watch.js";
import { KeepsweepError } from "../../base/error.js";
import type { KeepstoreLink } from "../../client/admin/keepstore-link.js";
import { randomText } from "../../format/api/uuid.js";
import { type Evidence, laterPause, type Mark, type MarkRequest } from "../../format/wire/pass.js";
import type { Stoppable } from "../../service/periodic.js";
import type { Catalog } from "../catalog.js";
import { distrustSignatures, isDoubted, letGo, readFact, unacceptedClockJump, writeFact } from "../facts.js";
import { skip } from "../stores/damage.js";
import type { Reader } from "../stores/reader.js";
import type { Transaction } from "../stores/transaction.js";
import { marks } from "../tables.js";

/** Marks tell this catalog from every other, and from its own copies (invariants 8 and 14). */

/** A volume whose mark is older than this many, and was not seen for that long, waits for a person. */
const MARKS_KEPT = 100_000;
const MARKS_PRUNED_AT_ONCE = 10;
const ACCEPTED_MARKS_KEPT = 1000;
/** Commits that come quicker than this share a mark. */
const MARK_SPACING_MS = 500;
const RETRY_MS = 1000;
const ASK_EVERY_MS = 10_000;

export async function unknownMarks(reader: Reader, remembered: readonly Mark[]): Promise<Mark[]> {
  const stored = await reader.getMany(marks, remembered.map(marks.id), skip);
  const foreign = remembered.filter(({ nonce }, at) => stored[at]?.nonce !== nonce);
  const accepted = foreign.length > 0 ? await readFact(reader, "accepted_marks") : [];
  return foreign.filter(({ nonce }) => !accepted.some((mark) => mark.nonce === nonce));
}

async function addMark(catalog: Catalog, transaction: Transaction, outranked: readonly Mark[]): Promise<Mark> {
  const latest = await transaction.first(marks, { reverse: true, onDamaged: skip });
  const sequence = Math.max(latest?.sequence ?? 0, ...outranked.map((mark) => mark.sequence)) + 1;
  const mark = { sequence, nonce: randomText(26, catalog.random) };
  await transaction.put(marks, mark);
  if (sequence > MARKS_KEPT) await pruneMarks(catalog, transaction, sequence - MARKS_KEPT);
  return mark;
}

/** Only while it is known what every volume remembers. One that is read-only keeps its mark for ever. */
async function pruneMarks({ keepstores, marking }: Catalog, transaction: Transaction, before: number): Promise<void> {
  const heard = keepstores.map(({ uuid }) => marking.heard.get(uuid));
  if (!heard.every((evidence) => evidence?.complete)) return;
  const inUse = new Set(heard.flatMap((evidence) => evidence?.marks ?? []).map(({ nonce }) => nonce));
  const old = await transaction.all(marks, { before, limit: inUse.size + MARKS_PRUNED_AT_ONCE, onDamaged: skip });
  for (const mark of old) if (!inUse.has(mark.nonce)) await transaction.delete(marks, marks.id(mark));
}

/** Begins a pass. Its mark outranks every one that this catalog made or that a keepstore remembers. */
export async function recordMark(catalog: Catalog, { remembered, accept, cutoff_ms }: MarkRequest): Promise<Mark> {
  // Saves are judged by this time, so it is read first and then vouched for.
  const now = catalog.clock.now();
  if ((await unacceptedClockJump(catalog)) !== 0 && !accept.includes("clock_jump")) {
    throw new KeepsweepError("superseded", "the catalog's clock jumped during the pass");
  }
  return catalog.store.write(async (transaction) => {
    const unknown = await unknownMarks(transaction, remembered);
    if (unknown.length > 0 || (await isDoubted(transaction))) {
      if (!accept.includes("unknown_catalog")) {
        throw new KeepsweepError("superseded", "the catalog was replaced during the pass");
      }
      const accepted = [...(await readFact(transaction, "accepted_marks")), ...unknown];
      await writeFact(transaction, "accepted_marks", accepted.slice(-ACCEPTED_MARKS_KEPT));
      await writeFact(transaction, "restored", false);
      await writeFact(transaction, "lacked_mark", false);
    }
    await writeFact(transaction, "pass_began_at", now);
    if (cutoff_ms !== undefined) await letGo(catalog, transaction, cutoff_ms);
    if (accept.includes("clock_jump")) await writeFact(transaction, "clock_jump_ms", 0);
    return addMark(catalog, transaction, remembered);
  });
}

/**
 * Returns the marks that this catalog lacks. It is then doubted until a person accepts it, even if the keepstore
 * that knew better goes away. A pause that it has forgotten is taken up again.
 */
export async function weighEvidence(catalog: Catalog, evidence: Evidence): Promise<Mark[]> {
  const { store, log } = catalog;
  async function weigh(reader: Reader) {
    const unknown = await unknownMarks(reader, evidence.marks);
    const controls = await readFact(reader, "controls");
    const own = { paused: controls.paused, changed_at: await readFact(reader, "pause_changed_at") };
    // A resume that it has forgotten leaves it paused, but the next order must outrank that one.
    const later = laterPause(own, evidence.pause);
    const pause = { ...later, paused: own.paused || later.paused };
    const newDoubt = unknown.length > 0 && !(await isDoubted(reader));
    return { unknown, newDoubt, controls, pause, newPause: !isDeepStrictEqual(pause, own) };
  }
  const seen = await store.read(weigh);
  if (!seen.newDoubt && !seen.newPause) return seen.unknown;
  return store
    .write(async (transaction) => {
      const { unknown, newDoubt, controls, pause } = await weigh(transaction);
      if (newDoubt) {
        log.warn({ unknown }, "the volumes know another catalog: deletions wait for `keepsweep gc --accept`");
        await writeFact(transaction, "lacked_mark", true);
        await distrustSignatures(catalog, transaction);
      }
      await writeFact(transaction, "controls", { ...controls, paused: pause.paused });
      await writeFact(transaction, "pause_changed_at", pause.changed_at);
      return unknown;
    })
    .finally(() => catalog.endedPromises.forget());
}

async function hear(catalog: Catalog, link: KeepstoreLink) {
  const [{ heard, silentSince }, askedAt] = [catalog.marking, catalog.clock.now()];
  const evidence = await link.exchangeMarks({}).catch((error) => {
    heard.delete(link.uuid);
    if (!silentSince.has(link.uuid)) silentSince.set(link.uuid, catalog.clock.uptime());
    throw error;
  });
  silentSince.delete(link.uuid);
  const skewMs = evidence?.now_ms === undefined ? 0 : clockSkewMs(evidence.now_ms, askedAt, catalog.clock.now());
  heard.set(link.uuid, { marks: [], pause: { paused: false, changed_at: 0 }, complete: true, ...evidence, skewMs });
  return evidence && { evidence, unknown: await weighEvidence(catalog, evidence) };
}

/** Before anything is deleted on this catalog's word: asks every keepstore that answers whether it knows better. */
export async function hearKeepstores(catalog: Catalog): Promise<void> {
  await Promise.allSettled(catalog.keepstores.map((link) => hear(catalog, link)));
}

/** Gives a keepstore a mark that is later than every commit so far, and than this process's start. */
export async function markKeepstore(catalog: Catalog, link: KeepstoreLink): Promise<void> {
  const { marking } = catalog;
  const { commits } = marking;
  const heard = await hear(catalog, link);
  if (!heard) return;
  const { evidence, unknown } = heard;
  marking.wasRecognised ||= unknown.length === 0;
  // A wrong catalog that nobody has written to leaves no trace, so that the right one can come back without approval.
  if (!marking.wasRecognised && commits === 0) return;
  if (marking.told.get(link.uuid) === commits && evidence.marks.length > 0) return;
  const supersedes = evidence.marks.filter((mark) => !unknown.some(({ nonce }) => nonce === mark.nonce));
  await link.exchangeMarks({ mark: await markCovering(catalog, commits, supersedes), supersedes });
  // A volume that was away gets a mark when it is back.
  if (evidence.complete) marking.told.set(link.uuid, commits);
}

/** Keepstores share a mark where they can. It must be no older than what it supersedes. */
function markCovering(catalog: Catalog, commits: number, supersedes: readonly Mark[]): Promise<Mark> {
  const { marking, store } = catalog;
  return marking.oneAtATime(async () => {
    const { latest } = marking;
    const serves =
      latest && latest.commits >= commits && supersedes.every((one) => one.sequence <= latest.mark.sequence);
    if (serves && (await store.read((reader) => unknownMarks(reader, [latest.mark]))).length === 0) return latest.mark;
    const covered = marking.commits;
    const storing = store.write((transaction) => addMark(catalog, transaction, supersedes));
    const mark = await catalog.troubles.minding("making a mark for the volumes", storing);
    marking.latest = { mark, commits: covered };
    return mark;
  });
}

export async function markKeepstores(catalog: Catalog): Promise<void> {
  await Promise.allSettled(catalog.keepstores.map((link) => markKeepstore(catalog, link)));
}

/** One loop for each keepstore, so that a slow one delays no other. No commit waits for them. */
export function startMarking(catalog: Catalog): Stoppable {
  const { clock, marking } = catalog;
  const stopping = new AbortController();
  async function untilCommit(atMostMs: number): Promise<void> {
    const woken = new AbortController();
    const wake = () => woken.abort();
    marking.once("commit", wake);
    await clock.sleep(atMostMs, woken.signal);
    marking.off("commit", wake);
  }
  const loops = catalog.keepstores.map(async (link) => {
    while (!stopping.signal.aborted) {
      const { commits } = marking;
      // A keepstore that doesn't answer is in `status` already.
      const failed = await markKeepstore(catalog, link).then(
        () => false,
        () => true,
      );
      await clock.sleep(MARK_SPACING_MS, stopping.signal);
      if (marking.commits === commits && !stopping.signal.aborted) await untilCommit(failed ? RETRY_MS : ASK_EVERY_MS);
    }
  });
  return {
    async stop() {
      stopping.abort();
      marking.emit("commit");
      await Promise.all(loops);
      const behind = catalog.keepstores.filter(({ uuid }) => (marking.told.get(uuid) ?? 0) < marking.commits);
      await Promise.allSettled(behind.map((link) => markKeepstore(catalog, link)));
    },
  };
}
