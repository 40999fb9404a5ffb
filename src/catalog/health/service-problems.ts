import { formatCount } from "../../base/bytes.js";
import { formatDuration, parseTime } from "../../base/time.js";
import type { KeepstoreStatus } from "../../format/api/status.js";
import { safetyMarginMs } from "../../format/block/signature.js";
import { marksOf } from "../../format/wire/keepstore.js";
import { type DoubtKind, describeDamagedNotes } from "../../format/wire/pass.js";
import { unknownMarks } from "../cluster/marks.js";
import { notices } from "../retention/tables.js";
import { skip } from "../stores/damage.js";
import type { Observation } from "./observation.js";

const UNKNOWN_CATALOG =
  "This catalog is not the one that the keepstores know: it was emptied, replaced or restored, or a copy of it has used them. Nothing is trashed. " +
  "Restore the right one, or check `keepsweep gc --dry-run` and run `keepsweep gc --accept`.";

/** Whether the last pass has told of it already. */
export const passDoubts = ({ last }: Observation, kind: DoubtKind) => last?.holds.some((hold) => hold.kind === kind);

export async function* catalogProblems(seen: Observation): AsyncGenerator<string> {
  const { catalog, state, keepstores } = seen;
  const remembered = keepstores.flatMap((keepstore) => marksOf(keepstore.state));
  const unknown = await catalog.store.read((reader) => unknownMarks(reader, remembered));
  if ((unknown.length > 0 || state.restored || state.lacked_mark) && !passDoubts(seen, "unknown_catalog"))
    yield describeDamagedNotes(unknown) ?? UNKNOWN_CATALOG;
  const damage = catalog.store.damage.summary;
  if (damage && !passDoubts(seen, "damaged_catalog")) {
    yield `The catalog is damaged (${damage}), so nothing is trashed or deleted: run \`keepsweep check\`.`;
  }
  if (state.controls.paused) yield "Trashing and deleting are paused: run `keepsweep resume` to go on.";
  if (state.clock_jump_ms) {
    yield "The catalog's clock jumped, so it deletes nothing: check the time, then run `keepsweep gc --accept`.";
  }
  const failing = await catalog.store.read((reader) =>
    reader.all(notices, { index: "outbox", limit: 100, onDamaged: skip }),
  );
  const cause = failing.find(({ outbox }) => outbox?.error && outbox.attempts > 1)?.outbox?.error;
  if (cause)
    yield `Retention notices are not being delivered (${cause}): check Keepsweep.Retention, and the owners' addresses.`;
  for (const trouble of catalog.troubles.all) yield `In the catalog, ${trouble}`;
}

export function* balancerProblems({ balancers }: Observation): Generator<string> {
  if (balancers.every(({ error }) => error)) {
    const cause = balancers[0]?.error ?? "the config has no Services.Keepbalance";
    yield `No balancer answers, so nothing is collected or healed: start one. (${cause})`;
  }
  for (const { url, state } of balancers) {
    for (const trouble of state?.troubles ?? []) yield `In balancer ${url}, ${trouble}`;
  }
}

export function* keepstoreProblems(seen: Observation): Generator<string> {
  for (const keepstore of seen.keepstores) {
    const { url, error, state } = keepstore;
    if (error) yield `Keepstore ${url} is unreachable, so its replicas count as unknown: ${error}`;
    yield* disagreements(keepstore, seen);
    yield* stoppages(keepstore, seen);
    for (const trouble of state?.troubles ?? []) yield `In keepstore ${url}, ${trouble}`;
    yield* listFailures(keepstore, seen);
    if (state?.corrupt_found_at && seen.last && parseTime(state.corrupt_found_at) > parseTime(seen.last.started_at)) {
      yield `Keepstore ${url} has found a corrupt replica since the last pass began: run \`keepsweep gc\` to replace it.`;
    }
  }
}

function* disagreements({ url, state, clock_skew_ms }: KeepstoreStatus, seen: Observation): Generator<string> {
  const { signing_fingerprint, signing_ttl_ms } = seen.state;
  if (state && signing_fingerprint && state.signing_fingerprint !== signing_fingerprint) {
    yield `Keepstore ${url} has another BlobSigningKey or BlobSigningTTL than the catalog: give every daemon the same config, and restart it.`;
  }
  if (Math.abs(clock_skew_ms) > safetyMarginMs(signing_ttl_ms) && !passDoubts(seen, "clock_skew")) {
    yield `The clock of ${url} is ${formatDuration(Math.abs(clock_skew_ms), 2)} from the catalog's, so it deletes nothing: set both by NTP.`;
  }
}

function* stoppages({ url, state }: KeepstoreStatus, seen: Observation): Generator<string> {
  if (!state) return;
  const { stopped, clock_jump_ms, controls } = state;
  if (clock_jump_ms && !passDoubts(seen, "clock_jump")) {
    yield `The clock of ${url} jumped, so it deletes nothing: check the time, then run \`keepsweep gc --accept\`.`;
  }
  const explained =
    !seen.catalog.config.Collections.BlobTrash ||
    clock_jump_ms ||
    (controls.paused && seen.state.controls.paused) ||
    seen.last?.holds.some(({ message }) => message === stopped);
  if (stopped && !explained) yield `Keepstore ${url} trashes and deletes nothing: ${stopped}`;
  const { restored, lacked_mark } = seen.state;
  const catalogWaits = restored || lacked_mark || seen.state.controls.paused || seen.catalog.store.damage.summary;
  if (state.sweep_waiting && !stopped && !catalogWaits) {
    yield `Keepstore ${url} keeps trash that is due, and will ask again within a minute: ${state.sweep_waiting}`;
  }
}

function* listFailures({ url, state, clock_skew_ms }: KeepstoreStatus, { last }: Observation): Generator<string> {
  for (const [name, list] of Object.entries({ trash: state?.trash_list, pull: state?.pull_list })) {
    if (!list?.outcomes.failed) continue;
    // A later pass that sent no such list had nothing to repeat.
    const receivedAt = parseTime(list.received_at) + Math.abs(clock_skew_ms);
    if (last?.outcome === "done" && receivedAt < parseTime(last.started_at)) continue;
    yield `The last ${name} list of ${url} had ${formatCount(list.outcomes.failed, "failed request")}, which the next pass repeats: ${list.last_error}`;
  }
}

/** Daemons that share a config file have the same slips, and each is said once. */
export async function* configWarnings({ catalog, keepstores, balancers }: Observation): AsyncGenerator<string> {
  const theirs = [...keepstores, ...balancers].flatMap(({ state }) => state?.slips ?? []);
  yield* new Set([...((await catalog.slips) ?? []), ...theirs]);
}
