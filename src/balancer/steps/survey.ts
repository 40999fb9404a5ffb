import { clockSkewMs } from "../../base/clock-watch.js";
import { messageOf } from "../../base/error.js";
import type { KeepstoreLink } from "../../client/admin/keepstore-link.js";
import type { KeepstoreState, MountRecord, MountState } from "../../format/wire/keepstore.js";
import type { CatalogState, Mark } from "../../format/wire/pass.js";
import type { Balancer } from "../balancer.js";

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
}

export async function surveyCluster({ catalog, clock }: Balancer): Promise<Survey> {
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
  const [state, catalogSkewMs] = await timed(() => catalog.state());
  const keepstores = await Promise.all((await catalog.keepstores()).map(visit));
  const remembered = keepstores.flatMap((keepstore) => keepstore.state?.mark ?? []);
  return {
    catalog: state,
    catalogSkewMs,
    keepstores,
    remembered,
    unknownMarks: await catalog.unknownMarks(remembered),
  };
}
