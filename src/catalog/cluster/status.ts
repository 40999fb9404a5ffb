import { formatCount } from "../../base/bytes.js";
import { clockSkewMs } from "../../base/clock-watch.js";
import { messageOf } from "../../base/error.js";
import { formatTime, parseTime } from "../../base/time.js";
import type { ClusterStatus, KeepstoreStatus } from "../../format/api/status.js";
import type { ListReport } from "../../format/wire/keepstore.js";
import type { BalancerStatus, CatalogState, PassReport } from "../../format/wire/pass.js";
import type { Endpoint } from "../../service/http/endpoint.js";
import { nextRun } from "../../service/periodic.js";
import type { Catalog } from "../catalog.js";
import { catalogState, recentReports, unknownMarks } from "./passes.js";

const ASK_TIMEOUT_MS = 5000;

export async function clusterStatus(catalog: Catalog, balancers: readonly Endpoint[]): Promise<ClusterStatus> {
  const { config, clock } = catalog;
  async function ask<T extends { now_ms: number }>(question: () => Promise<T | undefined>) {
    const askedAt = clock.now();
    try {
      const state = (await question()) ?? null;
      return { error: null, state, clock_skew_ms: state ? clockSkewMs(state.now_ms, askedAt, clock.now()) : 0 };
    } catch (error) {
      return { error: messageOf(error), state: null, clock_skew_ms: 0 };
    }
  }
  const askBalancer = (balancer: Endpoint) =>
    ask(() => balancer.json<BalancerStatus>("GET", "/keepsweep/v1/state", { timeoutMs: ASK_TIMEOUT_MS }));
  const [state, [last = null], keepstores, answers] = await Promise.all([
    catalogState(catalog),
    recentReports(catalog, 1),
    Promise.all(
      catalog.keepstores.map(async (link) => ({ uuid: link.uuid, url: link.url, ...(await ask(() => link.state())) })),
    ),
    Promise.all(balancers.map(async (balancer) => ({ url: balancer.url, ...(await askBalancer(balancer)) }))),
  ]);
  const remembered = keepstores.flatMap((keepstore) => keepstore.state?.mark ?? []);
  const strange = (await catalog.store.read((reader) => unknownMarks(reader, remembered))).length > 0;
  const problems = [
    ...passProblems(last),
    ...(last?.holds.some(({ kind }) => kind === "unknown_catalog") || !(strange || state.restored)
      ? []
      : [UNKNOWN_CATALOG]),
    ...catalogProblems(state),
    ...keepstores.flatMap((keepstore) => [...keepstoreProblems(keepstore, last, config.Collections.BlobTrash)]),
    ...(answers.every(({ error }) => error)
      ? ["No balancer answers, so nothing is collected or healed: start one."]
      : []),
  ];
  return {
    cluster_id: config.ClusterID,
    problems,
    catalog: state,
    keepstores,
    balancers: answers.map(({ url, error, clock_skew_ms }) => ({ url, error, clock_skew_ms })),
    running_pass: answers.find((answer) => answer.state?.running)?.state?.running ?? null,
    last_pass: last,
    next_pass_at: formatTime(
      nextRun(last ? parseTime(last.started_at) : undefined, config.Collections.BalancePeriod, clock.now()),
    ),
  };
}

const UNKNOWN_CATALOG =
  "This catalog is not the one that the keepstores know: it was emptied, replaced or restored. Nothing is trashed. " +
  "Restore the right one, or check `keepsweep gc --dry-run` and run `keepsweep gc --accept`.";

function* passProblems(last: PassReport | null): Generator<string> {
  const { lost, underreplicated, unachievable } = last?.statistics ?? {};
  if (lost?.blocks) {
    yield `${formatCount(lost.blocks, "wanted block")} cannot be found: see \`keepsweep gc --dry-run\`, and write the data again.`;
  }
  if (last?.error) yield `The last pass failed, and trashed nothing: ${last.error}`;
  for (const hold of last?.holds ?? []) yield hold.message;
  if (unachievable?.blocks) {
    yield `${formatCount(unachievable.blocks, "block")} cannot get the wanted replication: add a writable volume of that storage class.`;
  } else if (underreplicated?.blocks) {
    yield `The last pass found too few replicas of ${formatCount(underreplicated.blocks, "block")}: run \`keepsweep gc\` once the copying is done.`;
  }
}

function* catalogProblems({ controls, clock_jump_ms }: CatalogState): Generator<string> {
  if (controls.paused) yield "Trashing and deleting are paused: run `keepsweep resume` to go on.";
  if (clock_jump_ms) {
    yield "The catalog's clock jumped, so it deletes nothing: check the time, then run `keepsweep gc --accept`.";
  }
}

function* keepstoreProblems(
  { url, error, state }: KeepstoreStatus,
  last: PassReport | null,
  trashes: boolean,
): Generator<string> {
  const reported = (kind: string) => last?.holds.some((hold) => hold.kind === kind);
  if (error) yield `Keepstore ${url} is unreachable, so its replicas count as unknown: ${error}`;
  if (!state) return;
  if (state.clock_jump_ms && !reported("clock_jump")) {
    yield `The clock of ${url} jumped, so it deletes nothing: check the time, then run \`keepsweep gc --accept\`.`;
  }
  const { stopped, clock_jump_ms, controls } = state;
  const explained =
    !trashes || clock_jump_ms || controls.paused || last?.holds.some(({ message }) => message === stopped);
  if (stopped && !explained) yield `Keepstore ${url} trashes and deletes nothing: ${stopped}`;
  for (const mount of state.mounts) {
    const volume = `Volume ${mount.uuid} on ${url}`;
    if (mount.offline) yield `${volume} is offline, and nothing on it is trashed: ${mount.offline}`;
    else if (mount.full && mount.allow_write) yield `${volume} is full: add a volume, or delete collections.`;
    if (mount.adopted && !reported("adopted_volume")) {
      yield `${volume} held blocks before it was first opened, so nothing is trashed: check \`keepsweep gc --dry-run\`, then run \`keepsweep gc --accept\`.`;
    }
    for (const warning of mount.warnings) yield `${volume}: ${warning}`;
  }
  yield* listProblems(`The last trash list of ${url}`, state.trash_list);
  yield* listProblems(`The last pull list of ${url}`, state.pull_list);
}

function* listProblems(list: string, report: ListReport | null): Generator<string> {
  const failed = report?.outcomes.failed;
  if (failed) {
    yield `${list} had ${formatCount(failed, "failed request")}, which the next pass repeats: ${report.last_error}`;
  }
}
