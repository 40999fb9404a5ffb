import { formatBytes } from "../../base/bytes.js";
import { KeepsweepError } from "../../base/error.js";
import { forEachPaced } from "../../base/pacing.js";
import { DAY_MS, formatTime, parseTime } from "../../base/time.js";
import { type Forecast, STORED_STATES, type StoredState } from "../../format/api/explain.js";
import type { ExpiryRecord } from "../../format/api/retention.js";
import type { Policy } from "../../format/api/retention-policy.js";
import { postdatedWarning } from "../../format/block/postdated.js";
import { trashCutoff } from "../../format/block/signature.js";
import { type Expiry, expiryOf, soonestEnd } from "../../retention/expiry.js";
import { NEVER } from "../../retention/records.js";
import { type Caller, readableWorkspaces, requireRole } from "../accounts/access.js";
import type { Catalog } from "../catalog.js";
import { stateOf } from "../collections/lifecycle.js";
import { activityOf } from "../retention/enforce/activity.js";
import { walkFamilies } from "../retention/enforce/survey.js";
import { presentExpiry } from "../retention/expiries.js";
import { type RootRow, rootsWithManifests } from "../roots.js";
import { isCurrent } from "../tables.js";
import { BlockSample } from "./block-sample.js";
import { at, later, Timetable, type Window } from "./departure.js";
import { Foresight } from "./foresight.js";
import { copiesFor } from "./replicas.js";

const NEXT_SHOWN = 20;

export interface ForecastRequest {
  readonly days: number;
  /** Without one: the whole cluster for an administrator, and their own workspaces for others. */
  readonly workspace?: string;
  /** To try in place of that workspace's own. */
  readonly policy?: Policy;
}

/** How the roots of a block keep it. */
interface Keeping {
  /** Undefined if only roots outside the forecast's workspaces name it. */
  readonly state: StoredState | undefined;
  readonly copies: number;
  /** The latest time at which the last of its manifests is released. */
  readonly releasedBy: number;
}

const OUTSIDE: Keeping = { state: undefined, copies: 0, releasedBy: NEVER };

type Count = (state: StoredState, bytes: number, departure: Window) => void;

export async function forecast(catalog: Catalog, caller: Caller, request: ForecastRequest): Promise<Forecast> {
  const { workspace, policy } = request;
  if (policy && !workspace) throw new KeepsweepError("invalid", "a proposed policy needs the workspace that it is for");
  const timetable = await Timetable.read(catalog);
  return activityOf(catalog).inTurn(async () => {
    const now = catalog.clock.now();
    const today = Math.floor(now / DAY_MS);
    const stored_bytes = Object.fromEntries(STORED_STATES.map((state) => [state, 0])) as Record<StoredState, number>;
    const freed = new Array<number>(request.days).fill(0);
    const count: Count = (state, bytes, { latest }) => {
      stored_bytes[state] += bytes;
      const day = Math.floor(latest / DAY_MS) - today;
      if (day < freed.length) freed[Math.max(0, day)] = (freed[Math.max(0, day)] as number) + bytes;
    };

    const { sample, next } = await catalog.store.read((reader) =>
      sampleRoots(
        catalog,
        new Foresight(catalog, reader, caller, now, policy && workspace ? { workspace, policy } : undefined),
        timetable,
        request,
      ),
    );
    await forEachPaced(sample, ([bytes, { state, copies, releasedBy }]) => {
      if (state)
        count(state, bytes * copies, timetable.deletion(later(timetable.protectionEnd(at(releasedBy)), at(now))));
    });
    const caveats = caller.user.is_admin && !workspace ? await countUnwanted(catalog, timetable, now, count) : [];

    let total_freed_bytes = 0;
    const days = freed.map((freed_bytes, day) => {
      total_freed_bytes += freed_bytes;
      return { date: formatTime((today + day) * DAY_MS).slice(0, 10), freed_bytes, total_freed_bytes };
    });
    return {
      at: formatTime(now),
      stored_bytes,
      days,
      next,
      caveats: [...timetable.caveats, ...sample.caveats, ...caveats],
    };
  });
}

async function sampleRoots(
  catalog: Catalog,
  foresight: Foresight,
  timetable: Timetable,
  { workspace, days }: ForecastRequest,
) {
  const { reader, caller, config, now } = foresight;
  if (workspace) await requireRole(reader, caller, workspace, "reader");
  const scope = workspace ? [workspace] : await readableWorkspaces(reader, caller);
  const releasedBy = new Map<string, number>();
  const horizon = (Math.floor(now / DAY_MS) + days) * DAY_MS;
  let ending: Expiry[] = [];
  for (const one of scope ?? [undefined]) {
    for await (const batch of walkFamilies(catalog, reader, { workspace: one, now }, foresight.rankings)) {
      for (const governed of batch) {
        for (const row of [governed.family.current, ...governed.family.old]) {
          const { latest } = await foresight.releaseOf(row, governed);
          if (latest < NEVER) releasedBy.set(row.uuid, latest);
          const expiry = expiryOf(governed.family, row, governed.terms, now);
          const endsByItself = isCurrent(row) || expiry.prospect?.uuid === row.uuid;
          if (endsByItself && soonestEnd(expiry) < horizon && ending.push(expiry) > 2 * NEXT_SHOWN)
            ending = soonest(ending);
        }
      }
    }
  }
  const keepingBy = ({ collection, release }: RootRow): Keeping => {
    if (scope && !scope.includes(collection.owner_uuid)) return release ? { ...OUTSIDE, releasedBy: 0 } : OUTSIDE;
    const end = release?.released_at ?? releasedBy.get(collection.uuid) ?? NEVER;
    const byState = {
      persisted: end < NEVER ? "expiring" : "persisted",
      expiring: "expiring",
      trashed: "in_trashed_collections",
      deleted: "released",
    } as const;
    return {
      state: release ? "released" : byState[stateOf(collection, now)],
      copies: copiesFor(config, collection),
      releasedBy: end,
    };
  };
  // The last pass's own cutoff, so that a block is counted either here or among what that pass found unreferenced.
  const cutoff = timetable.lastPass?.statistics
    ? parseTime(timetable.lastPass.cutoff)
    : trashCutoff(now, config.Collections.BlobSigningTTL);
  const sample = new BlockSample(mergeKeeping);
  for await (const batch of rootsWithManifests(reader, cutoff))
    for (const root of batch) sample.add(root.manifest, keepingBy(root));
  const next: ExpiryRecord[] = [];
  for (const expiry of soonest(ending)) next.push(await presentExpiry(reader, expiry, now));
  return { sample, next };
}

const soonest = (all: Expiry[]) => all.sort((a, b) => soonestEnd(a) - soonestEnd(b)).slice(0, NEXT_SHOWN);

function mergeKeeping(a: Keeping, b: Keeping): Keeping {
  const state = STORED_STATES.find((candidate) => candidate === a.state || candidate === b.state);
  return { state, copies: Math.max(a.copies, b.copies), releasedBy: Math.max(a.releasedBy, b.releasedBy) };
}

/** What the catalog doesn't name: unreferenced blocks as the last pass found them, and the trash as it is now. */
async function countUnwanted(
  { keepstores }: Catalog,
  timetable: Timetable,
  now: number,
  count: Count,
): Promise<string[]> {
  const { statistics, plan, sent, started_at, postdated } = timetable.lastPass ?? {};
  if (statistics && started_at) {
    count(
      "unreferenced",
      Math.max(0, statistics.garbage.bytes - (sent?.trash ? (plan?.trash.bytes ?? 0) : 0)),
      timetable.deletion(at(now)),
    );
    count(
      "unreferenced",
      statistics.transient.bytes - (postdated?.bytes ?? 0),
      timetable.deletion(later(timetable.protectionEnd(at(parseTime(started_at))), at(now))),
    );
  }
  if (postdated)
    count("unreferenced", postdated.bytes, timetable.deletion(timetable.protectionEnd(at(postdated.latest_ms))));
  const states = await Promise.all(keepstores.map((link) => link.state().catch(() => undefined)));
  const mounts = new Map(
    states
      .flatMap((state) => state?.mounts ?? [])
      .filter(({ offline }) => !offline)
      .map((mount) => [mount.uuid, mount]),
  );
  for (const { deadline_ms, bytes } of [...mounts.values()].flatMap(({ trash }) => trash))
    count("trashed", bytes, timetable.sweep(deadline_ms, now));
  return [
    ...(postdated
      ? [postdatedWarning(`${formatBytes(postdated.bytes)} of unreferenced blocks is`, postdated.latest_ms)]
      : []),
    ...(statistics ? [] : ["No pass has counted the unreferenced blocks yet: run `keepsweep gc`."]),
    ...keepstores
      .filter((_, index) => !states[index])
      .map(({ url }) => `The trash of keepstore ${url} is not counted, because it could not be asked.`),
  ];
}
