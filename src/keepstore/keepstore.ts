import pLimit, { type LimitFunction } from "p-limit";
import { ClockWatch } from "../base/clock-watch.js";
import { KeepsweepError, quote } from "../base/error.js";
import { type KeepstoreAddress, signerOf, volumesOf } from "../config/config.js";
import { type Signer, safetyMarginMs } from "../format/block/signature.js";
import type { PullRequest, TrashRequest } from "../format/wire/keepstore.js";
import type { CatalogState, Clearance, ClearanceRequest, Mark } from "../format/wire/pass.js";
import type { Runtime } from "../service/runtime.js";
import type { Remembered } from "../service/storage/state-file.js";
import { Troubles } from "../service/troubles.js";
import { BlockLocks } from "./blocks/locks.js";
import type { Journal } from "./data-dir/journal.js";
import type { SavedState } from "./data-dir/saved-state.js";
import { Mount } from "./volumes/mount.js";
import type { Volume } from "./volumes/volume.js";
import { WorkList } from "./work-list.js";

const LARGEST_TRASH_BATCH = 1024;

/** The other services, as a keepstore needs them. */
export interface Peers {
  /** Undefined where the catalog is Arvados's. */
  catalogState(): Promise<CatalogState | undefined>;
  clearDeletions(request: ClearanceRequest, signal?: AbortSignal): Promise<Clearance>;
  /** Streams a block from another keepstore. */
  fetchBlock(server: string, request: PullRequest, signal: AbortSignal): AsyncIterable<Buffer>;
}

export interface KeepstoreParts {
  readonly address: KeepstoreAddress;
  /** By volume UUID. */
  readonly volumes: ReadonlyMap<string, Volume>;
  readonly saved: Remembered<SavedState>;
  readonly journal: Journal;
  readonly peers: Peers;
}

/** What a keepstore's operations work with. None of them knows about HTTP. */
export interface Keepstore extends Runtime, Omit<KeepstoreParts, "volumes"> {
  readonly mounts: readonly Mount[];
  readonly signer: Signer;
  readonly locks: BlockLocks;
  readonly clockWatch: ClockWatch;
  readonly troubles: Troubles;
  readonly trashList: WorkList<TrashRequest>;
  readonly pullList: WorkList<PullRequest>;
  readonly counts: Record<
    "corruptReplicas" | "deletedBlocks" | "deletedBytes" | "scrubbedBytes" | "controlsPushed",
    number
  >;
  /** The latest pass that any of its volumes has heard of. After a restore of `DataDir` that is not the saved one. */
  latestPass: Mark | undefined;
  /** The uptime at which the latest pass began here. Unknown after a restart. */
  passBeganAt: number | undefined;
  /** Resolves once nothing of a list from before the latest pass is still being done. */
  fenced: Promise<void>;
  /** Why the last sweep left trash that was due. */
  sweepWaiting: string | undefined;
  readonly oneNoteAtATime: LimitFunction;
  /** The pulls that are under way. */
  readonly pulls: Set<Promise<unknown>>;
  corruptFoundAt: number | undefined;
}

export async function createKeepstore(runtime: Runtime, { volumes, ...parts }: KeepstoreParts): Promise<Keepstore> {
  const { config, clock } = runtime;
  const { address, saved } = parts;
  const signer = signerOf(config);
  const mounts = volumesOf(config, address.url).map(
    (settings) => new Mount(settings, volumes.get(settings.uuid) as Volume, address.url, saved, runtime),
  );
  const marginMs = safetyMarginMs(signer.ttlMs);
  // Uptime can't vouch for the time that we were down, but a clock that is behind our own records has gone back.
  const behindMs = clock.now() - (saved.value.last_sweep_at ?? 0);
  if (behindMs < -marginMs) await saved.update({ clock_jump_ms: behindMs });
  if (saved.value.first_started_at === null) await saved.update({ first_started_at: clock.now() });
  await Promise.all(mounts.map((mount) => mount.check()));
  return {
    ...runtime,
    ...parts,
    mounts,
    signer,
    locks: new BlockLocks(),
    clockWatch: new ClockWatch(clock, marginMs),
    troubles: new Troubles(),
    trashList: new WorkList(
      runtime,
      config.Collections.BlobTrashConcurrency,
      Math.min(config.Keepsweep.TrashBlocksPerSecond || LARGEST_TRASH_BATCH, LARGEST_TRASH_BATCH),
    ),
    pullList: new WorkList(runtime, config.Collections.BlobReplicateConcurrency, 1),
    counts: { corruptReplicas: 0, deletedBlocks: 0, deletedBytes: 0, scrubbedBytes: 0, controlsPushed: 0 },
    latestPass: undefined,
    passBeganAt: undefined,
    fenced: Promise.resolve(),
    sweepWaiting: undefined,
    oneNoteAtATime: pLimit(1),
    pulls: new Set(),
    corruptFoundAt: undefined,
  };
}

export function mountNamed({ mounts }: Keepstore, uuid: string): Mount {
  const mount = mounts.find((candidate) => candidate.uuid === uuid);
  if (mount) return mount;
  throw new KeepsweepError("not_found", `this keepstore has no mount ${quote(uuid)}: see GET /mounts`);
}

export const onlineMounts = ({ mounts }: Keepstore) => mounts.filter((mount) => !mount.offline);
