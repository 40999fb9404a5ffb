import { safetyMarginMs } from "../format/block/signature.js";
import type { Catalog } from "./catalog.js";
import { skip } from "./stores/damage.js";
import type { Reader } from "./stores/reader.js";
import type { Transaction } from "./stores/transaction.js";
import { type Facts, facts } from "./tables.js";

const INITIAL: Facts = {
  controls: { paused: false, draining: [] },
  restored: false,
  lacked_mark: false,
  accepted_marks: [],
  pause_changed_at: 0,
  let_go: { released_before: 0, signed_before: 0 },
  revocations: 0,
  clock_jump_ms: 0,
  pass_began_at: 0,
  audit_sequence: 0,
  balancer_turn: null,
  cluster_purges: null,
  job_starts: {},
};

/** A damaged fact reads as its first value, so that healing goes on. The damage itself stops all deletion. */
export async function readFact<Name extends keyof Facts>(reader: Reader, name: Name): Promise<Facts[Name]> {
  const [row] = await reader.getMany(facts, [name], skip);
  return row ? (row.value as Facts[Name]) : INITIAL[name];
}

export function writeFact<Name extends keyof Facts>(transaction: Transaction, name: Name, value: Facts[Name]) {
  return transaction.put(facts, { name, value });
}

/** Whether this may not be the catalog whose collections the volumes hold. */
export async function isDoubted(reader: Reader): Promise<boolean> {
  return (await readFact(reader, "restored")) || readFact(reader, "lacked_mark");
}

/** The time for promises. It is never before the latest pass, which may have acted on that time having come. */
export async function promiseTime({ clock }: Catalog, reader: Reader): Promise<number> {
  const passBeganAt = await readFact(reader, "pass_began_at");
  return Math.max(clock.now(), passBeganAt);
}

/**
 * A time after which no signature was made for a manifest that is released now. It allows for a clock that has gone back,
 * but by a TTL at the most, so that one wrong reading can't keep blocks for years.
 */
export async function releaseTime(catalog: Catalog, reader: Reader): Promise<number> {
  const now = await promiseTime(catalog, reader);
  return Math.max(now, Math.min(catalog.latestTime(), now + catalog.signer.ttlMs));
}

/** Records, before anything is done about it, that what was written or released before the cutoff may be collected. */
export async function letGo(catalog: Catalog, transaction: Transaction, cutoffMs: number): Promise<void> {
  const { clock, signer } = catalog;
  const before = await readFact(transaction, "let_go");
  // A time that has not come yet was read from a wrong clock.
  const later = (a: number, b: number) => Math.min(Math.max(a, b), clock.now());
  await writeFact(transaction, "let_go", {
    released_before: later(before.released_before, cutoffMs),
    signed_before: later(before.signed_before, cutoffMs + safetyMarginMs(signer.ttlMs)),
  });
}

/** A catalog that has gone back doesn't know what was let go or reclaimed since, so it takes no earlier signature's word. */
export async function distrustSignatures({ clock }: Catalog, transaction: Transaction): Promise<void> {
  await writeFact(transaction, "let_go", { ...(await readFact(transaction, "let_go")), signed_before: clock.now() });
}

/** The jump of the clock that nobody has accepted yet, or 0. Nothing may be deleted while there is one. */
export async function unacceptedClockJump({ clockWatch, unstored, store, log }: Catalog): Promise<number> {
  // The watch tells of a jump once, and the write below may be slow or fail.
  unstored.jumpMs ||= clockWatch.takeJump();
  const { jumpMs } = unstored;
  if (jumpMs === 0) return store.read((reader) => readFact(reader, "clock_jump_ms"));
  log.warn({ jumpMs }, "the clock jumped: deletions wait for `keepsweep gc --accept`");
  await store.write((transaction) => writeFact(transaction, "clock_jump_ms", jumpMs));
  unstored.jumpMs = 0;
  return jumpMs;
}

/**
 * Why nothing may be trashed by rule or deleted at the moment, or undefined. Retention passes over rows that it can't
 * read, and whatever they may hold, so only damage that could be anywhere stops it.
 */
export async function reasonToWait(catalog: Catalog, damage: "any" | "unplaced" = "any"): Promise<string | undefined> {
  const { store } = catalog;
  if ((await unacceptedClockJump(catalog)) !== 0) return "the clock jumped: check it, then run `keepsweep gc --accept`";
  // Uptime can't show a jump that came while this process was down, but other machines can.
  const skews = Array.from(catalog.marking.heard.values(), ({ skewMs }) => skewMs);
  if (skews.length > 0 && skews.every((skewMs) => -skewMs > safetyMarginMs(catalog.signer.ttlMs))) {
    return "the catalog's clock is ahead of every keepstore's: set the clocks right";
  }
  const [restored, { paused }] = await store.read(
    async (reader) => [await isDoubted(reader), await readFact(reader, "controls")] as const,
  );
  if (damage === "any" ? store.damage.summary : store.damage.unplaced) {
    return "the catalog is damaged: run `keepsweep check`";
  }
  if (restored) return "the catalog was restored or replaced: check it, then run `keepsweep gc --accept`";
  return paused ? "the cluster is paused: run `keepsweep resume`" : undefined;
}
