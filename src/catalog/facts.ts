import type { Catalog } from "./catalog.js";
import type { Reader } from "./stores/reader.js";
import type { Transaction } from "./stores/transaction.js";
import { type Facts, facts } from "./tables.js";

const INITIAL: Facts = {
  controls: { paused: false, draining: [] },
  restored: false,
  clock_jump_ms: 0,
  pass_began_at: 0,
  audit_sequence: 0,
  balancer_turn: null,
  job_starts: {},
};

export async function readFact<Name extends keyof Facts>(reader: Reader, name: Name): Promise<Facts[Name]> {
  const row = await reader.get(facts, name);
  return row ? (row.value as Facts[Name]) : INITIAL[name];
}

export function writeFact<Name extends keyof Facts>(transaction: Transaction, name: Name, value: Facts[Name]) {
  return transaction.put(facts, { name, value });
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

/** Why nothing may be trashed by rule or deleted at the moment, or undefined. */
export async function reasonToWait(catalog: Catalog): Promise<string | undefined> {
  if ((await unacceptedClockJump(catalog)) !== 0) return "the clock jumped: check it, then run `keepsweep gc --accept`";
  return catalog.store.read(async (reader) => {
    if (await readFact(reader, "restored")) {
      return "the catalog was restored: check it, then run `keepsweep gc --accept`";
    }
    return (await readFact(reader, "controls")).paused ? "the cluster is paused: run `keepsweep resume`" : undefined;
  });
}
