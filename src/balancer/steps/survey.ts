import { clockSkewMs } from "../../base/clock-watch.js";
import { messageOf } from "../../base/error.js";
import type { KeepstoreLink } from "../../client/admin/keepstore-link.js";
import { trashCutoff } from "../../format/block/signature.js";
import { type KeepstoreState, type MountRecord, type MountState, marksOf } from "../../format/wire/keepstore.js";
import type { CatalogState, Mark, MountReport } from "../../format/wire/pass.js";
import type { Task } from "./task.js";

export interface SurveyedKeepstore {
  readonly link: KeepstoreLink;
  /** Why it takes no part in this pass. */
  error: string | undefined;
  /** Undefined for an Arvados keepstore, and for one that didn't answer. */
  readonly state: KeepstoreState | undefined;
  readonly mounts: readonly (MountRecord & Partial<MountState>)[];
  readonly skewMs: number;
}

/** The cluster as it describes itself at the start of a pass. */
export interface Survey {
  readonly catalog: CatalogState;
  readonly catalogSkewMs: number;
  readonly keepstores: readonly SurveyedKeepstore[];
  readonly remembered: readonly Mark[];
  /** Remembered by a keepstore, and not in the catalog. */
  readonly unknownMarks: readonly Mark[];
  /** Nothing that was written or released since this time is garbage. */
  readonly cutoffMs: number;
  /** The volumes as the last pass reported them. */
  readonly lastMounts: readonly MountReport[];
}

export async function surveyCluster({ balancer, startedAtMs, progress }: Task): Promise<Survey> {
  const { catalog, clock, config } = balancer;
  async function timed<T extends { now_ms: number } | undefined>(ask: () => Promise<T>): Promise<[T, number]> {
    const askedAt = clock.now();
    const state = await ask();
    return [state, state ? clockSkewMs(state.now_ms, askedAt, clock.now()) : 0];
  }
  async function visit(link: KeepstoreLink): Promise<SurveyedKeepstore> {
    try {
      const [state, skewMs] = await timed(() => link.state());
      if (state && catalog.keepsMarks && state.uuid !== link.uuid) {
        throw new Error(`it calls itself ${state.uuid}: give every daemon the same config`);
      }
      return { link, error: undefined, state, skewMs, mounts: state?.mounts ?? (await link.mounts()) };
    } catch (error) {
      return { link, error: messageOf(error), state: undefined, skewMs: 0, mounts: [] };
    }
  }
  progress.last = await catalog.lastReport();
  const [state, catalogSkewMs] = await timed(() => catalog.state());
  const keepstores = await Promise.all((await catalog.keepstores()).map(visit));
  const remembered = keepstores.flatMap((keepstore) => marksOf(keepstore.state));
  const unknownMarks = await catalog.unknownMarks(remembered);
  // Only now, because a clock that was set right during the survey shows no skew, and still gave a wrong cutoff.
  balancer.clockJumpMs = balancer.clockWatch.takeJump() || balancer.clockJumpMs;
  // By the longest TTL and the slowest clock in the cluster, so that it is safe by every service's reckoning.
  const ttlsMs = keepstores.map((keepstore) => keepstore.state?.signing_ttl_ms ?? 0);
  const cutoffMs = trashCutoff(
    startedAtMs + Math.min(0, catalogSkewMs, ...keepstores.map(({ skewMs }) => skewMs)),
    Math.max(config.Collections.BlobSigningTTL, state.signing_ttl_ms, ...ttlsMs),
  );
  const lastMounts = progress.last?.mounts ?? [];
  return { catalog: state, catalogSkewMs, keepstores, remembered, unknownMarks, cutoffMs, lastMounts };
}
